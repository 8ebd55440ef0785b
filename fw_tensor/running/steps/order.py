"""The steps that a plan needs, in their order. Most plans need none."""

import numpy as np

from fw_tensor.graphs.keyed import Keys
from fw_tensor.machine.threads import row_chunks
from fw_tensor.planning.plan import ExecutionPlan
from fw_tensor.running.block import Block, Step, Trees
from fw_tensor.running.steps import marks, signs, zones
from fw_tensor.tasks.task import Task, Wanted
from fw_tensor.trees.reader import TreeReader


def _read_trees(task: Task) -> Step:
    network = task.network.simplified
    reader, ceiling = TreeReader.of(network), task.ceiling()

    def read(block: Block) -> Block:
        return block._replace(trees=Trees(reader.trees(task.sources[block.rows], block.distances, ceiling), network))

    return read


def _restore_values(keys: Keys) -> Step:
    def restore(block: Block) -> Block:
        values = block.distances.astype(np.result_type(block.distances, keys.dtype), copy=False)
        for rows in row_chunks(*values.shape):
            keys.restore(values[rows])
        return block._replace(distances=values)

    return restore


def steps_for(plan: ExecutionPlan) -> list[Step]:
    question, task, steps = plan.question, plan.task, list[Step]()
    _, sources, targets, _, is_reversed, reweighting, has_marks, keys = plan.reduction
    if reweighting and not reweighting.is_exact:
        steps.append(signs.ExactSums(reweighting, task.network, sources, task.job))
    elif task.wanted is Wanted.ROWS and question.needs_trees:
        steps.append(_read_trees(task))
    if task.targets is not targets:
        steps.append(lambda block: block._replace(distances=block.distances.take(targets, 1)))
    if reweighting and reweighting.is_exact and plan.has_potentials:
        steps.append(signs.undo_potentials(reweighting, sources, targets))
    if not question.graph.view.is_plain:
        ends = (question.targets, question.sources) if is_reversed else (question.sources, question.targets)
        steps.append(zones.zero_own_zones(*ends))
    if reweighting and has_marks:
        steps.append(marks.mark_unbounded(reweighting, sources, targets))
    return [*steps, _restore_values(keys)] if keys else steps
