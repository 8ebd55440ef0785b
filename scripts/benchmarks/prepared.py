"""Questions with no table of all pairs, beside RoutingKit's contraction hierarchy, SciPy, igraph and NetworKit."""

import sys
import tempfile
from dataclasses import replace
from functools import partial
from itertools import count
from unittest import mock

import numpy as np
import pymetis
import routingkit_cch as kit
from scipy.sparse import csgraph

import fw_tensor as fw
from benchmarks.graphs import as_street_map, fresh, public, shuffled
from benchmarks.harness import DATA, at_least, at_most, close_to, medians, peak_memory, table

CITY = "dimacs/USA-road-d.NY.gr.gz"
PAIRS, TABLE, TABLE_SAMPLE, NEAR = 100_000, 1000, 100, 100


class RoutingKit:
    def __init__(self, matrix):
        entries, both_ways = matrix.tocoo(), (matrix + matrix.T).tocsr()
        order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(both_ways.indptr, both_ways.indices))
        self.hierarchy = kit.CCH(list(order), entries.row.tolist(), entries.col.tolist(), False)
        self.metric = kit.CCHMetric(self.hierarchy, entries.data.astype(int).tolist())

    def pairs(self, sources, targets):
        question = kit.CCHQuery(self.metric)
        return [question.run(source, target).distance for source, target in zip(sources, targets, strict=True)]

    def table(self, sources, targets):
        question = kit.CCHOneToMany(self.metric, targets)
        return [question.distances_from(source) for source in sources]


def _equals(expected):
    return lambda found: np.testing.assert_array_equal(getattr(found, "distances", found), expected)


def _kept_bytes(graph):
    hierarchy = graph.view.network.remember("hierarchy", None)
    arrays = *graph.supergraph, hierarchy.up.weights, hierarchy.down.weights, hierarchy.core.matrix
    return sum(np.asarray(array).nbytes for array in (*arrays, *hierarchy._closures.values()))


def _city_rows(graph, rounds):
    matrix, size, rng = graph.to_scipy(), graph.num_vertices, np.random.default_rng(0)
    labels, row = np.asarray(graph.labels), csgraph.dijkstra(matrix, indices=0)
    prepared, peer = fw.prepare(graph), RoutingKit(matrix)

    def one_pair(graph):
        return fw.routes(graph, labels[:1], labels[-1:]).distances

    with tempfile.TemporaryDirectory() as folder:
        prepared.save(saved := f"{folder}/city.npz")
        runs = {
            "ours": lambda: one_pair(fw.prepare(fresh(graph))),
            "peer": lambda: RoutingKit(matrix).pairs([0], [size - 1]),
            "open": lambda: one_pair(fw.read_graph(saved)),
        }
        seconds = medians(runs, _equals(row[-1:]), 3)
    yield "`prepare`, against RoutingKit's time", seconds["ours"], at_most(seconds["ours"] / seconds["peer"], 1.5)
    yield "What it keeps for each vertex", "", at_most(_kept_bytes(prepared) / size, 1000, " B")
    yield (
        "Opening it and a first answer, against `prepare`",
        seconds["open"],
        at_most(seconds["open"] / seconds["ours"], 0.2),
    )

    ends = rng.integers(0, size, (2, PAIRS))
    runs = {"ours": partial(fw.routes, prepared, *labels[ends]), "peer": partial(peer.pairs, *ends.tolist())}
    seconds = medians(runs, _equals(runs["peer"]()), 2)
    yield f"{PAIRS:,} routes, against RoutingKit", seconds["ours"], at_least(seconds["peer"] / seconds["ours"], 1.5)

    def lone_paths():
        return [fw.routes(prepared, [source], [target]).path(0) for source, target in labels[ends].T[:50].tolist()]

    def check_paths(paths):
        lengths = [matrix[steps[:-1], steps[1:]].sum() for steps in (np.searchsorted(labels, path) for path in paths)]
        np.testing.assert_array_equal(lengths, peer.pairs(*ends[:, :50].tolist()))

    runs = {"ours": lone_paths, "scipy": lambda: csgraph.dijkstra(matrix, indices=0, return_predecessors=True)[0]}
    seconds = medians(runs, {"ours": check_paths, "scipy": _equals(row)}, rounds)
    yield (
        "One pair with its path, against SciPy",
        seconds["ours"] / 50,
        at_least(50 * seconds["scipy"] / seconds["ours"], 50),
    )

    sources, targets = ends[:, :TABLE]
    runs = {
        "ours": partial(fw.shortest_paths, prepared, sources=labels[sources], targets=labels[targets]),
        "peer": partial(peer.table, sources.tolist(), targets.tolist()),
    }
    seconds = medians(runs, close_to(np.array(peer.table(sources[:9].tolist(), targets.tolist())), slice(9)), 2)
    yield "1,000 by 1,000, against RoutingKit", seconds["ours"], at_least(seconds["peer"] / seconds["ours"], 15)


def city(flags):
    rows = (row for graph in public(CITY) for row in _city_rows(graph, flags.rounds))
    table("New York, prepared", ["Work", "Seconds", "Measured"], rows)


def _reweighting_row(name, graph, rounds):
    matrix, labels, prepared = graph.to_scipy(), np.asarray(graph.labels), fw.prepare(graph)
    doubled, doubled_list, peer = 2 * graph.edges["weight"], (2 * matrix.data).astype(int).tolist(), RoutingKit(matrix)

    def new_metric():
        peer.metric.reset(doubled_list)
        return peer.pairs([0], [len(labels) - 1])

    rows = csgraph.dijkstra(matrix, indices=[0, 1])
    runs = {"ours": lambda: fw.routes(prepared.with_weights(doubled), labels[:1], labels[-1:]), "peer": new_metric}
    seconds = medians(runs, _equals(2 * rows[0, -1:]), 2 * rounds)
    yield from (name, seconds["ours"], at_most(seconds["ours"] / seconds["peer"], 1.5))
    for wanted, is_new in ((1, False), (2, False), (1, True)):
        runs = {
            way: lambda one=one, wanted=wanted, is_new=is_new: fw.shortest_paths(
                one.with_weights(doubled) if is_new else one, sources=labels[:wanted]
            )
            for way, one in (("prepared", prepared), ("plain", graph))
        }
        seconds = medians(runs, _equals((1 + is_new) * rows[:wanted]), 2 * rounds)
        yield at_most(seconds["prepared"] / seconds["plain"], 1)


def reweighting(flags):
    def rows():
        for name, graph in (("New York", CITY), ("Rome", "dimacs/rome99.gr")):
            for city in public(graph):
                yield list(_reweighting_row(name, city, flags.rounds))
                yield list(_reweighting_row(f"{name} as a street map", as_street_map(city), flags.rounds))

    header = [
        "Graph",
        "New weights and a pair (s)",
        "Against RoutingKit",
        "One row",
        "Two rows",
        "New weights and a row",
    ]
    table("Time on a prepared graph; that of rows is against the plain graph's", header, rows())


def _prepared_without_metis(graph):
    with mock.patch.dict(sys.modules, pymetis=None):
        return fw.prepare(fresh(graph))


def _dissection_row(name, graph, rounds):
    ends = np.asarray(graph.labels)[np.random.default_rng(0).integers(0, graph.num_vertices, (2, PAIRS))]
    ways = {"ours": partial(_prepared_without_metis, graph), "metis": lambda: fw.prepare(fresh(graph))}
    queries = {way: partial(fw.routes, prepare(), *ends) for way, prepare in ways.items()}
    check = close_to(fw.routes(graph, *ends[:, :20]).distances, slice(20))
    timed = (
        medians(ways, lambda prepared: check(fw.routes(prepared, *ends[:, :20])), 2),
        medians(queries, check, rounds),
    )
    return name, *(at_most(seconds["ours"] / seconds["metis"], 3) for seconds in timed)


def dissection(flags):
    def rows():
        for name in (CITY, "tntp/ChicagoRegional_net.tntp", "tntp/Austin_net.tntp", "dimacs/rome99.gr"):
            for graph in public(name):
                yield _dissection_row(name, graph, flags.rounds)
                yield _dissection_row(f"{name}, shuffled", shuffled(graph), flags.rounds)

    table("Without METIS, against the time with it", ["Graph", "`prepare`", f"{PAIRS:,} routes"], rows())


def _nearby_rows(graph):
    matrix, size = graph.to_scipy(), graph.num_vertices
    sample = np.random.default_rng(0).integers(0, size, TABLE_SAMPLE)
    labels = np.asarray(graph.labels)[sample]
    limit = next(
        500 * step for step in count(1) if fw.nearby(graph, sources=labels, limit=500 * step).nnz > NEAR * len(sample)
    )
    within = csgraph.dijkstra(matrix, indices=sample, limit=limit)
    nearest = np.sort(csgraph.dijkstra(matrix, indices=sample[:5]))[:, :NEAR]

    def check_limit(found):
        np.testing.assert_array_equal(found[sample].toarray(), np.nan_to_num(within, posinf=0))

    runs = {
        "limit": partial(fw.nearby, graph, limit=limit),
        "count": partial(fw.nearby, graph, count=NEAR),
        "scipy": partial(csgraph.dijkstra, matrix, indices=sample, limit=limit),
    }
    checks = {
        "limit": check_limit,
        "count": lambda found: _equals(nearest)(np.sort(found[sample[:5]].data.reshape(5, -1))),
        "scipy": _equals(within),
    }
    seconds = medians(runs, checks, 2)
    for way, value in (("limit", limit), ("count", NEAR)):
        setup = f"graph = fw.read_graph({str(DATA / CITY)!r}); fw.nearby(graph, sources=range(1, 9999), {way}={value})"
        peak, before = peak_memory(setup, f"found = fw.nearby(graph, {way}={value})")
        speed = (seconds["scipy"] / len(sample)) / (seconds[way] / size)
        yield f"{way}={value}", seconds[way], at_least(speed, 50), at_most((peak - before) / (12 * runs[way]().nnz), 3)


def nearby(flags):
    rows = (row for graph in public(CITY) for row in _nearby_rows(graph))
    table(
        "`nearby` from every vertex of New York", ["By", "Seconds", "Against SciPy", "Memory against the output"], rows
    )


def _closeness_peers(matrix):
    import igraph
    import networkit

    entries, size, is_weighted = matrix.tocoo(), matrix.shape[0], not (matrix.data == 1).all()
    in_igraph = igraph.Graph(size, np.transpose(entries.coords).tolist(), directed=True)
    coordinates = tuple(ends.astype(np.uint64) for ends in entries.coords)
    in_kit = networkit.GraphFromCoo((entries.data, coordinates), size, weighted=is_weighted, directed=True)
    variant = networkit.centrality.ClosenessVariant.GENERALIZED
    return {
        "igraph": partial(in_igraph.closeness, mode="out", weights=entries.data.tolist() if is_weighted else None),
        "networkit": lambda: networkit.centrality.Closeness(in_kit, True, variant).run().scores(),
    }


def summaries(flags):
    def rows():
        for name, goal in (("tntp/ChicagoRegional_net.tntp", 20), ("edgelist/Wiki-Vote.txt", 5)):
            for graph in public(name):
                graph = replace(graph, closed_count=0)  # the peers know no zones
                graph = graph.with_weights(np.maximum(graph.edges["weight"], 1e-3))  # and igraph takes no zeros
                summary = fw.summarize(graph)
                reaches = summary.total > 0
                runs = {"ours": lambda graph=graph: fw.summarize(fresh(graph)).closeness}
                runs |= _closeness_peers(graph.to_scipy())
                checks = dict.fromkeys(runs, close_to(summary.closeness[reaches], reaches, 1e-9))
                checks["igraph"] = close_to(summary.reached[reaches] / summary.total[reaches], reaches, 1e-9)
                seconds = medians(runs, checks, flags.rounds)
                speed = min(seconds["igraph"], seconds["networkit"]) / seconds["ours"]
                yield name, seconds["ours"], at_least(speed, goal)

    table("`summarize`", ["Graph", "Seconds", "Against the faster of igraph's and NetworKit's closeness"], rows())


def stream(flags):
    def rows():
        for graph in public(name := "tntp/ChicagoRegional_net.tntp"):
            runs = {
                "whole": lambda graph=graph: fw.shortest_paths(fresh(graph)).distances[:, 7].copy(),
                "blocks": lambda graph=graph: np.concatenate(
                    [rows[:, 7].copy() for _, rows in fw.iter_distances(fresh(graph))]
                ),
            }
            seconds = medians(runs, close_to(fw.shortest_paths(graph, targets=[8]).distances[:, 0]), flags.rounds)
            setup = f"graph = fw.read_graph({str(DATA / name)!r})\n"
            setup += "fw.shortest_paths(graph, sources=range(1, 999), method='elimination')"
            works = "fw.shortest_paths(graph)", "for _ in fw.iter_distances(graph): pass", "fw.summarize(graph)"
            whole, blocks, summary = (peak_memory(setup, work)[0] for work in works)
            yield "Time of `iter_distances`", at_most(seconds["blocks"] / seconds["whole"], 1.1)
            yield "Peak memory of its process", at_most(blocks / whole, 0.25)
            yield "Peak memory with `summarize`", at_most(summary / whole, 0.25)

    table("All of ChicagoRegional in blocks, against `shortest_paths`", ["Case", "Measured"], rows())


PARTS = {part.__name__: part for part in (city, reweighting, dissection, nearby, summaries, stream)}
