"""Writes a command's table: as CSV or Parquet, as a layer with geometry, and as a map."""

from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import Lines
from fw_tensor.io.writers.records import LAYER_SUFFIXES, Batch, LabelColumn, write_records
from fw_tensor.machine.array_types import Array

PURPOSE = "a layer or a map"


def require_place_on_map(flags: Namespace, graph: Graph) -> None:
    """Before the work, and not after it."""
    if getattr(flags, "map", None) or Path(getattr(flags, "out", None) or "").suffix.lower() in LAYER_SUFFIXES:
        graph.require_layout(PURPOSE)


def _through_vertices(graph: Graph, batches: list[Batch]) -> Lines:
    """A point for a row that names one vertex, and a straight line for one that names two."""
    names = [name for name in ("vertex", "source", "target") if name in batches[0]]
    positions = (np.concatenate([batch[name].positions for batch in batches]) for name in names)  # type: ignore[union-attr]
    return Lines.through(*(graph.require_layout(PURPOSE).points[each] for each in positions))


def _plain(column: Array | LabelColumn) -> Array:
    if not isinstance(column, LabelColumn):
        return column
    return np.asarray(column.labels.as_typed.to_numpy(zero_copy_only=False)[column.positions])


def write_table(
    flags: Namespace,
    suffix: str,
    graph: Graph,
    batches: Iterable[Batch],
    shown: str,
    lines: Callable[[], Lines] | None = None,
) -> None:
    """`shown` is the column that a map shows. `lines` gives the shape of each row, unless its vertices do."""
    if suffix not in LAYER_SUFFIXES and not getattr(flags, "map", None):
        write_records(flags.out, suffix, batches)
        return
    from fw_tensor.geo import frames, maps

    batches = list(batches)
    columns = {name: np.concatenate([_plain(batch[name]) for batch in batches]) for name in batches[0]}
    shapes = lines() if lines else _through_vertices(graph, batches)
    if suffix in LAYER_SUFFIXES:
        frames.write_layer(
            flags.out, frames.frame_of(columns, frames.as_shapes(shapes), graph.require_layout(PURPOSE).crs)
        )
    else:
        write_records(flags.out, suffix, batches)
    if getattr(flags, "map", None):
        maps.draw_map(flags.map, Path(flags.file).name, graph, shapes, shown, columns[shown])


def write_edges(flags: Namespace, suffix: str, graph: Graph, records: Batch, shown: str) -> None:
    write_table(flags, suffix, graph, [records], shown, lambda: graph.entry_lines(PURPOSE))
