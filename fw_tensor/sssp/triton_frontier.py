"""The two kernels of Harish and Narayanan in Triton, shared out by edges, with a lane for each source.

A vertex that is not marked offers inf, so the marks live in `offering` and cost no load of their own.
"""

import math
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
import torch
import triton
import triton.language as tl

from fw_tensor.dense.triton.backend import TritonBackend
from fw_tensor.dense.triton.launches import Launch
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.batched import BatchSolver
from fw_tensor.tasks.task import Task

Value: TypeAlias = tl.tensor

CELLS_PER_PROGRAM = 512
MOST_LANES = 32
MOST_ROUNDS_UNCHECKED = 32  # looking at the count makes the host wait for the device
INFINITY = tl.constexpr(math.inf)


@triton.jit
def offer_kernel(
    offering: Value,
    updated: Value,
    tails: Value,
    heads: Value,
    weights: Value,
    count: Value,
    sources: Value,
    EDGES: tl.constexpr,
    LANES: tl.constexpr,
) -> None:
    blocks = tl.cdiv(sources, LANES)
    edges = (tl.program_id(0) // blocks).to(tl.int64) * EDGES + tl.arange(0, EDGES)[:, None]
    lanes = tl.program_id(0) % blocks * LANES + tl.arange(0, LANES)[None, :]
    tail, head = tl.load(tails + edges, edges < count).to(tl.int64), tl.load(heads + edges, edges < count).to(tl.int64)
    base = tl.load(offering + tail * sources + lanes, (edges < count) & (lanes < sources), INFINITY)
    tl.atomic_min(
        updated + head * sources + lanes, base + tl.load(weights + edges, edges < count), base < INFINITY, sem="relaxed"
    )


@triton.jit
def commit_kernel(
    distances: Value, updated: Value, offering: Value, marks: Value, count: Value, CELLS: tl.constexpr
) -> None:
    cells = tl.program_id(0).to(tl.int64) * CELLS + tl.arange(0, CELLS)
    best = tl.load(updated + cells, cells < count, INFINITY)
    improved = best < tl.load(distances + cells, cells < count, INFINITY)
    tl.store(distances + cells, best, improved)
    tl.store(offering + cells, tl.where(improved, best, INFINITY), cells < count)
    tl.atomic_add(marks, tl.sum(improved.to(tl.int64)), sem="relaxed")


def round_launches(
    edges: tuple[Any, Any, Any], distances: Any, updated: Any, offering: Any, marks: Any
) -> Iterator[Launch]:
    """One round over tails, heads and weights. `marks` counts the improvements so far."""
    count, sources = len(edges[0]), distances.shape[1]
    lanes = min(triton.next_power_of_2(sources), MOST_LANES)
    programs = triton.cdiv(count, CELLS_PER_PROGRAM // lanes) * triton.cdiv(sources, lanes)
    if count:
        yield Launch(
            offer_kernel,
            programs,
            (offering, updated, *edges, count, sources),
            {"EDGES": CELLS_PER_PROGRAM // lanes, "LANES": lanes},
        )
    arguments = distances, updated, offering, marks, distances.numel()
    yield Launch(
        commit_kernel, triton.cdiv(distances.numel(), CELLS_PER_PROGRAM), arguments, {"CELLS": CELLS_PER_PROGRAM}
    )


class TritonFrontier(BatchSolver):
    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.backend, edges = TritonBackend(), task.network.adjacency
        tails, heads, weights = map(self.backend.from_numpy, (edges.tails(), edges.heads, edges.weights))
        self.edges = tails, heads, weights

    def solve(self, distances: Array, sources: Array) -> Array:
        starts = np.full_like(distances, np.inf)
        starts[sources, np.arange(len(sources))] = 0
        state = [self.backend.from_numpy(array) for array in (distances, distances, starts)]
        marks = torch.zeros(1, dtype=torch.int64, device=self.backend.device)
        launches, rounds, before = list(round_launches(self.edges, *state, marks)), 1, -1  # type: ignore[call-arg]
        while (now := int(marks)) > before:
            self.task.job.check()
            for launch in launches * rounds:
                launch.run()
            before, rounds = now, min(rounds + 1, MOST_ROUNDS_UNCHECKED)
        self.scans += len(sources) + now
        return self.backend.to_numpy(state[0])
