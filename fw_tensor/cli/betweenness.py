"""A line for each vertex, or for each edge of the input, with its share of all shortest paths."""

from argparse import ArgumentParser, Namespace

from fw_tensor.api.betweenness import betweenness_of
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.io.writers.records import Batch, Coded, edge_records
from fw_tensor.machine.progress import progress_bar
from fw_tensor.tasks.task import everyone


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument("--edges", action="store_true", help="a line for each edge, and not for each vertex")
    shared.add_table_output(parser)
    shared.add_ends(parser)
    shared.add_scheduler(parser)
    shared.add_running(parser)


def run(flags: Namespace) -> None:
    suffix, graph = shared.table_suffix(flags), shared.graph_from(flags)
    question = shared.question_from(flags, graph, *shared.ends_from(flags, graph), dtype="float64")
    with progress_bar(shows_progress(flags.progress), "Counting") as question.job.progress:
        found = betweenness_of(question)
    by_vertex: Batch = {"vertex": Coded(graph.labels).at(everyone(graph.num_vertices)), "betweenness": found.vertices}
    if flags.edges:
        outputs.write_edges(flags, suffix, graph, edge_records(graph, {"betweenness": found.edges}), "betweenness")
    else:
        outputs.write_table(flags, suffix, graph, [by_vertex], "betweenness")
