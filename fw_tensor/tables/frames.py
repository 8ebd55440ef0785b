"""pandas, Polars and Arrow tables as a `Table`, or as a square matrix."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, did_you_mean
from fw_tensor.graphs.labels import Labels, vertex_column
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.tables.column_pairs import weight_column
from fw_tensor.tables.names import find_ends
from fw_tensor.tables.table import Table

_ARROW_NUMBERS = "float", "double", "half", "decimal", "int", "uint", "bool"


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "__arrow_c_stream__"))


class Values:
    """A `Column` that is a pandas Series or an Arrow array. `rows` names its rows."""

    def __init__(self, key: Hashable, data: Any, rows: Any) -> None:
        self.key, self.rows, self.is_pandas = key, rows, hasattr(data, "iloc")
        if self.is_pandas and hasattr(data, "cat") and not data.isna().any():
            data = data.astype(data.cat.categories.dtype)
        self.data = data.cast(data.type.value_type) if not self.is_pandas and hasattr(data.type, "index_type") else data

    def __len__(self) -> int:
        return len(self.data)

    def empty(self) -> Array:
        return np.asarray(self.data.isna() if self.is_pandas else self.data.is_null(nan_is_null=True))

    def null(self) -> Array:
        """Of the empty cells, those that are not a NaN which was put there."""
        if self.is_pandas:
            return self.empty() & (not isinstance(self.data.dtype, np.dtype))
        return np.asarray(self.data.is_null())

    @cached_property
    def objects(self) -> Array:
        objects = np.fromiter(self.data.tolist() if self.is_pandas else self.data.to_pylist(), object, len(self))
        objects[self.empty()] = None
        return objects

    @cached_property
    def typed(self) -> Array | None:
        """A copy as numbers, in which a missing value is NaN. None if it holds something else."""
        data, is_whole = self.data, not self.empty().any()
        if not self.is_pandas:
            if not str(data.type).startswith(_ARROW_NUMBERS):
                return None
            is_kept = is_whole and not str(data.type).startswith("decimal")
            return np.array((data if is_kept else data.cast("float64", safe=False)).to_numpy())
        if data.dtype.name in ("object", "category"):
            return numbers_among(self.objects)
        if getattr(dtype := getattr(data.dtype, "numpy_dtype", data.dtype), "kind", "O") not in "iufb":
            return None
        return np.array(data.to_numpy(dtype) if is_whole else data.to_numpy(np.float64, na_value=np.nan))

    def is_numeric(self) -> bool:
        return self.as_column() is not None

    def row_name(self, place: int) -> str:
        return f"row {self.rows[place]}"

    def refuse(self, wrong: Array, complaint: str) -> None:
        if wrong.any():
            place = int(np.argmax(wrong))
            raise InputError(f"{self.row_name(place)} {complaint.replace('{}', repr(self.objects[place]), 1)}")

    def require_filled(self, role: str, advice: str = "") -> None:
        if (empty := self.empty()).any():
            raise InputError(f"column {self.key!r} has no value in row {self.rows[np.argmax(empty)]}{advice}")

    def distinct(self) -> tuple[list[Any], Array]:
        if self.typed is not None:
            values, codes = np.unique(self.typed, return_inverse=True)
            return values.tolist(), codes
        places: dict[str, int] = {}
        codes = np.array([places.setdefault(str(value), len(places)) for value in self.objects], np.int32)
        return list(places), codes

    def ids(self) -> Array:
        is_mixed = self.is_pandas and self.data.dtype.name == "object"
        values = self.objects if is_mixed or self.typed is None or self.typed.dtype.kind == "b" else self.typed
        return vertex_column(str(self.key), values, floats_are_labels=True)

    def numbers(self, role: str, *, takes_nan: bool = False, blank: float | None = None) -> Array:
        if blank is None:
            self.require_filled(role)
        try:
            values = np.array(self.objects, np.float64) if self.typed is None else self.typed
        except (TypeError, ValueError) as error:
            raise InputTypeError(f"column {self.key!r} must hold real numbers: {error}") from error
        return values if blank is None or not self.empty().any() else np.where(self.empty(), blank, values)

    def amounts(self) -> Array:
        return np.where(self.null(), 0.0, self.numbers("amount", blank=np.nan)).astype(np.float64, copy=False)

    def as_column(self) -> Array | None:
        return None if len(self) and self.empty().all() else self.typed

    def as_texts(self) -> Array | None:
        if not set(map(type, self.objects)) <= {str, int, list, type(None)}:  # OSMnx lists the values of a merged edge
            return None
        return np.array(["" if value is None else str(value) for value in self.objects], object)


def numbers_among(objects: Array) -> Array | None:
    kinds = set(map(type, objects)) - {type(None)}
    if not all(hasattr(kind, "__float__") and not issubclass(kind, str | np.datetime64) for kind in kinds):
        return None
    return np.array(objects, np.float64)


class Frame:
    """Any such table. Its `keys` are the names of its columns, which in pandas need not be text."""

    def __init__(self, frame: Any) -> None:
        if not is_frame(frame):
            raise InputTypeError(f"frame must be a pandas, Polars or Arrow table, not {type(frame).__name__}")
        self.is_pandas = hasattr(frame, "iloc")
        if not self.is_pandas:
            import pyarrow

            frame = pyarrow.table(frame)
        self.frame = frame
        self.keys: list[Any] = list(frame.columns if self.is_pandas else frame.column_names)
        self.table = Table(list(map(str, self.keys)), len(self.keys), len(frame), self.values)

    def values(self, place: int, rows: slice = slice(None)) -> Values:
        if self.is_pandas:
            return Values(self.keys[place], self.frame.iloc[rows, place], self.frame.index[rows])
        return Values(self.keys[place], self.frame.column(place)[rows], range(len(self.frame))[rows])

    def place_of(self, argument: str, key: Hashable) -> int:
        key = weight_column(self.table.names, key) if argument == "weight" and isinstance(key, str) else key
        if self.keys.count(key) != 1:
            problem = "names two columns" if key in self.keys else "is not a column"
            raise InputError(f"{argument}={key!r} {problem}; the columns are {self.keys}{did_you_mean(key, self.keys)}")
        return self.keys.index(key)

    def _find_ends(self, source: Hashable, target: Hashable) -> tuple[int | None, int | None]:
        """A default name that is no column is looked for by its meaning."""
        given = [
            None if key == argument and key not in self.keys else self.place_of(argument, key)
            for argument, key in (("source", source), ("target", target))
        ]
        return find_ends(self.table.names, *given)

    def with_ends(self, source: Hashable, target: Hashable) -> tuple["Frame", int, int]:
        """The ends may also be levels of a pandas index, as in the frames of OSMnx."""
        levels = [name for name in self.frame.index.names if name not in (None, *self.keys)] if self.is_pandas else []
        if levels and ({source, target} & {*levels} or None in self._find_ends(source, target)):
            return Frame(self.frame.reset_index(levels)).with_ends(source, target)
        first, second = self._find_ends(source, target)
        if first is None or second is None:
            return self, self.place_of("source", source), self.place_of("target", target)
        return self, first, second

    def as_matrix(self, order: list[int]) -> Array:
        """Those columns, with a mask for pandas' and Arrow's missing values."""
        dtypes = set(self.frame.dtypes) if self.is_pandas else {None}
        if len(dtypes) <= 1 and all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return np.asarray(self.frame.to_numpy()[:, order])
        return np.ma.column_stack([_masked(self.values(place)) for place in order])


def _masked(column: Values) -> Array:
    if (values := column.typed) is None:
        raise InputTypeError(f"column {column.key!r} does not hold numbers")
    is_marked = values == np.iinfo(values.dtype).max if values.dtype.kind in "iu" else False
    return np.ma.masked_array(values, column.null() | is_marked)


def square_table(table: Any) -> tuple[Array, Labels]:
    """The matrix and its labels. Columns may come in any order."""
    frame = Frame(table)
    places, height = list(range(len(frame.keys))), len(frame.frame)
    if frame.is_pandas:
        labels = frame.frame.index.tolist()
    else:
        labels = frame.values(places.pop(0)).objects.tolist() if len(places) == height + 1 else frame.keys
    by_key = {key: place for place in places for key in (str(frame.keys[place]), frame.keys[place])}
    order = [by_key.get(label, by_key.get(str(label), -1)) for label in labels]
    if sorted(order) != places or height != len(places):
        raise InputError("a DataFrame must have the same labels on rows and columns; for edges, use Graph.from_pandas")
    return frame.as_matrix(order), Labels(labels)
