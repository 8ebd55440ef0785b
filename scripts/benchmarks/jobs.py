"""Whole jobs, from the user's arrays to the answer, beside what a user would write without this library."""

from functools import partial

import numba
import numpy as np
from scipy.sparse import csgraph, csr_array

import fw_tensor as fw
from benchmarks.graphs import public
from benchmarks.harness import at_least, at_most, close_to, medians, peak_memory, table
from benchmarks.places import places

HEADER = ["Job", "ms", "Peer, ms", "Speed against the peer"]


def _loop_over_scipy(graph):
    """The matrix is made once, and each example only puts its weights in."""
    tails, heads = graph.edge_table.tails, graph.edge_table.heads
    matrix = csr_array((np.arange(1.0, len(tails) + 1), (tails, heads)), shape=(graph.num_vertices,) * 2)
    entries = matrix.data.astype(int) - 1
    entry_of = dict(zip(zip(tails.tolist(), heads.tolist(), strict=True), range(len(tails)), strict=True))

    def step(weights, sources, targets):
        total, gradient = 0, np.zeros_like(weights)
        for member, (source, target) in enumerate(zip(sources[:, 0].tolist(), targets[:, 0].tolist(), strict=True)):
            matrix.data[:] = weights[member, entries]
            distances, parents = csgraph.dijkstra(matrix, indices=source, return_predecessors=True)
            total += distances[target]
            while target != source:
                parent = parents.item(target)
                gradient[member, entry_of[parent, target]], target = 1, parent
        return total, gradient

    return step


def _steps(graph):
    import jax
    import torch

    def loss(weights, sources, targets):
        return fw.distances(graph, weights, sources=sources, targets=targets, pairs=True).sum()

    def in_pytorch(*batch):
        weights, *ends = map(torch.from_numpy, batch)
        (total := loss(weights.requires_grad_(), *ends)).backward()
        return total.detach(), weights.grad

    jitted = jax.jit(jax.value_and_grad(loss))
    return {"PyTorch": in_pytorch, "`jit`": lambda *batch: jax.block_until_ready(jitted(*batch))}


def _training_rows(name, graph, batch, goal, rounds):
    steps = {**_steps(graph), "scipy": _loop_over_scipy(graph)}
    least = steps["scipy"](*batch)[0]

    def check(answer):
        np.testing.assert_allclose([answer[0], (np.asarray(answer[1]) * batch[0]).sum(dtype=float)], least, rtol=1e-4)

    seconds = medians({way: partial(step, *batch) for way, step in steps.items()}, check, 3 * rounds)
    peer = seconds.pop("scipy")
    for way, ours in seconds.items():
        yield f"{name}, {way}", 1000 * ours, 1000 * peer, at_least(peer / ours, goal)


def _training(rounds):
    rng = np.random.default_rng(0)
    for side, goal in ((12, 2), (30, 3)):
        grid = fw.Graph.from_raster(np.ones((side, side)))
        for count in (64, 256):
            costs = rng.uniform(0.8, 9.2, (count, side * side)).astype(np.float32)
            corners = np.full((count, 1), 0), np.full((count, 1), side * side - 1)
            batch = np.ascontiguousarray(costs[:, grid.edges["target"]]), *corners
            yield from _training_rows(f"{count} maps of {side} × {side}", grid, batch, goal, rounds)
    for city in public("tntp/ChicagoRegional_net.tntp", cross_zones=True):
        table = city.largest_component().edge_table
        roads = fw.Graph.from_edges(table.tails, table.heads)
        weights = (table.weights * rng.uniform(0.5, 2, (64, len(table)))).astype(np.float32)
        batch = weights, *rng.integers(0, roads.num_vertices, (2, 64, 1))
        yield from _training_rows("64 trips on ChicagoRegional", roads, batch, 3, rounds)


def training(flags):
    table("Value and gradient for one pair in each example, beside a loop over SciPy", HEADER, _training(flags.rounds))


@numba.njit
def _plain_bfs(edge_index, ptr, hops):
    width, tails = np.diff(ptr).max(), edge_index[0]
    order, offsets = np.argsort(tails), np.zeros(ptr[-1] + 1, np.int64)
    for tail in tails:
        offsets[tail + 1] += 1
    offsets, queue = np.cumsum(offsets), np.empty(width, np.int64)
    distances = np.full((len(ptr) - 1, width, width), np.inf, np.float32)
    edges = np.full((len(ptr) - 1, width, width, hops), -1, np.int32)
    for graph in range(len(ptr) - 1):
        first = ptr[graph]
        for source in range(ptr[graph + 1] - first):
            row, paths, done, count = distances[graph, source], edges[graph, source], 0, 1
            row[source], queue[0] = 0, source
            while done < count:
                tail, done = queue[done], done + 1
                for place in range(offsets[first + tail], offsets[first + tail + 1]):
                    head = edge_index[1, order[place]] - first
                    if row[head] == np.inf:
                        row[head], queue[count], count = row[tail] + 1, head, count + 1
                        for hop in range(hops):
                            paths[head, hop] = order[place] if hop == row[tail] else paths[tail, hop]
    return distances, edges


def _molecule_rows(rounds):
    import torch

    rng = np.random.default_rng(0)
    for smallest, largest in ((9, 37), (4, 60), (10, 120)):
        ptr = np.cumsum([0, *rng.integers(smallest, largest + 1, 256)])
        atoms = np.setdiff1d(np.arange(ptr[-1]), ptr)
        firsts = ptr[np.searchsorted(ptr, atoms) - 1]
        chains = np.stack([atoms, np.maximum(atoms - rng.geometric(0.7, len(atoms)), firsts)])
        rings = np.stack([atoms, np.maximum(atoms - 5, firsts)])[:, rng.random(len(atoms)) < 0.1]
        bonds = np.concatenate([chains, rings], 1)
        edge_index = np.concatenate([bonds, bonds[::-1]], 1)
        expected = _plain_bfs(edge_index, ptr, 5)

        def check(found, expected=expected):
            np.testing.assert_array_equal(found[0], expected[0])
            np.testing.assert_array_equal(np.asarray(found[1]) < 0, expected[1] < 0)

        ours = partial(fw.batched_paths, torch.from_numpy(edge_index), torch.from_numpy(ptr), max_hops=5)
        seconds = medians({"ours": ours, "peer": partial(_plain_bfs, edge_index, ptr, 5)}, check, 5 * rounds)
        times = 1000 * seconds["ours"], 1000 * seconds["peer"]
        yield f"256 molecules of {smallest} to {largest} atoms", *times, at_least(times[1] / times[0], 2)


def molecules(flags):
    table("Distances and 5 path edges, beside a plain search in Numba", HEADER, _molecule_rows(flags.rounds))


def terrain(side, kind):
    from scipy.ndimage import gaussian_filter

    noise = np.random.default_rng(0).uniform(1, 10, (side, side))
    if kind == "smooth":
        return np.exp(gaussian_filter(noise - 5.5, 12) * 12)
    return np.where(noise > 9.5, np.inf, np.round(noise)) if kind == "classes and barriers" else noise


def cells_of(cost, count):
    return np.random.default_rng(0).choice(np.flatnonzero(cost < np.inf), count, replace=False)


def by_scikit_image(cost, cell):
    from skimage.graph import MCP_Geometric

    return MCP_Geometric(cost).find_costs([divmod(cell, len(cost))])[0].reshape(1, -1)


def from_raster(cost, sources, targets=None):
    return fw.shortest_paths(fw.Graph.from_raster(cost), sources=sources, targets=targets)


def _added_memory(side, work):
    setup = f"from benchmarks.jobs import *\ncost = terrain(9, 'noise'); {work}\ncost = terrain({side}, 'noise')"
    return np.subtract(*peak_memory(setup, work))


def _raster_rows(rounds):
    for kind in ("noise", "smooth", "classes and barriers"):
        for side in (1000, 2000):
            cost = terrain(side, kind)
            cell = cells_of(cost, 1)
            runs = {"ours": partial(from_raster, cost, cell), "peer": partial(by_scikit_image, cost, cell[0])}
            ours, peer = medians(runs, close_to(runs["peer"](), tolerance=1e-11), min(rounds, 3)).values()
            yield f"One source, {side} × {side}, {kind}", 1000 * ours, 1000 * peer, at_least(peer / ours, 2)
        cost = terrain(500, kind)
        cells = cells_of(cost, 1000)

        def ten_rows(cost=cost, cells=cells):
            return np.concatenate([by_scikit_image(cost, cell)[:, cells] for cell in cells[:10]])

        runs = {"ours": partial(from_raster, cost, cells, cells), "peer": ten_rows}
        ours, peer = medians(runs, close_to(ten_rows(), slice(10), 1e-11), min(rounds, 3)).values()
        yield f"Table of 1,000 cells, 500 × 500, {kind}", 1000 * ours, 1e5 * peer, at_least(100 * peer / ours, 25)
    for side in (1000, 2000):
        ours, peer = (_added_memory(side, work) for work in ("from_raster(cost, [0])", "by_scikit_image(cost, 0)"))
        yield f"Memory for one source, {side} × {side}", f"{ours >> 20} MB", f"{peer >> 20} MB", at_most(ours / peer, 2)


def rasters(flags):
    table("Rasters, beside scikit-image; its table is 100 times its first 10 rows", HEADER, _raster_rows(flags.rounds))


PARTS = {part.__name__: part for part in (training, molecules, rasters, places)}
