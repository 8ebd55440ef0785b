"""Drops the edges of a dense graph that lie on no shortest path.

Where weights are widely spread, that is nearly all of them. Distances to and from a few *landmarks*,
over only the lightest edges, give the length of some walk for every pair, by one min-plus product.
An edge goes only if it is longer than that walk by far more than any rounding, so no distance and
no tie changes.
"""

import numpy as np

from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.graphs.adjacency import Adjacency, group_by_tail
from fw_tensor.graphs.network import Network
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.signatures import Float32s, Float64s, Floats, Int32s, Matrix, Out
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sparse import lanes
from fw_tensor.tasks.rows import all_rows
from fw_tensor.tasks.task import SAFE_IN_FLOAT32, Task, everyone, sample_of

DENSE_FROM = 64  # edges a vertex
SAMPLE_ROWS, SAMPLE_NEIGHBOURS = 4, 16
BEATEN_BY, BEATEN_SHARE = 0.8, 0.6  # two edges must undercut this share of the sample by that factor
LIGHTEST = 8  # edges out of each vertex, over which landmarks are reached
LANDMARKS = 64
ROWS_PER_TASK, ROWS_PER_PRODUCT = 512, 30
FLOAT32_SLACK = 1 + 2.0**-20
SLACK = 2.0**-40  # of the longest path


def _row(network: Network, vertex: int) -> Array:
    return network.rows(slice(vertex, vertex + 1))[0]


def looks_promising(network: Network) -> bool:
    """Whether most edges of a few rows lose to a path of two edges."""
    if network.edge_count < max(DENSE_FROM, network.size // 32) * network.size or network.rough_bound > SAFE_IN_FLOAT32:
        return False
    beaten = present = 0
    for vertex in sample_of(everyone(network.size), SAMPLE_ROWS).tolist():
        weights, detours = _row(network, vertex), np.full(network.size, np.inf)
        for middle in np.argpartition(weights, SAMPLE_NEIGHBOURS)[:SAMPLE_NEIGHBOURS].tolist():
            np.minimum(detours, weights[middle] + _row(network, middle), out=detours)
        present += int(np.count_nonzero(weights < np.inf))
        beaten += int(np.count_nonzero((detours < BEATEN_BY * weights) & (weights < np.inf)))
    return beaten > BEATEN_SHARE * present


@kernel
def _note_lightest(
    rows: Matrix[Floats],
    first: int,
    heads: Out[Matrix[Int32s]],
    weights: Out[Matrix[Float64s]],
    best_tail: Out[Int32s],
    best_in: Out[Float64s],
) -> None:
    """Each row's lightest edges, in rising order, and each column's lightest one."""
    last = heads.shape[1] - 1
    for row in range(len(rows)):
        kept_heads, kept = heads[first + row], weights[first + row]
        bar = kept[last]
        for head in range(rows.shape[1]):
            weight = rows[row, head]
            if weight < best_in[head]:
                best_in[head], best_tail[head] = weight, first + row
            if weight < bar:
                slot = last
                while slot and kept[slot - 1] > weight:
                    kept[slot], kept_heads[slot], slot = kept[slot - 1], kept_heads[slot - 1], slot - 1
                kept[slot], kept_heads[slot] = weight, head
                bar = kept[last]


def _light_network(network: Network, job: Job) -> Network:
    size = network.size
    heads, weights = np.zeros((size, LIGHTEST), np.int32), np.full((size, LIGHTEST), np.inf)

    def scan(part: slice) -> tuple[Array, Array, Array]:
        best_tail, best_in = np.zeros(size, np.int32), np.full(size, np.inf)
        for rows in spans(part.start, part.stop, ROWS_PER_PRODUCT):
            _note_lightest(network.rows(rows), rows.start, heads, weights, best_tail, best_in)
        return best_tail, everyone(size), best_in

    into = job.map(scan, spans(0, size, -(-size // 4)))
    out_of = everyone(size).repeat(LIGHTEST), heads.ravel(), weights.ravel()
    tails, heads, weights = map(np.concatenate, zip(out_of, *into, strict=True))
    edges = group_by_tail(tails, heads, weights, size)
    return Network(edges.only(edges.weights < np.inf))


def _landmark_distances(light: Network, job: Job) -> tuple[Array, Array]:
    """To and from the vertices that most light edges lead to, in float32 and never too short."""
    landmarks = np.argsort(-np.bincount(light.adjacency.heads, minlength=light.size), kind="stable")[:LANDMARKS]

    def solve(network: Network) -> Array:
        task = Task(network, landmarks.astype(np.int32), everyone(light.size), job.serial())
        distances, _ = all_rows(lanes.start(task), task.sources, light.size)
        return (distances * FLOAT32_SLACK).astype(np.float32) + np.finfo(np.float32).tiny

    towards, away = job.map(solve, [light.reversed, light])
    return np.ascontiguousarray(towards.T), away


@kernel
def _keep_within(rows: Matrix[Floats], bounds: Matrix[Float32s], slack: float, out: Out[Adjacency]) -> None:
    count = 0
    for row in range(len(rows)):
        for head in range(rows.shape[1]):
            weight = rows[row, head]
            if weight <= bounds[row, head] + slack and weight < np.inf:
                out.heads[count], out.weights[count] = head, weight
                count += 1
        out.offsets[row + 1] = count


def _thinned(network: Network, longest_path: float, job: Job) -> Network:
    size = network.size
    towards, away = _landmark_distances(_light_network(network, job), job)

    def thin(part: slice) -> list[Adjacency]:
        dense, room, kept = CpuBackend(job=job.serial()), ROWS_PER_PRODUCT * size, []
        out = Adjacency.with_room(ROWS_PER_PRODUCT, room)
        for rows in spans(part.start, part.stop, ROWS_PER_PRODUCT):
            _keep_within(network.rows(rows), dense.product(towards[rows], away), SLACK * longest_path, out)
            offsets = out.offsets[: rows.stop - rows.start + 1]
            kept.append(Adjacency(np.diff(offsets), out.heads[: offsets[-1]].copy(), out.weights[: offsets[-1]].copy()))
        return kept

    parts = [edges for some in job.map(thin, spans(0, size, ROWS_PER_TASK)) for edges in some]
    degrees, heads, weights = map(np.concatenate, zip(*parts, strict=True))
    return Network(Adjacency(np.concatenate([[0], np.cumsum(degrees)]), heads, weights))


def thinned(network: Network, longest_path: float, job: Job) -> Network:
    """The same distances, and the same shortest paths, from fewer edges."""
    return network.remember("thinned", lambda: _thinned(network, longest_path, job))
