"""Delta-stepping (Meyer and Sanders, 2003).

A whole bucket of width Δ is scanned at once: its light edges again and again until it stays empty,
and then its heavy edges, once. A large batch is shared among threads, which lower distances by an
atomic minimum on their bits; non-negative floats order like integers. Small batches never leave the
kernel, because a barrier would cost more than they do.
"""

from typing import NamedTuple

import numpy as np

from fw_tensor.errors import require_positive
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.kernels.declare import inline, kernel, wide
from fw_tensor.kernels.intrinsics import bits_of, fetch_add, fetch_min, is_set, prefetch
from fw_tensor.kernels.signatures import Bools, Float64s, Int32s, Int64s, Out, Uint8s
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.threads import Job, spans
from fw_tensor.sssp.buckets import CURRENT, Circle, too_narrow
from fw_tensor.sssp.search import EMPTY, registers, sources_per_call, vertex_array
from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import RowSolver, Work
from fw_tensor.tasks.task import Task

WORTH_THREADS = 2048  # vertices in a batch
MOST_BUCKETS = 1 << 18
BATCH, SETTLED, HEAVY, SCANS = range(4)  # registers
LOOK_AHEAD = 8


class Steps(NamedTuple):
    circle: Circle
    delta: float
    batch: Int32s
    settled: Int32s  # what the current bucket held, whose heavy edges are still to do
    is_settled: Bools
    counts: Int64s


@inline
def _next_batch(steps: Steps) -> int:
    bins, counts, size = steps.circle.bins, steps.counts, 0
    number = steps.circle.at[CURRENT]
    counts[HEAVY] = bins.first_in(number) == EMPTY and counts[SETTLED] > 0
    if counts[HEAVY]:
        for vertex in steps.settled[: counts[SETTLED]]:
            steps.batch[size], steps.is_settled[vertex] = vertex, False
            size += 1
        counts[SETTLED] = 0
        return size
    number = bins.next_around(number, 0)
    while number != EMPTY and bins.first_in(number) != EMPTY:
        steps.circle.at[CURRENT] = number
        steps.batch[size] = vertex = bins.first_in(number)
        bins.unlink(vertex)
        size += 1
        if not steps.is_settled[vertex]:
            steps.is_settled[vertex], steps.settled[counts[SETTLED]] = True, vertex
            counts[SETTLED] += 1
    counts[SCANS] += size
    return size


@inline
def _fetch_ahead(edges: Adjacency, batch: Array, slot: int, distance: Array) -> None:
    far, near = batch[min(slot + LOOK_AHEAD, len(batch) - 1)], batch[min(slot + LOOK_AHEAD // 2, len(batch) - 1)]
    prefetch(edges.offsets, far)
    prefetch(distance, far)
    prefetch(edges.heads, edges.offsets[near])
    prefetch(edges.weights, edges.offsets[near])


@kernel
def _advance(
    edges: Adjacency,
    steps: Out[Steps],
    source: int,
    improved: Int32s,
    share_from: int,
    distance: Out[Float64s],
    stop: Uint8s,
) -> int:
    """Go on alone until a batch is worth sharing, and return its size, or 0 at the end."""
    if source != EMPTY:
        steps.circle.restart(edges, source)
        steps.circle.push(source, 0.0, source)
    for vertex in improved:
        steps.circle.push(wide(vertex), distance[vertex], source)
    while not is_set(stop):
        size = _next_batch(steps)
        if size == 0 or size >= share_from:
            return size
        heavy = steps.counts[HEAVY] == 1
        for slot in range(size):
            _fetch_ahead(edges, steps.batch[:size], slot, distance)
            tail = steps.batch[slot]
            for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
                head, offer = wide(edges.heads[edge]), distance[tail] + edges.weights[edge]
                if (edges.weights[edge] > steps.delta) == heavy and offer < distance[head]:
                    distance[head] = offer
                    steps.circle.push(head, offer, source)
    return 0


@kernel
def _relax_shared(
    edges: Adjacency,
    batch: Int32s,
    delta: float,
    heavy: bool,
    distance: Out[Float64s],
    claims: Out[Int32s],
    improved: Out[Int32s],
) -> int:
    bits, count = bits_of(distance), 0
    for slot in range(len(batch)):
        _fetch_ahead(edges, batch, slot, distance)
        tail = batch[slot]
        for edge in range(edges.offsets[tail], edges.offsets[tail + 1]):
            head, offer = edges.heads[edge], distance[tail] + edges.weights[edge]
            if (edges.weights[edge] > delta) == heavy and offer < distance[head]:
                fetch_min(bits, head, np.float64(offer).view(np.int64))
                if not claims[head] and fetch_add(claims, head, 1) == 0:
                    improved[count] = head
                    count += 1
    return count


def bucket_width(task: Task) -> float:
    """So wide that a vertex has about one light edge, by a sample of the weights."""
    network = task.network
    sample = network.adjacency.weights[:: (network.edge_count // 2000) | 1]
    share = network.size / max(network.edge_count, network.size)
    usual = 2 * float(np.quantile(sample[sample > 0], share / 2, method="lower")) if sample.any() else 1.0
    return float(task.options.get("delta", max(usual, network.heaviest / MOST_BUCKETS, 1e-300)))


class DeltaStepping(RowSolver):
    def __init__(self, task: Task, team: Job) -> None:
        self.task, self.team, delta = task, team, bucket_width(task)
        settled = np.zeros(task.network.size, bool)
        self.steps = Steps(Circle.of(task, delta), delta, vertex_array(task), vertex_array(task), settled, registers())
        self.claims = np.zeros(task.network.size, np.int32)
        self.found = np.empty((team.threads, task.network.size), np.int32)

    def _share(self, size: int, distance: Array) -> Array:
        edges, steps = self.task.network.adjacency, self.steps

        def relax(share: tuple[slice, Array]) -> Array:
            batch, found = steps.batch[share[0]], share[1]
            return found[
                : _relax_shared(edges, batch, steps.delta, bool(steps.counts[HEAVY]), distance, self.claims, found)
            ]

        shares = list(zip(spans(0, size, -(-size // self.team.threads)), self.found, strict=False))
        improved = np.concatenate(self.team.map(relax, shares))
        self.claims[improved] = 0
        return improved

    def write(self, first: int, out: Array) -> None:
        task, share_from = self.task, WORTH_THREADS if self.team.threads > 1 else self.task.network.size + 1
        for source, row in zip(self.sources[first:].tolist(), out, strict=False):
            distance = row if task.to_everyone else np.empty(task.network.size)
            distance.fill(task.ceiling())
            distance[source], improved = 0, self.claims[:0]
            while size := _advance(
                task.network.adjacency, self.steps, source, improved, share_from, distance, task.job.stop_flag
            ):
                source, improved = EMPTY, self._share(size, distance)
            if distance is not row:
                row[:] = distance[task.targets]
        self.scans = int(self.steps.counts[SCANS])


def _start(task: Task) -> Work:
    team = task.job.part(max(task.job.threads // len(task.sources), 1))
    stats = {"delta": bucket_width(task)}
    return Work(lambda: DeltaStepping(task, team), sources_per_call(task), slow=True, stats=stats)


METHODS = (
    Method(
        "delta-stepping",
        "whole buckets at once, shared among threads",
        _start,
        refusal=too_narrow,
        options={"delta": require_positive},
    ),
)
