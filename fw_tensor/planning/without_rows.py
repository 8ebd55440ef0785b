"""Whether a method can answer for pairs, or for each source's nearest targets, more cheaply than whole rows would."""

import numpy as np

from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.planning import methods
from fw_tensor.planning.choosing import ORDERED, ordered
from fw_tensor.planning.plan import Choice
from fw_tensor.planning.question import Question, threshold
from fw_tensor.planning.reduction import Reduction, reduce
from fw_tensor.sparse import costs
from fw_tensor.sssp import nearest_backwards, truncated
from fw_tensor.sssp.k_nearest import MOST_LABELS
from fw_tensor.sssp.potentials import reweight
from fw_tensor.tasks.task import Task, Wanted, sample_of
from fw_tensor.trees.reader import has_flat_cycle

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
    samples = min(SAMPLE_SOURCES + len(task.sources) // 500, 3 * SAMPLE_SOURCES)
    reached = list(truncated.vertices_in_reach(task, sample_of(task.sources, samples), task.network.size))
    return bool(np.mean(reached) < SHORT_SHARE * task.network.size)


def _takes_signs(task: Task, count: int) -> bool:
    """The search backwards does, unless rounding could lower a distance on its way round a cycle."""
    if count > MOST_LABELS or count > len(task.sources) or not nearest_backwards.takes(task, count):
        return False
    reweighting = reweight(task.network, FLOAT64, task.job)
    if reweighting is None or reweighting.cycles or reweighting.is_rounding.any():
        return False
    return reweighting.is_exact or not has_flat_cycle(reweighting.reduced)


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
    count = question.nearest or len(task.targets)
    reweight(task.network, question.graph.dtype, question.job)  # it is kept, with the precision of the given weights
    if 0 in question.shape or not (_takes_signs if task.network.negative else _ends_early)(task, count):
        return None
    reduction = Reduction(task.network, task.sources, task.targets, limit)
    return reduction, Choice(methods.TRUNCATED, "each source needs only a few targets", task.network), task
