"""Skims, flows and gradients between the zones of ChicagoRegional."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from scipy.sparse import csgraph, csr_array

import fw_tensor as fw
from benchmarks.graphs import fresh, public
from benchmarks.harness import DATA, at_least, at_most, close_to, medians, peak_memory, table
from benchmarks.trees import NETWORKS, variants, zones_of

NETWORK = "tntp/ChicagoRegional_net.tntp"
ZONES = {"sources": "zones", "targets": "zones"}


def _demand_and_check(times, weights):
    """Flows along shortest paths cost as much as the trips do."""
    has_path = times < np.inf
    demand = np.random.default_rng(0).random(times.shape) * has_path

    def check_flows(flows):
        np.testing.assert_allclose(np.asarray(flows) @ weights, demand[has_path] @ times[has_path])

    return demand, check_flows


def _rows(graph, rounds):
    times, weights = fw.shortest_paths(graph, **ZONES).distances, graph.edges["weight"]
    demand, check_flows = _demand_and_check(times, weights)

    split = graph.view.network.adjacency  # with the rule about zones built in, so that SciPy solves the same problem
    matrix = csr_array(split[::-1], shape=(graph.view.network.size,) * 2)
    departures = graph.view.departures(np.arange(graph.zone_count))

    def by_scipy():
        distances = csgraph.dijkstra(matrix, indices=departures, return_predecessors=True)[0][:, : graph.zone_count]
        np.fill_diagonal(distances, 0)
        return distances

    runs = {
        "flows": lambda: fw.shortest_paths(fresh(graph), **ZONES).flows(demand),
        "along": lambda: fw.shortest_paths(fresh(graph), **ZONES).along(weights),
        "scipy": by_scipy,
    }
    seconds = medians(runs, dict.fromkeys(runs, close_to(times)) | {"flows": check_flows}, rounds)
    for name in ("flows", "along"):
        yield f"Solve and `{name}`, against SciPy", seconds[name], at_least(seconds["scipy"] / seconds[name], 10)

    prepared, solve = fw.prepare(graph), partial(fw.distances, graph, **ZONES)
    value = jax.jit(solve)
    with_gradient = jax.jit(jax.value_and_grad(lambda w, trips: jnp.where(trips > 0, trips * solve(w), 0).sum()))
    trips, scales = jnp.asarray(demand), {name: iter(1 + 1e-15 * np.arange(999)) for name in ("plain", "value", "both")}

    def new_weights(name):
        return weights * next(scales[name])

    runs = {
        "plain": lambda: fw.shortest_paths(prepared.with_weights(new_weights("plain")), **ZONES),
        "value": lambda: value(new_weights("value")).block_until_ready(),
        "both": lambda: with_gradient(new_weights("both"), trips)[1].block_until_ready(),
    }
    seconds = medians(runs, dict.fromkeys(runs, close_to(times)) | {"both": check_flows}, 2 * rounds)
    ratio = seconds["value"] / seconds["plain"]
    yield "`distances` under `jit`, against the time with new weights", seconds["value"], at_most(ratio, 1.2)
    yield "With its gradient, against that time", seconds["both"], at_most(seconds["both"] / seconds["value"], 4)

    setup = (
        f"result = fw.shortest_paths({str(DATA / NETWORK)!r}, **{ZONES}); demand = (result.distances < np.inf) * 1.0"
    )
    peak, before = peak_memory(f"{setup}; result.flows(demand)", "result.flows(demand)")
    whole_table = 8 * graph.zone_count * graph.num_vertices
    yield "Extra memory of `flows`, against a table of zones by vertices", "", f"{(peak - before) / whole_table:.2f}×"


def zones(flags):
    jax.config.update("jax_enable_x64", True)
    rows = (row for graph in public(NETWORK) for row in _rows(graph, flags.rounds))
    table("Between the 1,790 zones of ChicagoRegional", ["Work", "Seconds", "Measured"], rows)


def _gradient_row(graph, rounds):
    ends = zones_of(graph)
    weights, solve = graph.edges["weight"], partial(fw.distances, graph, **ends)
    times = fw.shortest_paths(graph, **ends).distances
    demand, check_flows = _demand_and_check(times, weights)
    demand, value = jnp.asarray(demand), jax.jit(solve)

    @jax.jit
    def both(new_weights, trips):
        distances, pull_back = jax.vjp(solve, new_weights)
        return distances, *pull_back(trips)

    scales = iter(1 + 1e-15 * np.arange(999))  # so that no call finds the last one's shortcuts
    runs = {
        "value": lambda: value(weights * next(scales)).block_until_ready(),
        "both": lambda: jax.block_until_ready(both(weights * next(scales), demand))[1],
    }
    seconds = medians(runs, {"value": close_to(times), "both": check_flows}, 2 * rounds)
    return seconds["value"], at_most(seconds["both"] / seconds["value"], 4)


def gradients(flags):
    jax.config.update("jax_enable_x64", True)
    rows = (
        (name, variant, *_gradient_row(altered, flags.rounds))
        for name, weight in NETWORKS.items()
        for graph in public(f"tntp/{name}_net.tntp", weight=weight)
        for variant, altered in variants(graph)
    )
    table("`distances` and its `vjp`, with no loss around them", ["Network", "Weights", "Value (s)", "Both"], rows)


PARTS = {"zones": zones, "gradients": gradients}
