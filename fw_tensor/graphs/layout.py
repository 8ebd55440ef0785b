"""Where a graph lies: the coordinates of its vertices, and the shapes of its edges."""

from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from fw_tensor.errors import InputError, InputTypeError
from fw_tensor.machine.array_types import Array

SHAPE = "_shape"  # the hidden column with the number of each entry's line, which so follows every change of the entries
STRAIGHT = -1


class Lines(NamedTuple):
    """The points of one line after another."""

    bounds: Array
    points: Array  # x and y

    @classmethod
    def of(cls, sizes: Array, points: Array) -> "Lines":
        return cls(np.append(0, np.cumsum(sizes, dtype=np.int64)), points)

    @classmethod
    def through(cls, *stops: Array) -> "Lines":
        return cls(len(stops) * np.arange(len(stops[0]) + 1), np.stack(stops, 1).reshape(-1, 2))

    @property
    def sizes(self) -> Array:
        return np.diff(self.bounds)

    def owners(self) -> Array:
        """The line of each point."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def take(self, lines: Array, is_reversed: Array | bool = False) -> "Lines":
        sizes = self.sizes[lines]
        steps = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        firsts = np.where(is_reversed, self.bounds[lines + 1] - 1, self.bounds[lines])
        signs = np.broadcast_to(np.where(is_reversed, -1, 1), len(lines))
        return Lines.of(sizes, self.points[np.repeat(firsts, sizes) + np.repeat(signs, sizes) * steps])


class Layout(NamedTuple):
    points: Array  # x and y of each vertex, or NaN
    crs: str | None = None
    lines: Lines | None = None  # each may run either way

    @classmethod
    def of(cls, x: Any, y: Any, size: int, crs: Any = None) -> "Layout":
        try:
            columns = [np.asarray(values, np.float64) for values in (x, y)]
        except (TypeError, ValueError) as error:
            raise InputTypeError(f"x and y must hold numbers ({error})") from None
        if any(column.shape != (size,) for column in columns) or np.isinf(columns).any():
            raise InputError(f"x and y need a finite number, or NaN, for each of {size:,} vertices")
        return cls(np.stack(columns, 1), crs_text(crs))

    def lines_of(self, tails: Array, heads: Array, shapes: Array | None) -> Lines:
        """For each entry, from its tail to its head."""
        straight = Lines.through(self.points.take(tails, 0), self.points.take(heads, 0))
        if self.lines is None or shapes is None:
            return straight
        both = Lines.of(
            np.append(self.lines.sizes, straight.sizes), np.concatenate([self.lines.points, straight.points])
        )
        chosen = np.where(shapes == STRAIGHT, len(self.lines.sizes) + np.arange(len(tails)), shapes)
        ends, vertices = both.points[[both.bounds[chosen], both.bounds[chosen + 1] - 1]], self.points[[tails, heads]]
        return both.take(chosen, np.abs(ends[::-1] - vertices).sum((0, 2)) < np.abs(ends - vertices).sum((0, 2)))

    @property
    def is_in_degrees(self) -> bool:
        """Where pyproj is not there to say, it is a guess."""
        with suppress(ImportError, RuntimeError):
            return self.crs is not None and bool(import_module("pyproj").CRS(self.crs).is_geographic)
        known = self.points[~np.isnan(self.points).any(1)]
        return self.crs is not None and bool((np.abs(known) <= (360, 90)).all())

    def bearings(self, starts: Array, ends: Array) -> Array:
        """In degrees, anticlockwise from the east."""
        east, north = (ends - starts).T
        if self.is_in_degrees:
            east = ((east + 180) % 360 - 180) * np.cos(np.radians(starts[:, 1]))
        return np.asarray(np.degrees(np.arctan2(north, east)))

    def angles(self, lines: Lines, arriving: Array, leaving: Array) -> Array:
        """Of the turns from the ends of some lines onto the starts of others. Left is positive."""
        ends, starts, points = lines.bounds[arriving + 1] - 1, lines.bounds[leaving], lines.points
        turn = self.bearings(points[starts], points[starts + 1]) - self.bearings(points[ends - 1], points[ends])
        return np.asarray(180 - (180 - turn.round(9)) % 360)


def crs_text(crs: Any) -> str | None:
    if crs is None or isinstance(crs, str):
        return f"EPSG:{crs}" if crs and crs.isdigit() else crs or None
    return str(crs.to_string()) if hasattr(crs, "to_string") else f"EPSG:{crs}"
