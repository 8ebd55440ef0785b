"""Load a demand on the shortest paths, and write a line for each edge of the input, in its order."""

from argparse import ArgumentParser, Namespace

from fw_tensor.api import along
from fw_tensor.api.solve import require_room, solve
from fw_tensor.cli import flags as shared
from fw_tensor.cli.terminal import shows_progress
from fw_tensor.errors import InputError
from fw_tensor.io.demand import demand_between, read_trips
from fw_tensor.io.writers.records import Coded, write_records
from fw_tensor.machine.progress import progress_bar


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "demand", metavar="DEMAND", help="a TNTP trip table, a list of pairs, a labelled table, or .omx"
    )
    parser.add_argument("--amount", metavar="NAME", help="the column or the matrix of DEMAND, where it has several")
    shared.add_table_output(parser)
    shared.add_ends(parser, default="those that DEMAND names")
    shared.add_running(parser)


def run(flags: Namespace) -> None:
    if flags.file == flags.demand == "-":
        raise InputError("only one of FILE and DEMAND can be standard input")
    suffix, graph = shared.table_suffix(flags, flags.demand), shared.graph_from(flags)
    allowed = shared.question_from(flags, graph, *shared.ends_from(flags, graph))
    ends = [graph.labels.take(positions) for positions in (allowed.sources, allowed.targets)]
    trips = read_trips(flags.demand, flags.amount)
    if trips.is_bare and graph.zone_count and flags.sources is None and flags.targets is None:
        ends = [graph.zones, graph.zones]
    demand = demand_between(flags.demand, trips, *ends)
    rows, columns = demand.count_nonzero(1).nonzero()[0], demand.count_nonzero(0).nonzero()[0]
    question = shared.question_from(flags, graph, ends[0].take(rows), ends[1].take(columns))
    require_room(question, None)
    with progress_bar(shows_progress(flags.progress), "Loading") as report:
        flows = along.flows(solve(question)._table, demand[rows][:, columns], question.job.part(progress=report))
    table, labels = graph.edge_table, Coded(graph.labels)
    records = {
        "source": labels.at(table.tails),
        "target": labels.at(table.heads),
        "weight": table.weights,
        "flow": flows,
    }
    write_records(flags.out, suffix, [records])  # type: ignore[list-item]
