"""The frontier method of Harish and Narayanan (2007): each round scans every vertex that the last one improved."""

from fw_tensor.work.rows import Output
from fw_tensor.work.task import Method, Stats, Task


def _run(task: Task, output: Output) -> Stats:
    if task.backend == "jax":
        from fw_tensor.sssp.jax_programs import Frontier

        return Frontier.run(task, output)
    from fw_tensor.sssp.triton_frontier import TritonFrontier

    return TritonFrontier.run(task, output)


METHODS = (
    Method("frontier", "rounds over all edges at once, for accelerators", _run, "takes", backends=("jax", "triton")),
)
