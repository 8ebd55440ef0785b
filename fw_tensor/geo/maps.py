"""A map of an answer, over the graph's streets in grey."""

from pathlib import Path
from typing import Any

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Lines
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, atomic_write

MOST_SHAPES, MOST_PAIRS = 100_000, 200
INCHES = 9


def _draw_answer(axes: Any, lines: Lines, values: Array, *, as_areas: bool) -> Any:
    from matplotlib.collections import LineCollection, PolyCollection

    shown = np.flatnonzero(np.isfinite(values) & (lines.sizes > 0))
    shown = shown[:: len(shown) // MOST_SHAPES + 1]
    shown = shown[np.argsort(values[shown] * (-1 if as_areas else 1), kind="stable")]  # the telling ones lie on top
    lines, values = lines.take(shown), values[shown]
    if (lines.sizes == 1).all():
        return axes.scatter(
            *lines.points.T, float(np.clip(20_000 / max(len(values), 1), 2, 40)), values, linewidths=0, zorder=2
        )
    parts = np.split(lines.points, lines.bounds[1:-1])
    if as_areas:
        return axes.add_collection(
            PolyCollection(parts, array=values, cmap="YlGnBu_r", edgecolors="white", linewidths=0.6, zorder=0)
        )
    return axes.add_collection(
        LineCollection(parts, array=values, linewidths=float(np.clip(60 / len(values) ** 0.5, 0.8, 3)), zorder=2)
    )


def draw_map(
    path: PathLike, title: str, graph: Graph, lines: Lines, name: str, values: Array, *, as_areas: bool = False
) -> None:
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    layout, streets = graph.require_layout("a map"), graph.without_places.entry_lines("a map")
    stretch = 1 / np.cos(np.radians(np.nanmean(layout.points[:, 1]))) if layout.is_in_degrees else 1
    width, height = (np.nanmax(layout.points, 0) - np.nanmin(layout.points, 0)) * (1, stretch)
    if name == "distance" and (lines.sizes == 2).all() and len(values) > MOST_PAIRS:  # they would hide each other
        starts, start_of = np.unique(lines.points[::2], axis=0, return_inverse=True)
        np.minimum.at(least := np.full(len(starts), np.inf), start_of, np.where(values > 0, values, np.inf))
        lines, name, values = Lines.through(starts), "distance to the nearest target", least
    with rc_context({"text.parse_math": False}):
        figure = Figure((INCHES * np.clip(width / (height or 1), 0.5, 1.5) + 1, INCHES), dpi=120, layout="constrained")
        axes = figure.subplots()
        axes.plot(*np.insert(streets.points, streets.bounds[1:], np.nan, 0).T, color="#9a9a9a", linewidth=0.4, zorder=1)
        drawn = _draw_answer(axes, lines, np.asarray(values, np.float64), as_areas=as_areas)
        figure.colorbar(drawn, ax=axes, label=name, shrink=0.6)
        axes.set(aspect=stretch, title=title)
        axes.set_axis_off()
        with atomic_write(path) as stream:
            figure.savefig(stream, format=Path(path).suffix[1:].lower())
