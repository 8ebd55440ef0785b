"""The rows of pandas, Polars and Arrow tables."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, did_you_mean, warn
from fw_tensor.graphs import columns as rules
from fw_tensor.graphs import directions
from fw_tensor.graphs.column_pairs import opening_pair, weight_column
from fw_tensor.graphs.edge_rows import DirectionColumn, EdgeRows, as_entries, needs_direction_column
from fw_tensor.graphs.labels import Labels, number_ends, vertex_column, warn_of_spellings
from fw_tensor.machine.array_types import Array


def is_frame(value: Any) -> bool:
    return hasattr(value, "columns") and (hasattr(value, "iloc") or hasattr(value, "__arrow_c_stream__"))


class Frame:
    """The columns of any such table, by their place."""

    def __init__(self, frame: Any) -> None:
        if not is_frame(frame):
            raise InputTypeError(f"frame must be a pandas, Polars or Arrow table, not {type(frame).__name__}")
        self.is_pandas = hasattr(frame, "iloc")
        if not self.is_pandas:
            import pyarrow

            frame = pyarrow.table(frame)
        self.frame = frame
        self.keys: list[Any] = list(frame.columns if self.is_pandas else frame.column_names)
        self.names = list(map(str, self.keys))

    def _column(self, place: int) -> Any:
        if self.is_pandas:
            column = self.frame.iloc[:, place]
            is_coded = hasattr(column, "cat") and not column.isna().any()
            return column.astype(column.cat.categories.dtype) if is_coded else column
        column = self.frame.column(place)
        return column.cast(column.type.value_type) if hasattr(column.type, "index_type") else column

    def missing(self, place: int) -> Array:
        column = self._column(place)
        return np.asarray(column.isna() if self.is_pandas else column.is_null(nan_is_null=True))

    def objects(self, place: int) -> Array:
        column = self._column(place)
        values = column.tolist() if self.is_pandas else column.to_pylist()
        objects = np.fromiter(values, object, len(values))
        objects[self.missing(place)] = None
        return objects

    def numbers(self, place: int) -> Array | None:
        """A copy, in which a missing value is NaN. None if the column holds something else."""
        column, missing = self._column(place), self.missing(place)
        if self.is_pandas:
            dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
            kind = getattr(dtype, "kind", "O")
        else:
            name = str(column.type)
            kind = (
                "f"
                if name.startswith(("float", "double", "half", "decimal"))
                else name[0]
                if name.startswith(("int", "uint", "bool"))
                else ""
            )
            column = column.cast("float64") if name.startswith("decimal") else column
        if kind == "O" and getattr(column.dtype, "name", "") in ("object", "category"):
            return _numbers_among(self.objects(place))
        if kind not in ("i", "u", "f", "b"):
            return None
        if not missing.any():
            return np.array(column.to_numpy(dtype) if self.is_pandas else column.to_numpy())
        return np.array(
            column.to_numpy(np.float64, na_value=np.nan)
            if self.is_pandas
            else column.cast("float64", safe=False).to_numpy()
        )

    def require_filled(self, place: int) -> None:
        if (missing := self.missing(place)).any():
            row = self.frame.index[np.argmax(missing)] if self.is_pandas else np.argmax(missing)
            raise InputError(f"column {self.keys[place]!r} has no value in row {row}")

    def vertices(self, place: int) -> Array:
        self.require_filled(place)
        values = (
            self.numbers(place)
            if getattr(getattr(self._column(place), "dtype", None), "name", "") != "object"
            else None
        )
        values = self.objects(place) if values is None or values.dtype.kind == "b" else values
        return vertex_column(self.names[place], values, floats_are_labels=True)

    def place_of(self, argument: str, key: Hashable) -> int:
        if self.keys.count(key) != 1:
            problem = "names two columns" if key in self.keys else "is not a column"
            raise InputError(f"{argument}={key!r} {problem}; the columns are {self.keys}{did_you_mean(key, self.keys)}")
        return self.keys.index(key)


def _numbers_among(objects: Array) -> Array | None:
    if not all(
        kind is type(None) or (hasattr(kind, "__float__") and not issubclass(kind, str | np.datetime64))
        for kind in set(map(type, objects))
    ):
        return None
    return np.array([np.nan if value is None else value for value in objects], np.float64)


def _direction_column(frame: Frame, places: list[int]) -> DirectionColumn | None:
    found = {}
    for place in places:
        if directions.may_give_directions(name := frame.names[place]):
            texts, codes = np.unique(frame.objects(place).astype(str), return_inverse=True)
            if meanings := directions.directions_of(name, texts.tolist()):
                if None in meanings:
                    unknown = texts[meanings.index(None)].item()
                    raise InputError(f"column {name!r} has the value {unknown!r}, {directions.unknown_direction(name)}")
                found[name] = np.array(meanings, np.int8)[codes]
    directions.require_agreement(list(found), list(found.values()))
    return next((DirectionColumn(*column) for column in found.items()), None)


def edge_rows(
    frame: Frame, source: int, target: int, weight: str | None, directed: bool | None
) -> tuple[EdgeRows, Labels]:
    tails, heads, labels = number_ends(frame.vertices(source), frame.vertices(target))
    warn_of_spellings(labels)
    others = [place for place in range(len(frame.names)) if place not in (source, target)]
    columns, pair, weights = numeric_columns(frame, others), opening_pair(frame.names, weight), None
    if pair and not all(name in columns or frame.missing(frame.names.index(name)).all() for name in pair[:2]):
        pair = None
    if weight is not None and not (pair and weight == pair.there):
        frame.require_filled(place := frame.names.index(weight))
        if (weights := frame.numbers(place)) is None:
            weights = frame.objects(place)
    notes = {"source": frame.names[source], "target": frame.names[target], "weight": weight or "none"}
    pair = pair if pair and set(pair[:2]) & set(columns) else None
    given = _direction_column(frame, others) if needs_direction_column(pair, directed) else None
    rows = as_entries(EdgeRows(tails, heads, weights, True, columns, notes), frame.names, weight, pair, given)
    return rows if directed is None else replace(rows, directed=directed), labels


def numeric_columns(frame: Frame, places: list[int]) -> dict[str, Array]:
    """Those that are not empty."""
    numbers = {frame.names[place]: frame.numbers(place) for place in places}
    return {
        name: values
        for name, values in numbers.items()
        if values is not None and not (len(values) and (values != values).all())
    }


def warn_of_unused_weights(names: list[str], how: str) -> None:
    if likely := rules.likely_weights(names):
        warn(
            f"every edge weighs 1, though the edges have {' and '.join(map(repr, likely))}; "
            f"to use that, {how.format(likely[0])}"
        )


def _find_ends(frame: Frame, source: Hashable, target: Hashable) -> tuple[int | None, int | None]:
    """A default name that is no column is looked for by its meaning."""
    given = [
        None if key == argument and key not in frame.keys else frame.place_of(argument, key)
        for argument, key in (("source", source), ("target", target))
    ]
    return rules.find_ends(frame.names, *given)


def _with_ends(frame: Frame, source: Hashable, target: Hashable) -> tuple[Frame, int, int]:
    """The ends may also be levels of a pandas index, as in the frames of OSMnx."""
    levels = [name for name in frame.frame.index.names if name not in (None, *frame.keys)] if frame.is_pandas else []
    if levels and ({source, target} & {*levels} or None in _find_ends(frame, source, target)):
        frame = Frame(frame.frame.reset_index(levels))
    first, second = _find_ends(frame, source, target)
    if first is None or second is None:
        first, second = frame.place_of("source", source), frame.place_of("target", target)
    return frame, first, second


def _default_weight(frame: Frame, ends: tuple[int, int]) -> str | None:
    if "weight" in frame.keys and not frame.missing(frame.keys.index("weight")).all():
        return "weight"
    filled = list(numeric_columns(frame, [place for place in range(len(frame.names)) if place not in ends]))
    if (pair := opening_pair(frame.names, None)) and pair.there in filled:
        return pair.there
    warn_of_unused_weights(filled, "pass weight={!r}")
    return None


def rows_of_frame(
    table: Any, source: Hashable, target: Hashable, weight: Any, directed: bool | None
) -> tuple[EdgeRows, Labels]:
    frame, first, second = _with_ends(Frame(table), source, target)
    if weight is None or weight is False:
        name = _default_weight(frame, (first, second)) if weight is None else None
    else:
        name = frame.names[
            frame.place_of("weight", weight_column(frame.names, weight) if isinstance(weight, str) else weight)
        ]
    return edge_rows(frame, first, second, name, None if directed is None else bool(directed))


def square_table(table: Any) -> tuple[Array, Labels]:
    """The matrix, with a mask for pandas' and Arrow's missing values, and its labels. Columns may come in any order."""
    frame = Frame(table)
    places, height = list(range(len(frame.names))), len(frame.frame)
    if frame.is_pandas:
        labels = frame.frame.index.tolist()
    else:
        labels = frame.objects(places.pop(0)).tolist() if len(places) == height + 1 else frame.keys
    by_key, by_name = {frame.keys[place]: place for place in places}, {frame.names[place]: place for place in places}
    order = [by_key.get(label, by_name.get(str(label), -1)) for label in labels]
    if sorted(order) != places or height != len(places):
        raise InputError("a DataFrame must have the same labels on rows and columns; for edges, use Graph.from_pandas")
    if (
        frame.is_pandas
        and len(set(frame.frame.dtypes)) <= 1
        and all(isinstance(dtype, np.dtype) for dtype in frame.frame.dtypes)
    ):
        return frame.frame.to_numpy()[:, order], Labels(labels)
    columns = [_masked_column(frame, place) for place in order]
    return np.ma.column_stack(columns), Labels(labels)


def _masked_column(frame: Frame, place: int) -> Array:
    values = frame.numbers(place)
    if values is None:
        raise InputTypeError(f"column {frame.keys[place]!r} does not hold numbers")
    column = frame._column(place)
    is_null = (
        np.asarray(column.is_null())
        if not frame.is_pandas
        else frame.missing(place) & (not isinstance(column.dtype, np.dtype))
    )
    is_marked = values == np.iinfo(values.dtype).max if values.dtype.kind in "iu" else False
    return np.ma.masked_array(values, is_null | is_marked)
