"""Checks what `assign` is given: the links' curves, and the classes of vehicles."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from fw_tensor.api.alignment import aligned, is_labelled
from fw_tensor.errors import InputError, InputTypeError, require_choice, require_positive, spelling_arguments
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.sparse_gate import checked_sparse
from fw_tensor.graphs.weights import rectangular
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.names import edge_id, spelled
from fw_tensor.traffic.curves import Curves, Traffic

ONLY_CLASS = "default"
_OWN_COLUMNS = {
    "alpha": ("alpha", "b", "vdfalpha", "vdfalpha1", "bpralpha"),
    "beta": ("beta", "power", "vdfbeta", "vdfbeta1", "bprbeta"),
}
_USUAL = {"alpha": 0.15, "beta": 4.0}


@dataclass(frozen=True, eq=False)
class VehicleClass:
    """A demand whose vehicles have their own size and their own costs.

    Parameters
    ----------
    demand : array, frame or path
        Zones by zones, in vehicles.
    pce : float
        The size of one vehicle, in cars.
    fixed_cost : str, float or array
        Added on each edge, in the unit of time: a column's name, a number, or one value for each entry. `inf` bars
        the class from an edge.

    Raises
    ------
    InputError
        If `pce` is not above 0.

    Examples
    --------
    >>> VehicleClass("examples/town_trips.csv", pce=2.5, fixed_cost="toll").pce
    2.5
    """

    demand: Any
    _: KW_ONLY
    pce: float = 1
    fixed_cost: Any = 0

    def __post_init__(self) -> None:
        require_positive("pce", self.pce)


class Links:
    """The entries of a graph with an entry for each way, and the values that the caller has for the given graph's."""

    def __init__(self, given: Graph) -> None:
        self.given, self.graph = given, given.to_directed()
        self.table = self.graph.edge_table
        self.is_open = self.table.weights < np.inf

    def values(self, argument: str, given: Any) -> Array:
        if isinstance(given, str):
            return self.table.numbers(given).astype(np.float64)
        is_number = np.isscalar(given) or getattr(given, "shape", None) == ()
        values = np.asarray(given if is_number else self.given.values_by_entry(given, argument))
        if values.dtype.kind not in "fiub":
            raise InputTypeError(f"{argument} must be a column's name, a number, or one number for each entry")
        by_entry = np.broadcast_to(values, len(self.given.edge_table))
        return by_entry[self.table.columns["entry"]].astype(np.float64)

    def require(self, is_right: Array, name: str, values: Array, rule: str) -> None:
        if len(wrong := np.flatnonzero(self.is_open & ~is_right)):
            entry, id_name = wrong[0], edge_id(list(self.table.columns))
            tail, head = self.graph.labels.at([self.table.tails[entry], self.table.heads[entry]])
            known_as = f" ({id_name} {self.table.columns[id_name][entry]})" if id_name else ""
            raise InputError(f"the link {tail!r} -> {head!r}{known_as} has the {name} {values[entry]:g}; {rule}")

    def _of_bpr(self, name: str, given: Any) -> Array:
        if given is not None:
            return self.values(name, given)
        by_spelling = {
            spelled(column): column for column, values in self.table.columns.items() if values.dtype != object
        }
        own = self.values(name, next((by_spelling[each] for each in _OWN_COLUMNS[name] if each in by_spelling), np.nan))
        return np.where(np.isnan(own), _USUAL[name], own)

    def _of_conical(self, alpha: Any, beta: Any) -> tuple[Array, Array]:
        if alpha is None:
            raise InputError("a conical curve has no usual steepness; give alpha=")
        alphas = self.values("alpha", alpha)
        self.require((alphas > 1) & (alphas < np.inf), "alpha", alphas, "in a conical curve it must exceed 1")
        betas = (2 * alphas - 1) / (2 * alphas - 2) if beta is None else self.values("beta", beta)
        self.require((betas > 0) & (betas < np.inf), "beta", betas, "in a conical curve it must exceed 0")
        return alphas, betas

    def curves(self, capacity: Any, alpha: Any, beta: Any, curve: str) -> Curves:
        require_choice("curve", curve, ["bpr", "conical"])
        times, is_conical = np.where(self.is_open, self.table.weights, 0).astype(np.float64), curve == "conical"
        self.require(times >= 0, "free-flow time", times, "it must be 0 or more")
        alphas, betas = (
            self._of_conical(alpha, beta) if is_conical else (self._of_bpr("alpha", alpha), self._of_bpr("beta", beta))
        )
        self.require((alphas >= 0) & (alphas < np.inf), "alpha", alphas, "it must be 0 or more")
        matters = (times > 0) & (alphas > 0)
        congests, capacities = matters & (betas != 0), self.values("capacity", capacity)
        is_convex = (betas >= 1) & (betas < np.inf)
        self.require(~congests | is_convex | is_conical, "power", betas, "beta must be 0, or 1 or more")
        advice = "a link that congests needs one above 0, and a weight of inf closes a link"
        self.require(~congests | (capacities > 0), "capacity", capacities, advice)
        idle = 2.0 * is_conical  # any curve will do where it does not matter
        parts = (times, 0), (1 / capacities * congests, 0), (alphas, idle), (betas, idle)
        free_time, per_capacity, alphas, betas = (
            np.append(np.where(mask, values, blank), blank)
            for mask, (values, blank) in zip((np.array(True), congests, matters, matters), parts, strict=True)
        )
        curves = Curves(free_time, per_capacity, alphas, betas, is_conical)
        empty = Traffic.of(curves, np.zeros(len(free_time))).times[:-1]
        self.require(empty >= 0, "time", empty, "its alpha and beta make that negative on an empty road")
        return curves

    def preload(self, given: Any) -> Array:
        values = self.values("preload", given)
        self.require((values >= 0) & (values < np.inf), "preload", values, "it must be 0 or more")
        return np.append(np.where(self.is_open, values, 0), 0)

    def fixed_cost(self, given: Any, empty_times: Array) -> Array:
        values = self.values("fixed_cost", given)
        self.require(values + empty_times >= 0, "fixed cost", values, "with its time, that must be 0 or more")
        return np.where(self.is_open, values, np.inf)


def classes_of(demand: Any) -> dict[Any, VehicleClass]:
    named = demand if isinstance(demand, Mapping) else {ONLY_CLASS: demand}
    if not named:
        raise InputError("demand names no class")
    return {name: each if isinstance(each, VehicleClass) else VehicleClass(each) for name, each in named.items()}


def with_some_zones(graph: Graph, demand: Any) -> Graph:
    """A demand between all vertices needs none to be named."""
    if graph.zone_count:
        return graph
    if isinstance(demand, str | os.PathLike) or np.shape(demand) != (graph.num_vertices,) * 2:
        raise graph.without_zones_error("an assignment")
    return graph.with_zones(graph.labels, cross=True)


def trips_of(graph: Graph, demand: Any) -> Array:
    """Zones by zones."""
    zones = graph.zone_positions(graph.zone_count)
    if isinstance(demand, str | os.PathLike):
        from fw_tensor.io.demand import read_demand

        with spelling_arguments(lambda name, value: f"read_demand(path, ..., {name}={value or '...'})"):
            demand = read_demand(demand, graph.zone_ids, graph.zone_ids)
    elif is_labelled(demand):
        demand = aligned(demand, "demand", graph, {"origins": zones, "destinations": zones})
    trips = (
        checked_sparse(demand).toarray() if hasattr(demand, "tocsr") else np.ma.filled(rectangular("demand", demand), 0)
    )
    if trips.dtype.kind not in "fiub":
        raise InputTypeError(f"demand has dtype {trips.dtype}; it must hold real numbers")
    if trips.shape != (len(zones),) * 2:
        raise InputError(f"demand has shape {trips.shape}, and the graph has {len(zones)} zones")
    if not (is_amount := (trips >= 0) & (trips < np.inf)).all():
        row, column = np.argwhere(~is_amount)[0].tolist()
        origin, destination = graph.zone_ids.at([row, column])
        raise InputError(
            f"the demand from {origin!r} to {destination!r} is {trips[row, column]:g}; it must be 0 or more"
        )
    return np.asarray(trips, np.float64)
