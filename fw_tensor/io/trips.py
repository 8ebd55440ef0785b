"""The entries of a demand file, under the file's own names for the zones."""

import os
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, some_of, warn
from fw_tensor.graphs import frames
from fw_tensor.graphs.columns import Column, choose_ends
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.amounts import amount_column, amounts_in
from fw_tensor.io.content import naming_errors, read_bytes, to_utf8
from fw_tensor.io.ends import MOST_TITLES, find_header, require_no_total
from fw_tensor.io.foreign import refuse_foreign
from fw_tensor.io.formats import delimited, numpy_files, open_matrix, parquet, tntp, workbook
from fw_tensor.io.parsing.cells import Cells, looks_numeric
from fw_tensor.io.parsing.header import numeric_columns
from fw_tensor.io.parsing.rows import SPACES, Rows
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike

ROLES = "origin", "destination"


class Choices(NamedTuple):
    """What the caller has settled."""

    source: Column = None
    target: Column = None
    amount: Column = None  # False counts the rows
    lookup: str | None = None


class Trips(NamedTuple):
    """Entries with no amount may be left out."""

    origins: Labels
    destinations: Labels
    rows: Array  # positions in `origins`
    columns: Array
    amounts: Array
    numbering: Literal["named", "none", "no lookup"] = "named"  # "none" for a bare table
    notes: Mapping[str, Any] = MappingProxyType({})  # how the file was understood


Coded = tuple[Labels, Array]  # distinct zones, and which of them each row has
NO_TRIPS = Trips(Labels([]), Labels([]), np.empty(0, int), np.empty(0, int), np.empty(0), notes={"rows": 0})


def _coded(zones: Array) -> Coded:
    distinct, codes = np.unique(zones if zones.dtype.kind != "O" else zones.astype(str), return_inverse=True)
    return Labels(distinct.tolist()), codes


def _coded_cells(cells: Cells, role: str) -> Coded:
    cells.require_filled(role)
    distinct, codes = cells.distinct_cells()
    return distinct.labels(), codes


def _of_pairs(origins: Coded, destinations: Coded, amounts: Array, **notes: Any) -> Trips:
    return Trips(
        origins[0], destinations[0], origins[1], destinations[1], amounts, notes={"rows": len(amounts), **notes}
    )


def _column_notes(names: list[str], ends: tuple[int, int], amount: int | None) -> dict[str, str]:
    source, target, third = (
        names[place] if names and place is not None else f"column {place}" for place in (*ends, amount)
    )
    return {"source": source, "target": target, "amount": "1 for each row" if amount is None else third}


def _of_matrix(origins: Labels, destinations: Labels, amounts: Array) -> Trips:
    if amounts.dtype.kind not in "fiu":
        raise InputTypeError(f"its amounts have dtype {amounts.dtype}; they must be real numbers")
    amounts = np.ma.filled(amounts, 0)
    rows, columns = np.nonzero(amounts)
    return Trips(origins, destinations, rows, columns, amounts[rows, columns].astype(np.float64))


def _of_bare(amounts: Array) -> Trips:
    if amounts.ndim != 2:
        raise InputError(f"it has shape {amounts.shape}, and a demand needs two axes")
    return _of_matrix(Labels(range(len(amounts))), Labels(range(amounts.shape[1])), amounts)._replace(numbering="none")


def _of_list(rows: Rows, names: list[str], choices: Choices) -> Trips:
    width = max(len(names), int(rows.filled.max(initial=0)))
    if names and (is_long := rows.filled > len(names)).any():
        rows.column(len(names)).refuse(is_long, "has the cell {} beyond its header")
    ends = choose_ends(names, width, choices.source, choices.target, choices.amount)
    if not rows:
        return NO_TRIPS
    require_no_total(rows, ends, "trip")
    others = [place for place in range(width) if place not in ends]
    numeric = [place for place in numeric_columns(rows, width) if place in others]
    column = amount_column(names, others, numeric, choices.amount)
    if column is not None and rows.delimiter == SPACES:
        rows.column(column).require_filled("amount")  # a blank cannot be told from a missing end
    amounts = np.ones(len(rows)) if column is None else amounts_in(rows.column(column))
    origins, destinations = (_coded_cells(rows.column(end), role) for end, role in zip(ends, ROLES, strict=True))
    return _of_pairs(origins, destinations, amounts, **_column_notes(names, ends, column))


def _of_labelled(header: Rows, body: Rows) -> Trips:
    has_corner = int(body.filled.max() <= header.filled[0])
    count = int(header.filled[0]) - has_corner
    body.column(count + 1).refuse(body.filled > count + 1, "has the cell {} beyond its header")
    body.column(0).refuse(body.widths <= count, f"begins with {{}}, and lacks some of its {count} amounts")
    destinations = header.cells(np.zeros(count, int), has_corner + np.arange(count))
    rows, places = np.divmod(np.arange(len(body) * count), count)
    amounts = amounts_in(body.cells(rows, places + 1)).reshape(len(body), count)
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


def _is_labelled_table(first: list[str], body: Rows) -> bool:
    """Whether the first row names destinations, and not columns."""
    if not body or not first[0] or body.usual_width == len(first) + 1:
        return bool(body)
    if looks_numeric(first[0]):
        return False
    origins = set(body.column(0).distinct()[0])
    if first[0] not in origins and all(map(looks_numeric, [*first[1:], body.row(0)[0]])):
        return True
    if len(first) > 2 and set(first[1:]) == origins:
        return True
    has_names_down_the_side = len(origins) == len(body) and not any(map(looks_numeric, origins))
    return len(first) > 3 and (has_names_down_the_side or bool(origins & set(first[1:])))


def _of_text(text: bytes, choices: Choices, delimiter: str | None = None) -> Trips:
    if not text.strip():
        return NO_TRIPS
    if tntp.recognises(text) or re.match(rb"(?i)\s*origin\s+\d+\s+\d+\s*:", text):
        origins, destinations, amounts = tntp.read_trips(text)
        return _of_pairs(_coded(np.asarray(origins)), _coded(np.asarray(destinations)), amounts)
    rows = delimited.rows_of(text, delimiter)[0]
    if (header := find_header(rows, choices.source, choices.target, choices.amount)) is not None:
        return _of_list(rows[header + 1 :], rows.row(header), choices)
    rows, names_columns = _without_titles(rows), choices[:3] != (None, None, None)
    first, body = rows.row(0), rows[1:]
    if not names_columns and _is_labelled_table(first, body):
        return _of_labelled(rows[:1], body)
    has_header = not any(map(looks_numeric, first))
    if has_header or names_columns or rows.usual_width == 3:
        return _of_list(body, first, choices) if has_header else _of_list(rows, [], choices)
    rows.require_width(rows.usual_width, f"{rows.usual_width} amounts like the other rows")
    return _of_bare(amounts_in(rows.flat()).reshape(len(rows), -1))


def _of_frame(frame: frames.Frame, choices: Choices) -> Trips:
    ends = choose_ends(frame.names, len(frame.names), choices.source, choices.target, choices.amount)
    if not len(frame.frame):
        return NO_TRIPS
    others = [place for place in range(len(frame.names)) if place not in ends]
    numeric = [place for place in others if frame.numbers(place) is not None]
    origins, destinations = (_coded(frame.vertices(end)) for end in ends)
    column, amounts = amount_column(frame.names, others, numeric, choices.amount), np.ones(len(origins[1]))
    if column is not None:
        if (numbers := frame.numbers(column)) is None:
            raise InputTypeError(f"column {frame.names[column]!r} does not hold numbers")
        amounts = np.where(np.asarray(frame.frame.column(column).is_null()), 0.0, numbers)
    return _of_pairs(origins, destinations, amounts, **_column_notes(frame.names, ends, column))


def _of_open_matrix(data: bytes, choices: Choices) -> Trips:
    matrix, chosen = open_matrix.read_matrix(data, choices.amount, "amount"), []
    for lookups in (matrix.lookups_for(axis, choices.lookup) for axis in (0, 1)):
        if len(lookups) > 1:
            raise InputError(
                f"its zones could be numbered by {some_of(map(repr, lookups), ' or ')}; choose one with lookup"
            )
        chosen.append(lookups[0] if lookups else None)
    trips = _of_matrix(matrix.labels(0, chosen[0]), matrix.labels(1, chosen[1]), matrix.values)
    notes = {"amount": matrix.name, "lookup": " and ".join(dict.fromkeys(filter(None, chosen))) or "none"}
    return trips._replace(numbering="named" if any(chosen) else "no lookup", notes=notes)


def _read(data: bytes, choices: Choices) -> Trips:
    refuse_foreign(data, is_text=False)
    if open_matrix.recognises(data):
        return _of_open_matrix(data, choices)
    if choices.lookup is not None:
        raise InputError("only an Open Matrix file has lookups; leave out lookup=")
    if parquet.recognises(data):
        return _of_frame(frames.Frame(parquet.read_table(data)), choices)
    if numpy_files.recognises_npy(data):
        return _of_bare(numpy_files.array_of(data))
    if workbook.recognises(data):
        return _of_text(workbook.only_sheet(data), choices, ",")
    return _of_text(to_utf8(data, None)[0], choices)


def read_trips(path: PathLike, choices: Choices) -> Trips:
    for name, value in choices._asdict().items():
        if value is True or not isinstance(value, str | None if name == "lookup" else int | np.integer | str | None):
            raise InputTypeError(f"{name} must be a name{' or a number from 0' * (name != 'lookup')}, not {value!r}")
    with naming_errors(path):
        trips = _read(read_bytes(path)[0], choices)
    if trips.notes.get("rows") == 0:
        warn(f"{os.fspath(path)} has no rows, so there is no demand")
    return trips
