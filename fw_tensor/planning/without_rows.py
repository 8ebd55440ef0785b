"""Whether a method can answer for pairs, or for each source's nearest targets, more cheaply than whole rows would."""

import numpy as np

from fw_tensor.planning import methods
from fw_tensor.planning.question import Question
from fw_tensor.sparse import costs
from fw_tensor.sssp import truncated
from fw_tensor.work.method import Method
from fw_tensor.work.task import Task, sample_of

TABLE_CELLS_PER_PAIR = 64
PAIRS_PER_SEARCH = 3  # so many searches from both ends cost as much as one whole row
SHORT_SHARE = 1 / 8  # searches that meet more of the graph lose to whole rows
SAMPLE_SOURCES = 5


def _distinct_ends(question: Question) -> tuple[int, int]:
    return len(np.unique(question.sources)), len(np.unique(question.targets))


def pairs_are_worth_preparing(question: Question) -> bool:
    if question.graph.supergraph:
        return False
    sources, targets = _distinct_ends(question)
    task = Task(question.graph.view.network, question.sources, question.targets, question.job)
    searches = question.sources[: min(sources, targets, len(question.sources) // PAIRS_PER_SEARCH)]
    if sources * targets <= TABLE_CELLS_PER_PAIR * len(question.sources):
        return False  # the planner of that table decides
    return costs.dissection(task, 0) < costs.searches(task._replace(sources=searches), 1.0)


def method_for_pairs(question: Question) -> Method | None:
    if question.graph.supergraph:
        return methods.CLIMBS
    has_lone_pairs = len(question.sources) <= PAIRS_PER_SEARCH * min(_distinct_ends(question))
    return methods.BIDIRECTIONAL if has_lone_pairs else None


def method_for_nearest(task: Task, count: int) -> Method | None:
    """Judged by the share of targets that is wanted, or else by a sample of searches."""
    size = task.network.size
    if task.network.negative:
        return None
    if count <= max(SHORT_SHARE * len(task.targets), 4) or len(task.sources) <= SAMPLE_SOURCES:
        return methods.TRUNCATED
    reached = list(truncated.vertices_in_reach(task, sample_of(task.sources, SAMPLE_SOURCES), size))
    return methods.TRUNCATED if np.median(reached) < SHORT_SHARE * size else None
