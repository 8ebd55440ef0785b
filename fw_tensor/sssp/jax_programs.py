"""Single-source methods as XLA programs, with one lane for each source.

Arrays are padded to round sizes, so that graphs of similar size share a compiled program, and a
call runs a bounded number of rounds, so that Ctrl-C is heard between calls.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.batched import BatchSolver
from fw_tensor.tasks.task import Task

CELLS_PER_CALL = 1 << 25
EDGES_PER_STEP = 8
State = tuple[jax.Array, jax.Array, jax.Array]  # distances, the vertices that wait for a scan, and scans so far
EdgeArrays = tuple[jax.Array, ...]  # offsets, tails, heads and weights


def _frontier_round(edges: EdgeArrays, state: State) -> State:
    """Harish and Narayanan's two kernels, with the first shared out by edges so that hubs do no harm."""
    (_, tails, heads, weights), (distances, marked, scans) = edges, state
    offers = jnp.where(marked, distances, jnp.inf)[tails] + weights[:, None]
    updated = distances.at[heads].min(offers)
    return updated, updated < distances, scans + marked.sum()


def _dijkstra_round(edges: EdgeArrays, state: State) -> State:
    """Each lane scans its nearest waiting vertex."""
    (offsets, _, heads, weights), (distances, waiting, scans) = edges, state
    lanes, nearest = jnp.arange(distances.shape[1]), jnp.where(waiting, distances, jnp.inf).argmin(0)
    active, base = waiting[nearest, lanes], distances[nearest, lanes]
    first = offsets[nearest]
    stop = jnp.where(active, offsets[nearest + 1], first)

    def relax(step: jax.Array, arrays: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        distances, waiting = arrays
        edge = first + step * EDGES_PER_STEP + jnp.arange(EDGES_PER_STEP)[:, None]
        cells, offers = (heads[edge], lanes), jnp.where(edge < stop, base + weights[edge], jnp.inf)
        return distances.at[cells].min(offers), waiting.at[cells].max(offers < distances[cells])

    steps = -(-(stop - first).max() // EDGES_PER_STEP)
    distances, waiting = lax.fori_loop(0, steps, relax, (distances, waiting.at[nearest, lanes].set(False)))
    return distances, waiting, scans + active.sum()


@partial(jax.jit, static_argnums=0)
def _rounds(one_round: Callable[[EdgeArrays, State], State], edges: EdgeArrays, state: State, most: int) -> State:
    def step(counted: tuple[Any, State]) -> tuple[Any, State]:
        return counted[0] + 1, one_round(edges, counted[1])

    return lax.while_loop(lambda counted: (counted[0] < most) & counted[1][1].any(), step, (0, state))[1]


def _round_size(size: int, least: int) -> int:
    step = max(1 << max(size.bit_length() - 3, 0), least)
    return -(-max(size, 1) // step) * step


class _Program(BatchSolver):
    one_round: ClassVar[Any]

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        network, batch = task.network, self.batch_size(task)
        self.shape = _round_size(network.size, 64), _round_size(batch, 16) if batch > 4 else batch
        spare = 0, _round_size(network.edge_count, 512) - network.edge_count
        offsets, heads, weights = network.adjacency
        offsets = np.pad(offsets, (0, self.shape[0] - network.size), "edge")
        arrays = (
            offsets,
            np.pad(network.adjacency.tails(), spare),
            np.pad(heads, spare),
            np.pad(weights, spare, constant_values=np.inf),
        )
        with jax.enable_x64(True):
            self.edges = tuple(map(jnp.asarray, arrays))

    def solve(self, distances: Array, sources: Array) -> Array:
        padded, waiting = np.full(self.shape, np.inf), np.zeros(self.shape, bool)
        padded[: len(distances), : len(sources)] = distances
        waiting[sources, np.arange(len(sources))] = True
        most = max(CELLS_PER_CALL // ((self.shape[0] + len(self.edges[1])) * self.shape[1]), 1)
        with jax.enable_x64(True):
            state = jnp.asarray(padded), jnp.asarray(waiting), jnp.zeros((), jnp.int64)
            while np.asarray(state[1]).any():
                self.task.job.check()
                state = _rounds(type(self).one_round, self.edges, state, most)
        self.scans += int(state[2])
        return np.asarray(state[0])


class Frontier(_Program):
    one_round = _frontier_round


class DijkstraLanes(_Program):
    one_round = _dijkstra_round
