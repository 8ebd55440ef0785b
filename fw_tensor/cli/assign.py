"""Find the user equilibrium, and write a line for each way of each link."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.cli import flags as shared
from fw_tensor.cli import outputs, report
from fw_tensor.cli.terminal import number, print_rows, shows_progress
from fw_tensor.errors import InputError
from fw_tensor.graphs.graph import Graph
from fw_tensor.io.demand import demand_matrix
from fw_tensor.io.options import noted
from fw_tensor.io.trips import Choices
from fw_tensor.io.writers.omx import require_omx, write_omx
from fw_tensor.io.writers.records import edge_records, suffix_of
from fw_tensor.machine.array_types import Array
from fw_tensor.traffic import gmns_links
from fw_tensor.traffic.assign import assign
from fw_tensor.traffic.assignment import Assignment
from fw_tensor.traffic.inputs import VehicleClass

_OF_LINKS = ("capacity", "alpha", "beta", "preload")
_FACTORS = {"toll": "toll_factor", "length": "distance_factor"}


def configure(parser: ArgumentParser) -> None:
    shared.add_reading(parser, "a TNTP network, a GMNS folder, or a table of links")
    parser.add_argument("demand", metavar="DEMAND", nargs="+", help="a file for each class, which takes its name")
    shared.add_second_file(parser, "demand", "source", "target")
    parser.add_argument(
        "--lookup", metavar="NAME", help="the zone numbers of an Open Matrix file, where it has several"
    )
    add = parser.add_argument_group("the classes; give one value for all, or one for each").add_argument
    each: dict[str, Any] = {"nargs": "+", "action": "extend"}
    add("--amount", metavar="NAME", **each, help="the column or the matrix of DEMAND, where it has several")
    add("--pce", metavar="CARS", **each, help="the size of a vehicle (default: 1)")
    add("--toll-factor", metavar="TIME", **each, help="the cost of a unit of the column toll")
    add("--distance-factor", metavar="TIME", **each, help="the cost of a unit of the column length")
    add("--fixed-cost", metavar="COLUMN", **each, help="a further cost of each link; inf bars the class")
    add = parser.add_argument_group("the links").add_argument
    add("--curve", choices=["bpr", "conical"], default="bpr")
    for name in _OF_LINKS:
        add(f"--{name}", type=_number_or_name, metavar="COLUMN", help="a column's name, or a number")
    add("--length-unit", metavar="UNIT", help="of GMNS links: m, km, ft or mi (default: as config.csv says)")
    add("--speed-unit", metavar="UNIT", help="of GMNS links: kph, mph or m/s (default: as config.csv says)")
    parser.add_argument("--gap", type=float, default=1e-6, help="the relative gap at which to stop (default: 1e-6)")
    parser.add_argument("--max-iterations", type=int, help="stop with a warning after so many")
    parser.add_argument("--skims", metavar="OUT", help="an .omx file with each class's cost, time, length and toll")
    shared.add_table_output(parser)
    shared.add_running(parser)


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _for_each_class(flags: Namespace, name: str, default: Any, *, takes_names: bool = False) -> list[Any]:
    words, flag = [part for word in getattr(flags, name) or () for part in word.split(",")], name.replace("_", "-")
    values = list(map(_number_or_name, words)) or [default]
    if len(values) not in (1, len(flags.demand)):
        raise InputError(f"--{flag} has {len(values)} values, for {len(flags.demand)} files of demand")
    if not takes_names and any(isinstance(value, str) for value in values):
        raise InputError(f"--{flag} takes numbers, not {' '.join(words)}; put the files before it")
    return values * (len(flags.demand) // len(values))


def _network(flags: Namespace) -> tuple[Graph, dict[str, Any]]:
    """With free-flow times as its weights, and what `assign` is to be told of its links."""
    graph = shared.graph_without_rules(flags)
    links = {name: getattr(flags, name) for name in _OF_LINKS if getattr(flags, name) is not None}
    units, is_gmns = gmns_links.Units(flags.length_unit, flags.speed_unit), graph.reading.get("format") == "gmns"
    if is_gmns and "capacity" not in links:
        links["capacity"] = gmns_links.capacities(graph)
    if is_gmns and flags.weight is None and str(graph.reading.get("weight")).lower() == "length":
        units = units.or_those_of(flags.file)
        if not flags.length_unit:
            gmns_links.warn_of_wrong_unit(graph, units)
        graph = noted(gmns_links.with_times(graph, units), weight=f"minutes, from {units}")
        flags.scale = gmns_links.SECONDS if flags.turns and flags.scale is None else flags.scale
    elif any(units):
        raise InputError("--length-unit and --speed-unit are for GMNS links that have speeds in place of times")
    graph = shared.with_rules(graph, flags)
    if not graph.zone_count:
        raise graph.without_zones_error("an assignment")
    return graph, links


def _column(graph: Graph, name: str) -> Array:
    return np.nan_to_num(graph.edge_table.numbers(name), posinf=np.inf)  # a blank toll is none


def _classes(flags: Namespace, graph: Graph) -> dict[str, VehicleClass]:
    """Their fixed costs are for the entries of this graph."""
    factors = {column: _for_each_class(flags, flag, 0) for column, flag in _FACTORS.items()}
    sizes, further = _for_each_class(flags, "pce", 1), _for_each_class(flags, "fixed_cost", 0, takes_names=True)
    classes: dict[str, VehicleClass] = {}
    for place, amount in enumerate(_for_each_class(flags, "amount", None, takes_names=True)):
        path, amount = flags.demand[place], f"{amount:g}" if isinstance(amount, float) else amount
        with shared.second_file(flags, "demand") as spelling:
            choices = Choices(flags.demand_source, flags.demand_target, amount, flags.lookup)
            trips = demand_matrix(path, graph.zone_ids, graph.zone_ids, choices, spelling)
        cost = _column(graph, further[place]) if isinstance(further[place], str) else further[place]
        cost = cost + sum(each[place] * _column(graph, column) for column, each in factors.items() if each[place])
        name = amount if amount and flags.demand.count(path) > 1 else Path(path).name.partition(".")[0]
        classes[f"{name}_{place + 1}" if name in classes else name] = VehicleClass(
            trips, pce=sizes[place], fixed_cost=cost
        )
    return classes


def _skims(found: Assignment, classes: dict[str, VehicleClass]) -> dict[str, Array]:
    matrices, graph = dict[str, Array](), found.graph
    columns = {name: _column(graph, name) for name in ("length", "toll") if name in graph.edges}
    for name, vehicles in classes.items():
        skim, prefix = found.skim(name), f"{name}_" * (len(classes) > 1)
        fixed, *sums = skim.along([np.broadcast_to(vehicles.fixed_cost, len(found.flows)), *columns.values()])
        own = {"cost": skim.distances, "time": np.where(fixed < np.inf, skim.distances - fixed, np.inf)}
        matrices |= {prefix + title: values for title, values in (*own.items(), *zip(columns, sums, strict=True))}
    return matrices


def run(flags: Namespace) -> None:
    suffix = shared.table_suffix(flags, *flags.demand)
    if flags.skims:
        suffix_of(flags.skims, (".omx",))
        shared.require_other_file(flags.skims, flags.file, *flags.demand)
        require_omx()
    graph, links = _network(flags)
    directed, entries = graph.to_directed(), graph.to_directed().edges["entry"]
    links = {name: value[entries] if np.ndim(value) else value for name, value in links.items()}
    classes, how = (
        _classes(flags, directed),
        {name: getattr(flags, name) for name in ("curve", "gap", "max_iterations", "threads")},
    )
    found = assign(directed, classes, **links, **how, progress=shows_progress(flags.progress))
    records = {**edge_records(directed, found._columns())}
    records = {"free_flow_time" if name == "weight" else name: values for name, values in records.items()}
    outputs.write_edges(flags, suffix, directed, records, "flow")
    if flags.skims:
        write_omx(flags.skims, graph.zone_ids, graph.zone_ids, _skims(found, classes))
    rows = report.graph_rows(report.of_graph(flags.file, graph))
    rows += [
        ("Class", f"{name}: {number(each.demand.sum())} trips of {each.pce:g} cars") for name, each in classes.items()
    ]
    rows += [("Gap", f"{found.gap:.2e} after {found.iterations} iterations"), ("Objective", number(found.objective))]
    print_rows(rows, stream=sys.stderr)
