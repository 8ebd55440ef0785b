"""The user equilibrium on two threads, beside AequilibraE's biconjugate Frank-Wolfe on two."""

import logging
import os
import time
from functools import partial

import numpy as np

import fw_tensor as fw
from benchmarks.graphs import fresh
from benchmarks.harness import DATA, at_least, at_most, medians, peak_memory, table

THREADS = 2
SMALL, LARGE = ("SiouxFalls", "Anaheim", "ChicagoSketch"), "ChicagoRegional"
FACTORS = {"ChicagoSketch": (0.02, 0.04), LARGE: (0.1, 0.25)}  # of toll and of length
PEER_ITERATIONS = {1e-4: 150, 1e-5: 730}  # that its method needs on the large network


def _published(name):
    lines = (DATA / "demand" / f"{name}_flow.tntp").read_text().splitlines()
    return np.array([line.split()[:3] for line in lines if line.strip()[:1].isdigit()], float).T


def _gravity(graph):
    """Balanced to the published flows on each zone's connectors."""
    *ends, flows = _published(LARGE)
    leaving, arriving = (np.bincount(end.astype(int), flows)[1 : graph.zone_count + 1] for end in ends)
    trips = np.exp(-0.12 * fw.shortest_paths(graph, sources="zones", targets="zones").distances)
    np.fill_diagonal(trips, 0)
    for _ in range(30):
        trips *= (leaving / trips.sum(1).clip(1e-300))[:, None]
        trips *= arriving / trips.sum(0).clip(1e-300)
    return trips


def model(name, count=1):
    graph, (toll, length) = fw.read_graph(DATA / "tntp" / f"{name}_net.tntp"), FACTORS.get(name, (0, 0))
    trips = (
        _gravity(graph) if name == LARGE else fw.read_demand(DATA / "demand" / f"{name}_trips.tntp", *[graph.zones] * 2)
    )
    costs = toll * graph.edges["toll"] + length * graph.edges["length"]
    if count == 1:
        return graph, {"car": fw.VehicleClass(trips, fixed_cost=costs)}
    by_length = 0.3 * graph.edges["length"] * graph.edges["weight"].mean() / graph.edges["length"].mean()
    lorries = fw.VehicleClass(0.1 * trips, pce=2, fixed_cost=costs + by_length)
    return graph, {"car": fw.VehicleClass(0.8 * trips, fixed_cost=costs), "lorry": lorries}


def ours(graph, classes, gap, **more):
    return fw.assign(fresh(graph), classes, gap=gap, threads=THREADS, **more)


def _by_aequilibrae(graph, classes, gap, most=20_000):
    """The seconds of the run alone, and its flows in cars."""
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.routing import Network
    from aequilibrae.traffic import TrafficAssignment, TrafficClass
    from aequilibrae.traffic.vdf import bpr

    logging.disable(logging.ERROR)
    links = graph.to_pandas().rename(columns={"source": "a_node", "target": "b_node"})
    links = links.assign(link_id=links.index + 1, direction=1, modes="c", time=links["weight"].clip(1e-9))
    theirs, options = [], {"block_centroid_flows": bool(graph.closed_count)}
    for name, each in classes.items():
        links[f"fixed_{name}"], matrix = each.fixed_cost, AequilibraeMatrix(np.asarray(graph.zones))
        matrix[name] = each.demand
        theirs.append(
            TrafficClass(
                mode="c",
                cost="time",
                demand=matrix,
                name=name,
                pce=each.pce,
                fixed_cost_field=f"fixed_{name}",
                graph_options=options,
            )
        )
    curves = {
        "vdf": bpr,
        "time_field": "time",
        "capacity_field": "capacity",
        "name_mapping": {"alpha": "b", "beta": "power"},
    }
    run = TrafficAssignment(
        network=Network(links, centroids=np.asarray(graph.zones)), classes=theirs, algorithm="bfw", **curves
    )
    started = time.perf_counter()
    results = run.execute(max_iterations=most, rgap=gap, cores=THREADS)
    return time.perf_counter() - started, results.sort_index()["PCE_tot"].to_numpy()


def _seconds(run, gap, rounds):
    def check(found):
        assert found.gap <= gap

    return medians({"ours": run}, check, rounds)["ours"]


def _scenario(graph, classes, gap, rounds):
    """The share of a cold start's time that a warm one takes, with the busiest link closed that has a way round."""
    base = ours(graph, classes, gap)
    for entry in np.argsort(-base.flows * (graph.edges["weight"] > 0)):
        closed = graph.with_weights(np.where(np.arange(len(base.flows)) == entry, np.inf, graph.edges["weight"]))
        if fw.routes(closed, graph.edges["source"][[entry]], graph.edges["target"][[entry]]).distances < np.inf:
            break
    warm, cold = (_seconds(partial(ours, closed, classes, gap, start=start), gap, rounds) for start in (base, None))
    return at_most(warm / cold, 0.5)


def _small_rows(rounds):
    for name in SMALL:
        graph, one = model(name)
        congests = graph.edges["weight"] * graph.edges["b"] > 0
        error = np.abs(ours(graph, one, 1e-12).flows - _published(name)[2])[congests].max()
        for classes in (one, model(name, 2)[1]):
            peer, flows = _by_aequilibrae(graph, classes, 1e-6)
            assert np.abs(flows - ours(graph, classes, 1e-6).flows)[congests].mean() < 2e-3 * flows.mean()
            seconds = _seconds(partial(ours, graph, classes, 1e-6), 1e-6, rounds)
            errors = at_most(error, 0.01, "") if classes is one else ""
            yield (
                name,
                len(classes),
                seconds,
                peer,
                at_least(peer / seconds, 15),
                errors,
                _scenario(graph, classes, 1e-6, rounds),
            )


def small(flags):
    header = [
        "Network",
        "Classes",
        "Seconds to 1e-6",
        "AequilibraE",
        "Speed",
        "Worst link at 1e-12",
        "Warm against cold",
    ]
    table("Published networks", header, _small_rows(flags.rounds) if DATA.is_dir() else [])


def _large_rows():
    graph, classes = model(LARGE)
    few, more = (_by_aequilibrae(graph, classes, 1e-9, most)[0] for most in (2, 12))
    peer = {gap: (more - few) / 10 * count for gap, count in PEER_ITERATIONS.items()}
    for gap, rival, goal in ((1e-4, 1e-4, 10), (1e-5, 1e-5, 20), (1e-8, 1e-4, 1)):
        started = time.perf_counter()
        assert ours(graph, classes, gap).gap <= gap
        seconds = time.perf_counter() - started
        yield f"To {gap:g}, against the peer's {rival:g}", seconds, peer[rival], at_least(peer[rival] / seconds, goal)
    peak, _ = peak_memory("from benchmarks.assign import *\nlarge = model(LARGE)", "ours(*large, 1e-8)")
    yield "Peak memory of the process, to 1e-8", "", "", at_most(peak / 2**30, 1, " GB")
    yield "One link closed, warm against cold, to 1e-5", "", "", _scenario(graph, classes, 1e-5, 1)


def large(flags):
    title = "ChicagoRegional; the peer's time is that of one iteration, times the 150 or 730 that its method needs"
    table(title, ["Job", "Seconds", "AequilibraE", "Outcome"], _large_rows() if DATA.is_dir() else [])


PARTS = {part.__name__: part for part in (small, large)}
