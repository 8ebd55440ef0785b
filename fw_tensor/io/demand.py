"""`read_demand`: how much travels from each source to each target."""

import os
import re
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, LabelError, did_you_mean
from fw_tensor.graphs import columns as rules
from fw_tensor.graphs import frames
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.content import naming_errors, read_bytes, to_utf8
from fw_tensor.io.foreign import refuse_foreign
from fw_tensor.io.formats import delimited, numpy_files, open_matrix, parquet, tntp, workbook
from fw_tensor.io.options import Options
from fw_tensor.io.parsing.cells import Cells, looks_numeric
from fw_tensor.io.parsing.header import choose_ends, names_ends
from fw_tensor.io.parsing.rows import SPACES, Rows
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory

AMOUNT_WORDS = {"amount", "demand", "trips", "total", "flow", "volume", "count", "value", "weight", "vehicles"}
MOST_TITLES = 5


class Trips(NamedTuple):
    """Entries of a file. Those with no amount may be left out. A bare table has no labels."""

    origins: Labels
    destinations: Labels
    rows: Array  # positions in `origins`
    columns: Array
    amounts: Array
    is_bare: bool = False


def _distinct(zones: Labels) -> tuple[Labels, Array]:
    values = np.asarray(zones)
    distinct, codes = np.unique(values if values.dtype.kind != "O" else values.astype(str), return_inverse=True)
    return Labels(distinct.tolist()), codes


def _of_pairs(origins: Labels, destinations: Labels, amounts: Array) -> Trips:
    (origins, rows), (destinations, columns) = _distinct(origins), _distinct(destinations)
    return Trips(origins, destinations, rows, columns, amounts)


def _of_matrix(origins: Labels, destinations: Labels, amounts: Array) -> Trips:
    if amounts.dtype.kind not in "fiu":
        raise InputTypeError(f"its amounts have dtype {amounts.dtype}; they must be real numbers")
    amounts = np.ma.filled(amounts, 0)
    rows, columns = np.nonzero(amounts)
    return Trips(origins, destinations, rows, columns, amounts[rows, columns].astype(np.float64))


def _of_bare(amounts: Array) -> Trips:
    if amounts.ndim != 2:
        raise InputError(f"it has shape {amounts.shape}, and a demand needs two axes")
    return _of_matrix(Labels(range(len(amounts))), Labels(range(amounts.shape[1])), amounts)._replace(is_bare=True)


def _amount_column(names: list[str], others: list[int], wanted: str | int | None) -> int:
    if wanted is not None:
        return rules.find_column("amount", wanted, names, len(others) + 2)
    named = [place for place in others if place < len(names) and set(rules.words_of(names[place])) & AMOUNT_WORDS]
    if len(candidates := named or others) != 1:
        shown = " or ".join(repr(names[place]) if place < len(names) else f"column {place}" for place in candidates[:8])
        raise InputError(
            f"the amount could be {shown}; choose one with amount" if shown else "it has no column of amounts"
        )
    return candidates[0]


def _amounts(cells: Cells) -> Array:
    """A blank or a dash in a table is no demand."""
    is_given, amounts = ~(cells.empty() | cells.matching("[-–—]")), np.zeros(len(cells))  # noqa: RUF001
    amounts[is_given] = cells.only(is_given).numbers("amount", takes_nan=True)
    return amounts


def _of_list(rows: Rows, names: list[str], amount: str | int | None) -> Trips:
    width = max(len(names), int(rows.filled.max(initial=0)))
    if names:
        rows.column(len(names)).refuse(rows.filled > len(names), "has the cell {} beyond its header")
    ends = choose_ends(names, width, Options())
    column = _amount_column(names, [place for place in range(width) if place not in ends], amount)
    origins, destinations = rows.columns(ends)
    origins.require_filled("origin")
    destinations.require_filled("destination")
    return _of_pairs(origins.labels(), destinations.labels(), rows.column(column).numbers("amount", takes_nan=True))


def _of_labelled(header: Rows, body: Rows) -> Trips:
    has_corner = int(body.filled.max() <= header.filled[0])
    count = int(header.filled[0]) - has_corner
    body.column(count + 1).refuse(body.filled > count + 1, "has the cell {} beyond its header")
    body.column(0).refuse(body.widths <= count, f"begins with {{}}, and lacks some of its {count} amounts")
    destinations = header.cells(np.zeros(count, int), has_corner + np.arange(count))
    rows, places = np.divmod(np.arange(len(body) * count), count)
    amounts = _amounts(body.cells(rows, places + 1)).reshape(len(body), count)
    return _of_matrix(body.column(0).labels(), destinations.labels(), amounts)


def _without_titles(rows: Rows) -> Rows:
    """A title has fewer cells than the rows below it. A header may lack only its corner."""
    is_title = rows.filled[:MOST_TITLES] < max(rows[-MOST_TITLES:].usual_width - 1, 2)
    if rows.delimiter == SPACES:
        last_cells = [rows.row(number)[-1] for number in range(len(is_title))]
        is_title |= [
            not (looks_numeric(cell) or number + 1 == len(rows) or looks_numeric(rows.row(number + 1)[-1]))
            for number, cell in enumerate(last_cells)
        ]
    return rows[int(np.argmin(is_title)) :]


def _of_text(text: bytes, amount: str | int | None, delimiter: str | None = None) -> Trips:
    if tntp.recognises(text) or re.match(rb"(?i)\s*origin\s+\d+\s+\d+\s*:", text):
        return _of_pairs(*tntp.read_trips(text))
    rows = _without_titles(delimited.rows_of(text, delimiter)[0])
    first, body = rows.row(0), rows[1:]
    if names_ends(first):
        return _of_list(body, first, amount)
    origins = set(body.column(0).tolist())
    lacks_corner = body.usual_width == len(first) + 1
    has_text_corner = not looks_numeric(first[0]) and first[0] not in origins and all(map(looks_numeric, first[1:]))
    repeats_origins = len(first) > 2 and set(first[1:]) == origins and not looks_numeric(first[0])
    is_wide = len(first) > 3 and not looks_numeric(first[0]) and amount is None
    if body and (
        not first[0]
        or lacks_corner
        or repeats_origins
        or is_wide
        or (has_text_corner and looks_numeric(body.row(0)[0]))
    ):
        return _of_labelled(rows[:1], body)
    if rows.usual_width == 3 or amount is not None:
        has_header = not looks_numeric(first[-1])
        return _of_list(rows[int(has_header) :], first if has_header else [], amount)
    rows.require_width(rows.usual_width, f"{rows.usual_width} amounts like the other rows")
    return _of_bare(_amounts(rows.flat()).reshape(len(rows), -1))


def _of_frame(frame: frames.Frame, amount: str | int | None) -> Trips:
    ends = choose_ends(frame.names, len(frame.names), Options())
    column = _amount_column(frame.names, [place for place in range(len(frame.names)) if place not in ends], amount)
    if (amounts := frame.numbers(column)) is None:
        raise InputTypeError(f"column {frame.names[column]!r} does not hold numbers")
    origins, destinations = (Labels(frame.vertices(end).tolist()) for end in ends)
    return _of_pairs(origins, destinations, amounts.astype(np.float64))


def read_trips(path: PathLike, amount: str | int | None) -> Trips:
    with naming_errors(path):
        data, _ = read_bytes(path)
        refuse_foreign(data, is_text=False)
        if open_matrix.recognises(data):
            _, amounts, origins, destinations = open_matrix.read_matrix(data, amount, "amount")
            return _of_matrix(origins, destinations, amounts)
        if parquet.recognises(data):
            return _of_frame(frames.Frame(parquet.read_table(data)), amount)
        if numpy_files.recognises_npy(data):
            return _of_bare(numpy_files.array_of(data))
        if workbook.recognises(data):
            return _of_text(workbook.only_sheet(data), amount, ",")
        return _of_text(to_utf8(data, None)[0], amount)


def _places(zones: Labels, used: Array, labels: Labels, role: str, argument: str) -> Array:
    """A file may name a zone in text where the graph has a number, or the other way round."""
    places = np.array([labels.position(zone) if zone in labels else -1 for zone in zones], int)
    if (places < 0).any():
        by_text = {str(label): place for place, label in reversed(list(enumerate(labels)))}
        places = np.where(places < 0, [by_text.get(str(zone), -1) for zone in zones], places)
    if (is_unknown := places[used] < 0).any():
        zone = zones[int(used[np.argmax(is_unknown)])]
        hint = did_you_mean(zone, labels[:50_000]) or f", which are {labels!r}"
        raise LabelError(f"the {role} {zone!r} is not among the {argument}{hint}")
    return np.asarray(places[used])


def demand_between(path: PathLike, trips: Trips, sources: Labels, targets: Labels) -> Any:
    """A CSR array, in which pairs that were given twice are added up."""
    from scipy.sparse import csr_array

    shape = len(sources), len(targets)
    with naming_errors(path):
        if trips.is_bare:
            if (given := (len(trips.origins), len(trips.destinations))) != shape:
                raise InputError(f"it has shape {given} and no labels, for {shape[0]} sources by {shape[1]} targets")
            trips = trips._replace(origins=sources, destinations=targets)
        if not np.isfinite(trips.amounts).all():
            entry = int(np.argmin(np.isfinite(trips.amounts)))
            origin, destination = trips.origins[int(trips.rows[entry])], trips.destinations[int(trips.columns[entry])]
            raise InputError(
                f"the demand from {origin!r} to {destination!r} is {trips.amounts[entry]}, which is no amount"
            )
        rows = _places(trips.origins, trips.rows, sources, "origin", "sources")
        columns = _places(trips.destinations, trips.columns, targets, "destination", "targets")
    return csr_array((trips.amounts, (rows, columns)), shape)


def _as_labels(argument: str, labels: Any) -> Labels:
    if isinstance(labels, str | Graph) or not hasattr(labels, "__iter__"):
        raise InputTypeError(f"{argument} must be a sequence of labels, such as graph.zones or result.{argument}")
    return (
        labels if isinstance(labels, Labels) else Labels(labels.tolist() if hasattr(labels, "tolist") else list(labels))
    )


@guarded
def read_demand(path: PathLike, sources: Any, targets: Any, *, amount: str | int | None = None) -> Array:
    """An array of sources by targets, which are labels. Pairs that are given twice add up.

    The file is a TNTP trip table, a list of origin, destination and amount, a labelled table, or an Open
    Matrix file. `amount` names the column or the matrix, where there are several.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"path must be a file's path, not {type(path).__name__}")
    sources, targets = _as_labels("sources", sources), _as_labels("targets", targets)
    require_memory(8 * len(sources) * len(targets), "the demand", "give fewer sources or targets")
    return np.asarray(demand_between(path, read_trips(path, amount), sources, targets).toarray())
