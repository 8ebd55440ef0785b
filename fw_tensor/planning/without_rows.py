"""Whether a method can answer for pairs, or for each source's nearest targets, more cheaply than whole rows would."""

import numpy as np

from fw_tensor.planning import methods
from fw_tensor.planning.choosing import ORDERED, ordered
from fw_tensor.planning.plan import Choice
from fw_tensor.planning.question import Question, threshold
from fw_tensor.planning.reduction import Reduction, reduce
from fw_tensor.sparse import costs
from fw_tensor.sssp import truncated
from fw_tensor.tasks.task import Task, Wanted, sample_of

TABLE_CELLS_PER_PAIR = 64
PAIRS_PER_SEARCH = 3  # so many searches from both ends cost as much as one whole row
SHORT_SHARE = 1 / 8  # searches that meet more of the graph lose to whole rows
SAMPLE_SOURCES = 5


Direct = tuple[Reduction, Choice, Task]


def for_pairs(question: Question) -> Direct | None:
    if (reduction := reduce(question)).needs_exact_sums:
        return None
    task = Task(reduction.network.simplified, reduction.sources, reduction.targets, question.job, wanted=Wanted.PAIRS)
    count, distinct = len(task.sources), [len(np.unique(ends)) for ends in (task.sources, task.targets)]
    searches = task._replace(sources=task.sources[: min(*distinct, count // PAIRS_PER_SEARCH)])
    is_scattered = distinct[0] * distinct[1] > TABLE_CELLS_PER_PAIR * count
    pays = task.network.remembers(ORDERED) or (
        is_scattered and costs.dissection(task, 0) < costs.searches(searches, 1.0)
    )
    if pays and not task.network.supergraph:
        task = task._replace(network=ordered(task) or task.network)
    if task.network.supergraph:
        return reduction, Choice(methods.CLIMBS, "the graph has an order of elimination", task.network), task
    if count <= PAIRS_PER_SEARCH * min(distinct) and question.semiring.is_usual:
        return reduction, Choice(methods.BIDIRECTIONAL, "few pairs share an end", task.network), task
    return None


def _ends_early(task: Task, count: int) -> bool:
    """Judged by the share of targets that is wanted, or else by a sample of searches."""
    if count <= max(SHORT_SHARE * len(task.targets), 4) or len(task.sources) <= SAMPLE_SOURCES:
        return True
    reached = list(truncated.vertices_in_reach(task, sample_of(task.sources, SAMPLE_SOURCES), task.network.size))
    return bool(np.median(reached) < SHORT_SHARE * task.network.size)


def for_nearest(question: Question) -> Direct | None:
    view, limit = question.graph.view, threshold(question.limit, question.dtype)
    task = Task(
        view.network,
        view.departures(question.sources),
        question.targets,
        question.job,
        limit=limit,
        wanted=Wanted.NEAREST,
    )
    if 0 in question.shape or task.network.negative or not _ends_early(task, question.nearest or len(task.targets)):
        return None
    reduction = Reduction(task.network, task.sources, task.targets, limit, False, None, False)
    return reduction, Choice(methods.TRUNCATED, "each source needs only a few targets", task.network), task
