"""The frontier method of Harish and Narayanan (2007): each round scans every vertex that the last one improved."""

from fw_tensor.tasks.method import Method
from fw_tensor.tasks.rows import Work
from fw_tensor.tasks.task import Task


def _start(task: Task) -> Work:
    if task.backend == "jax":
        from fw_tensor.sssp.jax_programs import Frontier

        return Frontier.work(task)
    from fw_tensor.sssp.triton_frontier import TritonFrontier

    return TritonFrontier.work(task)


METHODS = (
    Method("frontier", "rounds over all edges at once, for accelerators", _start, "takes", backends=("jax", "triton")),
)
