"""`read_demand`: how much travels from each source to each target."""

import os
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, LabelError, did_you_mean, require_choice
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.matching import places_among
from fw_tensor.io.trips import Choices, Trips, read_trips
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory
from fw_tensor.tables.cells import Marks
from fw_tensor.tables.files import Spelling
from fw_tensor.tables.names import Choice


def _counts_from_one(count: int, labels: Labels) -> bool:
    return 0 not in labels and all(zone in labels for zone in range(1, count + 1))


def _with_zones_named(trips: Trips, sources: Labels, targets: Labels) -> Trips:
    """A table with no labels goes by position. So does an Open Matrix, unless the zones count from 1 as its own do."""
    shape, given = (len(sources), len(targets)), (len(trips.origins), len(trips.destinations))
    if trips.numbering == "named":
        return trips
    if trips.numbering == "no lookup" and all(map(_counts_from_one, given, (sources, targets))):
        return trips
    if given != shape:
        lacks = "no labels" if trips.numbering == "none" else "no lookup"
        raise InputError(f"it has shape {given} and {lacks}, for {shape[0]} sources by {shape[1]} targets")
    return trips._replace(origins=sources, destinations=targets)


def _places(zones: Labels, used: Array, labels: Labels, role: str, argument: str) -> Array:
    places = places_among(zones, labels)[used]
    if (places < 0).any():
        zone = zones[int(used[np.argmin(places >= 0)])]
        hint = did_you_mean(zone, labels[:50_000]) or f", which are {labels!r}"
        raise LabelError(f"the {role} {zone!r} is not among the {argument}{hint}")
    return places


def demand_entries(path: PathLike, trips: Trips, sources: Labels, targets: Labels) -> tuple[Array, Array, Array]:
    """Rows, columns and amounts. An entry of no amount adds nothing, whatever zones it names."""
    with naming_errors(path):
        trips = _with_zones_named(trips, sources, targets)
        if not np.isfinite(trips.amounts).all():
            entry = int(np.argmin(np.isfinite(trips.amounts)))
            origin, destination = trips.origins[int(trips.rows[entry])], trips.destinations[int(trips.columns[entry])]
            raise InputError(
                f"the demand from {origin!r} to {destination!r} is {trips.amounts[entry]}, which is no amount"
            )
        counted = slice(None) if trips.amounts.all() else np.flatnonzero(trips.amounts)
        rows = _places(trips.origins, trips.rows[counted], sources, "origin", "sources")
        columns = _places(trips.destinations, trips.columns[counted], targets, "destination", "targets")
    return rows, columns, trips.amounts[counted]


def demand_matrix(path: PathLike, sources: Labels, targets: Labels, choices: Choices, spelling: Spelling) -> Array:
    require_memory(8 * len(sources) * len(targets), "the demand", "give fewer sources or targets")
    trips = read_trips(path, choices, spelling)
    rows, columns, amounts = demand_entries(path, trips, sources, targets)
    demand = np.zeros((len(sources), len(targets)))
    np.add.at(demand.reshape(-1), rows.astype(np.int64) * len(targets) + columns, amounts)
    return demand


def _as_labels(argument: str, labels: Any) -> Labels:
    if isinstance(labels, str | Graph) or not hasattr(labels, "__iter__"):
        raise InputTypeError(f"{argument} must be a sequence of labels, such as graph.zone_ids or result.{argument}")
    return (
        labels if isinstance(labels, Labels) else Labels(labels.tolist() if hasattr(labels, "tolist") else list(labels))
    )


@guarded
def read_demand(
    path: PathLike,
    sources: Any,
    targets: Any,
    *,
    source: Choice = None,
    target: Choice = None,
    amount: Choice = None,
    lookup: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Array:
    """Read a TNTP trip table, a list of pairs or of single trips, a labelled table, or an Open Matrix file.

    Parameters
    ----------
    path : str or path
        The file, or "-" for standard input.
    sources, targets : sequence
        The labels of the rows and of the columns, or a graph's `zone_ids`.
    source, target, amount : str or int, optional
        Columns, by name or by number from 0. `amount=False` counts each row as one trip. In an Open Matrix file,
        `amount` names the matrix.
    lookup : str, optional
        The zone numbers of an Open Matrix file that has several.
    decimal : {".", ","}, optional
        The decimal mark, where a number such as 1,200 leaves it open.
    encoding : str, optional
        The code page of a text that is not UTF-8.

    Returns
    -------
    numpy.ndarray
        Sources by targets. Pairs that are given twice add up.

    Raises
    ------
    InputError
        If the file could mean two things, or names a zone that is not among the labels.

    Examples
    --------
    >>> float(read_demand("examples/town_trips.csv", [1, 2, 3], [1, 2, 3]).sum()) > 0
    True
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's path, not {type(path).__name__}")
    require_choice("decimal", decimal, [None, ".", ","])
    sources, targets = _as_labels("sources", sources), _as_labels("targets", targets)
    return demand_matrix(
        path, sources, targets, Choices(source, target, amount, lookup), Spelling(encoding, Marks(decimal))
    )
