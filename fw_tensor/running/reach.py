"""Runs a question of which each source may need only a few targets."""

from fw_tensor.planning.planner import make_plan
from fw_tensor.planning.question import Question, threshold
from fw_tensor.planning.without_rows import method_for_nearest
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.stream import Stream
from fw_tensor.work.task import Task, Wanted


def run_within_reach(question: Question, consumer: Consumer, count: int | None = None) -> None:
    """The consumer gets whole rows, or sparse ones with the `count` nearest targets within the limit."""
    graph, limit, (height, width) = question.graph, threshold(question.limit, question.dtype), question.shape
    task = Task(
        graph.view.network, graph.view.departures(question.sources), question.targets, question.job, limit=limit
    )
    if height and width and (method := method_for_nearest(task, count or width)):
        method.answers[Wanted.NEAREST](task, question.sources, count or width, consumer.take_sparse)
    else:
        Stream(make_plan(question._replace(room="blocks"))).run(consumer)
