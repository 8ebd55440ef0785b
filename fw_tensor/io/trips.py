"""The entries of a demand file, under the file's own names for the zones."""

import os
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, some_of, warn
from fw_tensor.graphs.labels import Labels
from fw_tensor.io.foreign import refuse_foreign
from fw_tensor.io.formats import numpy_files, open_matrix, tntp
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.content import naming_errors, read_bytes
from fw_tensor.machine.files import PathLike
from fw_tensor.tables import roles
from fw_tensor.tables.cells import looks_numeric
from fw_tensor.tables.files import MOST_TITLES, Spelling, coded, find_header, open_table, under_header
from fw_tensor.tables.names import Choice, is_total
from fw_tensor.tables.rows import SPACES, Rows
from fw_tensor.tables.table import Table

ROLES = "origin", "destination"


class Choices(NamedTuple):
    """What the caller has settled."""

    source: Choice = None
    target: Choice = None
    amount: Choice = None  # False counts the rows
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


NO_TRIPS = Trips(Labels([]), Labels([]), np.empty(0, int), np.empty(0, int), np.empty(0), notes={"rows": 0})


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


def _of_list(table: Table, choices: Choices, *, blanks_shift: bool = False) -> Trips:
    """Where a run of spaces parts the cells, a blank amount cannot be told from a missing end."""
    asked = None if choices.amount is None or choices.amount is False else table.place_of("amount", choices.amount)
    ends = roles.choose_ends(table, choices.source, choices.target, asked, of_trips=True)
    if not table.height:
        return NO_TRIPS
    table.require_no_total(ends, "trip")
    column = roles.choose_amount(table, ends) if choices.amount is None else asked
    if column is not None and blanks_shift:
        table[column].require_filled("amount")
    if column is not None and table.sample(column).empty().all():
        warn(f"every amount in {table.name_of(column)!r} is blank, so there is no demand; choose another with amount=")
    amounts = np.ones(table.height) if column is None else table[column].amounts()
    (origins, rows), (destinations, columns) = (coded(table[end], role) for end, role in zip(ends, ROLES, strict=True))
    notes = {"rows": table.height, "source": table.name_of(ends[0]), "target": table.name_of(ends[1])}
    notes["amount"] = "1 for each row" if column is None else table.name_of(column)
    return Trips(origins, destinations, rows, columns, amounts, notes=notes)


def _of_tntp(text: bytes) -> Trips:
    *ends, amounts = tntp.read_trips(text)
    (origins, rows), (destinations, columns) = (np.unique(np.asarray(zones), return_inverse=True) for zones in ends)
    return Trips(Labels(origins), Labels(destinations), rows, columns, amounts, notes={"rows": len(amounts)})


def _of_labelled(header: Rows, body: Rows) -> Trips:
    has_corner = int(body.filled.max() <= header.filled[0])
    count = int(header.filled[0]) - has_corner
    if is_total(body.row(len(body) - 1)[0]):
        raise InputError(f"line {body.lines[-1]} is a row of totals; remove it, and any column of totals")
    body.column(count + 1).refuse(body.filled > count + 1, "has the cell {} beyond its header")
    body.column(0).refuse(body.widths <= count, f"begins with {{}}, and lacks some of its {count} amounts")
    destinations = header.cells(np.zeros(count, int), has_corner + np.arange(count))
    rows, places = np.divmod(np.arange(len(body) * count), count)
    amounts = body.cells(rows, places + 1).amounts().reshape(len(body), count)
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


def _of_rows(rows: Rows, choices: Choices) -> Trips:
    if (header := find_header(rows, *choices[:3])) is None:
        rows, names_columns = _without_titles(rows), choices[:3] != (None, None, None)
        first, body = rows.row(0), rows[1:]
        if not names_columns and _is_labelled_table(first, body):
            return _of_labelled(rows[:1], body)
        is_above_ids = body and not any(map(looks_numeric, first[:2])) and all(map(looks_numeric, body.row(0)[:2]))
        header = 0 if is_above_ids or not any(map(looks_numeric, first)) else None
        if header is None and not names_columns and rows.usual_width != 3:
            rows.require_width(rows.usual_width, f"{rows.usual_width} amounts like the other rows")
            return _of_bare(rows.flat().amounts().reshape(len(rows), -1))
    return _of_list(under_header(rows, header), choices, blanks_shift=rows.delimiter == SPACES)


def _of_open_matrix(data: bytes, choices: Choices) -> Trips:
    matrix, chosen = open_matrix.read_matrix(data, choices.amount, "amount"), []
    for lookups in (matrix.lookups_for(axis, choices.lookup) for axis in (0, 1)):
        if len(lookups) > 1:
            raise InputError(
                f"its zones could be numbered by {some_of(map(repr, lookups), ' or ')}; choose one with lookup="
            )
        chosen.append(lookups[0] if lookups else None)
    trips = _of_matrix(matrix.labels(0, chosen[0]), matrix.labels(1, chosen[1]), matrix.values)
    notes = {"amount": matrix.name, "lookup": " and ".join(dict.fromkeys(filter(None, chosen))) or "none"}
    return trips._replace(numbering="named" if any(chosen) else "no lookup", notes=notes)


def _read(data: bytes, choices: Choices, spelling: Spelling) -> Trips:
    refuse_foreign(data, is_text=False)
    if open_matrix.recognises(data):
        return _of_open_matrix(data, choices)
    if choices.lookup is not None:
        raise InputError("only an Open Matrix file has lookups; leave out lookup=")
    if numpy_files.recognises_npy(data):
        return _of_bare(numpy_files.array_of(data))
    if (text := spelling.text_of(data)) is not None:
        if not text.strip():
            return NO_TRIPS
        text = tntp.plain_table(text)
        if tntp.recognises(text) or re.match(rb"(?i)\s*origin\s+\d+\s+\d+\s*:", text):
            return _of_tntp(text)
    found = open_table(data, text, spelling)
    return _of_list(found, choices) if isinstance(found, Table) else _of_rows(found, choices)


def read_trips(path: PathLike, choices: Choices, spelling: Spelling) -> Trips:
    for name, value in choices._asdict().items():
        if value is True or not isinstance(value, str | None if name == "lookup" else int | np.integer | str | None):
            raise InputTypeError(f"{name} must be a name{' or a number from 0' * (name != 'lookup')}, not {value!r}")
    with naming_errors(path):
        trips = _read(read_bytes(path)[0], choices, spelling)
    if trips.notes.get("rows") == 0:
        warn(f"{os.fspath(path)} has no rows, so there is no demand")
    return trips
