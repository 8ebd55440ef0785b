"""Python's own rows and columns as a `Table`."""

from collections.abc import Iterable, Mapping
from itertools import zip_longest
from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import vertex_column
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.tables.frames import Values, numbers_among
from fw_tensor.tables.table import Table


class Listed(Values):
    """A `Column` that is an array or a sequence. None and NaN are its empty cells."""

    def __init__(self, data: Any, key: Any = "") -> None:
        self.data = np.asarray(data) if hasattr(data, "__array__") else np.fromiter(data, object)
        self.key, self.rows, self.is_pandas = key, range(len(self.data)), False

    def empty(self) -> Array:
        if self.data.dtype == object:
            return np.array([value is None or value != value for value in self.data.tolist()], bool)
        return np.asarray(self.data != self.data)

    null = empty

    @cached_property
    def objects(self) -> Array:
        objects = self.data.astype(object)
        objects[self.empty()] = None
        return objects

    @cached_property
    def typed(self) -> Array | None:
        return self.data if self.data.dtype.kind in "iufb" else numbers_among(self.objects)

    def ids(self) -> Array:
        return vertex_column(str(self.key), self.data, floats_are_labels=True)

    def distinct(self) -> tuple[list[Any], Array]:
        if self.data.dtype != object:
            values, codes = np.unique(self.data, return_inverse=True)
            return values.tolist(), codes
        places: dict[Any, int] = {}
        codes = np.array([places.setdefault(value, len(places)) for value in self.data.tolist()], np.int32)
        return list(places), codes


def _table(names: list[str], columns: list[Array]) -> Table:
    def cells_of(place: int, rows: slice) -> Listed:
        return Listed(columns[place][rows], names[place] if names else place)

    return Table(names, len(columns), len(columns[0]) if columns else 0, cells_of)


def table_of_columns(columns: Mapping[Any, Any]) -> Table:
    if not all(isinstance(values, Iterable) and not isinstance(values, str) for values in columns.values()):
        raise InputError("a mapping of columns needs a sequence under each name")
    arrays = [Listed(values).data for values in columns.values()]
    if len({len(values) for values in arrays}) > 1:
        raise InputError(f"the columns differ in length: {dict(zip(columns, map(len, arrays), strict=True))}")
    return _table(list(map(str, columns)), arrays)


def table_of_rows(rows: Any) -> Table:
    """A short row ends in empty cells. Rows that are mappings name the columns."""
    if hasattr(rows, "__array__") and np.ndim(rows) == 2:
        return _table([], list(np.asarray(rows).T))
    rows = list(rows)
    if rows and all(isinstance(row, Mapping) for row in rows):
        return table_of_columns({name: [row.get(name) for row in rows] for name in {k: 0 for row in rows for k in row}})
    for number, row in enumerate(rows):
        if isinstance(row, str) or not isinstance(row, Iterable):
            raise InputError(f"row {number} is {row!r}, which is no sequence of cells")
    return _table([], [np.fromiter(cells, object) for cells in zip_longest(*rows)])
