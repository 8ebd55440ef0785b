"""Negative cycles: an error if a source reaches one, or else a mark on each pair that can pass one."""

from functools import lru_cache

import numpy as np

from fw_tensor.api.query import Query
from fw_tensor.api.steps.block import Block, Step
from fw_tensor.errors import InputError, NegativeCycleError
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array
from fw_tensor.sssp.potentials import Verdict

MOST_SHOWN = 12


def _cycle_error(graph: Graph, cycle: list[int], advice: str) -> NegativeCycleError:
    weight = sum(map(graph.routing.weight, cycle, cycle[1:] + cycle[:1]))
    labels = [graph.labels[vertex] for vertex in cycle]
    shown = [*map(str, labels[:MOST_SHOWN]), *["..."] * (len(labels) > MOST_SHOWN), str(labels[0])]
    return NegativeCycleError(
        f"the cycle {' -> '.join(shown)} has the negative weight {weight:g}, so some distances have no lower bound"
        + advice,
        labels,
    )


def needs_marks(query: Query, verdict: Verdict, departures: Array) -> bool:
    """Raises where marks are needed but not allowed."""
    cycle = verdict.cycle_reached_from(departures)
    if cycle and not query.marks_cycles:
        advice = "; negative_cycles='mark' gives those pairs -inf" * (query.marks_cycles is not None)
        raise _cycle_error(query.graph, cycle, advice)
    if cycle and query.dtype.kind == "u":
        raise InputError(f"dtype={query.dtype} cannot mark pairs past a negative cycle; use a signed or float dtype")
    return bool(cycle)


def mark_unbounded(verdict: Verdict, sources: Array, targets: Array) -> Step:
    _, members, bounds = verdict.network.components
    leaders = members[bounds[verdict.network.components.of_vertex[sources]]]  # one component, one set of marks
    unbounded_from = lru_cache(maxsize=16)(verdict.unbounded_from)

    def mark(block: Block) -> None:
        for row, leader in enumerate(leaders[block.rows].tolist()):
            unbounded = unbounded_from(leader)
            block.distances[row, unbounded[targets]] = -np.inf
            if block.trees is not None:
                block.trees[row, unbounded] = -1

    return mark
