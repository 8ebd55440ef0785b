"""Load a demand on the shortest paths, and write a line for each edge of the input, in its order."""

import sys
from argparse import ArgumentParser, Namespace

import numpy as np
from scipy.sparse import csr_array

from fw_tensor.api import along
from fw_tensor.api.solve import require_room, solve
from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs, report
from fw_tensor.cli.terminal import number, print_rows, shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.io.demand import demand_entries
from fw_tensor.io.trips import Choices, Trips, read_trips
from fw_tensor.io.writers.records import edge_records
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.progress import progress_bar
from fw_tensor.tables.names import unglued_words


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser)
    parser.add_argument(
        "demand", metavar="DEMAND", help="a TNTP trip table, a list of pairs or trips, a labelled table, or .omx"
    )
    shared.add_second_file(parser, "demand", "source", "target")
    parser.add_argument("--amount", metavar="NAME", help="the column or the matrix of DEMAND, where it has several")
    parser.add_argument("--count-rows", dest="amount", action="store_const", const=False, help="each row is one trip")
    parser.add_argument(
        "--lookup", metavar="NAME", help="the zone numbers of an Open Matrix file, where it has several"
    )
    parser.add_argument("--demand-ids", choices=["zones", "nodes"], help="what DEMAND names, where their ids differ")
    shared.add_table_output(parser)
    shared.add_ends(parser, default="those that DEMAND names")
    shared.add_running(parser)


def _has_only(trips: Trips, labels: Labels) -> bool:
    is_counted = trips.amounts != 0
    ends = (trips.origins, trips.rows), (trips.destinations, trips.columns)
    return all((places_among(zones, labels)[used[is_counted]] >= 0).all() for zones, used in ends)


def _names_zones(flags: Namespace, graph: Graph, trips: Trips) -> bool:
    """By the flag, else by the names of the demand's columns, else by its ids."""
    if flags.demand_ids:
        return bool(flags.demand_ids == "zones")
    if trips.numbering != "named":
        is_of_zones = len(trips.origins) == len(trips.destinations) == graph.zone_count > 0
        if is_of_zones or trips.numbering == "none":
            return is_of_zones and not (flags.sources or flags.targets)
    if not (graph.zoning or graph.reading.get("zone_problem")):
        return False
    words = set(unglued_words(trips.notes.get("source", "")))
    if words & {"node", "zone"}:
        return "zone" in words
    if not graph.zoning:
        return not graph.reading.get("zones_are_numbered_as_nodes", True)
    return _has_only(trips, graph.zone_ids) or not _has_only(trips, graph.labels)


def _ends(graph: Graph, allowed: Array, *, is_given: bool, as_zones: bool) -> tuple[Array, Labels]:
    """The positions at which the demand may start or end, and its own names for them."""
    if not as_zones:
        return allowed, graph.labels.take(allowed)
    if not graph.zone_count:
        error = graph.without_zones_error("a demand between zones")
        raise InputError(f"{error}, or pass --demand-ids nodes if the demand names nodes")
    zones = places_among(graph.labels.take(allowed), graph.zones) if is_given else np.arange(graph.zone_count)
    return graph.zone_positions(graph.zone_count)[zones[zones >= 0]], graph.zone_ids.take(zones[zones >= 0])


def _demand_row(file: str, trips: Trips, amounts: Array, *, as_zones: bool) -> tuple[str, str]:
    notes = ", ".join(f"{name}: {note}" for name, note in trips.notes.items() if name != "rows")
    text = (
        f"{file}{f' ({notes})' if notes else ''}, {number(amounts.sum())} between {'zones' if as_zones else 'vertices'}"
    )
    skipped = len(trips.amounts) - len(amounts)
    return "Demand", text + (f"; rows skipped for having no amount: {skipped:,}" if skipped else "")


def run(flags: Namespace) -> None:
    if flags.file == flags.demand == "-":
        raise InputError("only one of FILE and DEMAND can be standard input")
    suffix, graph = shared.table_suffix(flags, flags.demand), shared.graph_from(flags)
    ends = shared.ends_from(flags, graph)
    allowed = shared.question_from(flags, graph, *ends)
    with shared.second_file(flags, "demand") as spelling:
        trips = read_trips(
            flags.demand, Choices(flags.demand_source, flags.demand_target, flags.amount, flags.lookup), spelling
        )
    as_zones = allowed.graph is graph and _names_zones(flags, graph, trips)
    sources, origins = _ends(allowed.graph, allowed.sources, is_given=bool(flags.sources), as_zones=as_zones)
    targets, destinations = _ends(allowed.graph, allowed.targets, is_given=bool(flags.targets), as_zones=as_zones)
    *cells, amounts = demand_entries(flags.demand, trips, origins, destinations)
    demand = csr_array((amounts, tuple(cells)), (len(sources), len(targets)))

    rows, columns = demand.count_nonzero(1).nonzero()[0], demand.count_nonzero(0).nonzero()[0]
    question = allowed._replace(sources=sources[rows], targets=targets[columns])
    require_room(question, None)
    with progress_bar(shows_progress(flags.progress), "Loading") as show:
        flows = along.flows(solve(question)._table, demand[rows][:, columns], question.job.part(progress=show))

    outputs.write_edges(flags, suffix, graph, edge_records(graph, {"flow": flows}), "flow")
    summary = [
        *report.graph_rows(report.of_graph(flags.file, graph)),
        _demand_row(flags.demand, trips, amounts, as_zones=as_zones),
    ]
    print_rows(summary, stream=sys.stderr)
