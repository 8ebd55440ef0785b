"""The steps that a plan needs, in their order. Most plans need none."""

import numpy as np

from fw_tensor.graphs.keyed import Keys
from fw_tensor.machine.threads import row_chunks
from fw_tensor.planning.plan import ExecutionPlan
from fw_tensor.running.steps import zones
from fw_tensor.tasks.block import Block, Step, Trees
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
    _, sources, targets, _, direction, potentials, keys = plan.reduction
    if potentials and potentials.needs_exact_sums:
        steps.append(potentials.summing_exactly(task.network, sources, task.job))
    elif task.wanted is Wanted.ROWS and question.needs_trees:
        steps.append(_read_trees(task))
    if plan.picks_targets:
        steps.append(lambda block: block._replace(distances=block.distances.take(targets, 1)))
    if potentials and not (potentials.needs_exact_sums or plan.keeps_signs):
        steps.append(potentials.shifting_back(sources, targets))
    if not question.graph.view.is_plain:
        steps.append(zones.zero_own_zones(*direction.ends(question.sources, question.targets)))
    if potentials and potentials.has_marks:
        steps.append(potentials.marking(sources, targets))
    return [*steps, _restore_values(keys)] if keys else steps
