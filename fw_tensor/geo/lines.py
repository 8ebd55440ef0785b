"""A graph from a table of lines. They meet at the ids of their ends, or else wherever they have a point in common."""

from dataclasses import replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, warn
from fw_tensor.geo.ground import Ground, geo_library
from fw_tensor.graphs.adjacency import pair_keys
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.layout import SHAPE, STRAIGHT, Layout, Lines
from fw_tensor.io.layers import geometry_column
from fw_tensor.io.options import Options, graph_with_options, noted
from fw_tensor.machine.array_types import Array
from fw_tensor.tables.column_pairs import column_pairs
from fw_tensor.tables.edges import edge_rows
from fw_tensor.tables.files import positions_in
from fw_tensor.tables.listed import Listed
from fw_tensor.tables.names import find_ends, likely_weights
from fw_tensor.tables.roles import asked_weight
from fw_tensor.tables.table import Column, Table

LENGTH = "length"
MOSTLY = 0.9


def _lines_in(shapes: Array, *, in_parts: bool) -> tuple[Lines, Array]:
    """Those that have two different points, with no point twice in a row, and the row of each."""
    shapely = geo_library("shapely")
    kinds, rows = shapely.get_type_id(shapes), np.arange(len(shapes))
    if len(others := np.flatnonzero(~np.isin(kinds, [-1, 1, 2, 5]) & ~shapely.is_empty(shapes))):
        raise InputError(
            f"row {others[0]} is a {shapes[others[0]].geom_type}, and a network needs lines; choose another with layer="
        )
    if (is_multiple := kinds == shapely.GeometryType.MULTILINESTRING).any():
        shapes = np.where(is_multiple, shapely.line_merge(np.where(is_multiple, shapes, None), directed=True), shapes)  # type: ignore[call-overload]
        shapes, rows = shapely.get_parts(shapes, return_index=True) if in_parts else (shapes, rows)
    points, owners = shapely.get_coordinates(shapes, return_index=True)
    if not (is_finite := np.isfinite(points).all(1)).all():
        raise InputError(
            f"row {rows[owners[np.argmin(is_finite)]]} has a point that is not a number; mend or remove it"
        )
    is_new = np.ones(len(points), bool)
    is_new[1:] = (np.diff(owners) != 0) | (np.diff(points @ [1, 1j]) != 0)
    sizes = np.bincount(owners[is_new], minlength=len(rows))
    return Lines.of(sizes[sizes > 1], points[is_new & (sizes > 1)[owners]]), rows[sizes > 1]


def _cut_at_junctions(lines: Lines) -> tuple[Lines, Array, Array, Array]:
    """The pieces, the line of each, the vertices at its two ends, and where the vertices are."""
    spots, spot_of, uses = np.unique(lines.points @ [1, 1j], return_inverse=True, return_counts=True)
    is_junction, owners = uses[spot_of] > 1, lines.owners()
    is_junction[lines.bounds[:-1]] = is_junction[lines.bounds[1:] - 1] = True
    cuts = np.flatnonzero(is_junction)
    ends = np.stack([cuts[:-1], cuts[1:]])[:, np.diff(owners[cuts]) == 0]
    sizes, (used, vertices) = ends[1] - ends[0] + 1, np.unique(spot_of[ends], return_inverse=True)
    points = lines.points[np.arange(sizes.sum()) + np.repeat(ends[0] - np.cumsum(sizes) + sizes, sizes)]
    return (
        Lines.of(sizes, points),
        owners[ends[0]],
        vertices.reshape(2, -1),
        np.stack([spots[used].real, spots[used].imag], 1),
    )


def _where_lines_end(lines: Lines, ends: Array, size: int) -> Array:
    """The point of each vertex. A line may be drawn backwards, so the point that most of its lines share counts."""
    spots, spot_of = np.unique(lines.points[[lines.bounds[:-1], lines.bounds[1:] - 1]] @ [1, 1j], return_inverse=True)
    spot_of, chosen = spot_of.reshape(2, -1), np.full(size, len(spots))
    offers, offer_of = np.unique(
        pair_keys(np.tile(ends.ravel(), 2), np.append(spot_of, spot_of[::-1])), return_inverse=True
    )
    votes = np.bincount(offer_of, np.repeat([1.001, 1], ends.size))
    winners = offers[np.argsort(votes, kind="stable")]
    chosen[winners >> 32] = winners & 0xFFFFFFFF
    is_leaf = np.bincount(ends.ravel(), minlength=size)[ends] == 1
    is_backwards = is_leaf & ~is_leaf[::-1] & (chosen[ends[::-1]] == spot_of)
    chosen[ends[is_backwards]] = spot_of[::-1][is_backwards]
    points = np.append(spots, complex(np.nan, np.nan))[chosen]
    return np.stack([points.real, points.imag], 1)


def _nth_of_their_kind(keys: Array) -> Array:
    order, ranks = np.argsort(keys, kind="stable"), np.empty(len(keys), np.int64)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks


def with_shapes(graph: Graph, tails: Array, heads: Array, shapes: Array, crs: str | None) -> Graph:
    """For a graph that was read without them. Its nth entry between two vertices has the shape of the nth row."""
    lines, rows = _lines_in(shapes, in_parts=False)
    table, line_of = graph.edge_table, np.full(len(shapes) + 1, STRAIGHT)
    line_of[rows], row_of = np.arange(len(rows)), np.full(len(table), -1)
    order = np.argsort(keys := pair_keys(tails, heads), kind="stable")
    for wanted in (pair_keys(table.heads, table.tails), pair_keys(table.tails, table.heads)):
        first, stop = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
        row_of = np.where(stop > first, order[np.minimum(first + _nth_of_their_kind(wanted), stop - 1)], row_of)
    layout = graph.layout or Layout(_where_lines_end(lines, np.stack([tails[rows], heads[rows]]), graph.num_vertices))
    table = replace(table, columns={**table.columns, SHAPE: line_of[row_of]})
    return replace(graph, given_table=table, layout=Layout(layout.points, crs or layout.crs, lines))


def _for_pieces(table: Table, rows: Array, shares: Array, options: Options, added: dict[str, Array]) -> Table:
    """A row for each piece of a line. A piece gets its share of what adds up along a line, such as a time."""
    places = table.others(
        geometry_column(table.names), *(table.names.index(name) for name in added if name in table.names)
    )
    additive = {
        *likely_weights(table.names),
        table.name_of(weight) if (weight := asked_weight(table, options.weight)) is not None else "",
    }
    additive |= {name for pair in column_pairs(table.names) if pair.there in additive for name in pair[:2]}
    columns = {}
    for place in places:
        name, numbers = table.names[place], table[place].as_column()
        if numbers is not None and name in additive and (shares < 1).any():
            columns[name] = np.where(numbers[rows] == options.no_edge, numbers[rows], numbers[rows] * shares)
        elif (values := table[place].as_texts() if numbers is None else numbers) is not None:
            columns[name] = values[rows]
    arrays, names = [*columns.values(), *added.values()], [*columns, *added]

    def cells_of(place: int, some: slice) -> Column:
        return Listed(arrays[place][some], names[place])

    return Table(names, len(names), len(rows), cells_of)


def _graph_of(table: Table, ends: tuple[str, str], weight: Any, options: Options) -> Graph:
    rows, labels = edge_rows(
        table, replace(options, source=ends[0], target=ends[1], weight=weight, guesses_weight=False)
    )
    return graph_with_options(rows if "direction" in rows.notes else replace(rows, directed=False), labels, options)


def _id_columns(table: Table, options: Options) -> list[int]:
    asked = (
        None if at is None else table.place_of(role, at)
        for role, at in (("source", options.source), ("target", options.target))
    )
    found = [place for place in find_ends(table.names, *asked) if place is not None]
    is_asked = (options.source, options.target) != (None, None)
    return found if len(found) == 2 and (is_asked or not any(table[place].empty().any() for place in found)) else []


def _pieces_as_graph(
    table: Table,
    lines: Lines,
    rows: Array,
    ground: Ground,
    options: Options,
    added: dict[str, Array],
    ends: tuple[str, str],
) -> Graph:
    lengths, own_length = ground.lengths(lines), LENGTH if LENGTH not in table.names else f"ground_{LENGTH}"
    shares = lengths / np.bincount(rows, lengths)[rows]
    if options.weight == own_length:
        options = replace(options, weight=None)
    weight = table.name_of(options.weight) if type(options.weight) is int else options.weight
    pieces = _for_pieces(table, rows, shares, options, {**added, own_length: lengths, SHAPE: np.arange(len(rows))})
    return _graph_of(pieces, ends, own_length if weight is None else weight, options)


def _names_in(column: Column) -> Array:
    numbers = column.as_column()
    return np.asarray(column.as_texts() if numbers is None else numbers)


def _by_ids(table: Table, shapes: Array, ids: list[int], crs: str | None, options: Options) -> Graph | None:
    """None where those columns turn out not to name the points at which the lines end."""
    lines, rows = _lines_in(shapes, in_parts=False)
    names = table.names[ids[0]], table.names[ids[1]]
    graph = _pieces_as_graph(table, lines, rows, Ground(crs, lines.points), options, {}, names)
    ends = np.stack([positions_in(Listed(_names_in(table[place])[rows]), graph.labels, "vertex") for place in ids])
    layout = Layout(_where_lines_end(lines, ends, graph.num_vertices), crs, lines)
    drawn = layout.lines_of(ends[0], ends[1], np.arange(len(rows)))
    misses = np.abs(drawn.points[[drawn.bounds[:-1], drawn.bounds[1:] - 1]] - layout.points[ends]).sum((0, 2))
    fits = np.mean(misses <= Ground(None, lines.points).lengths(lines) / 2) >= MOSTLY
    return replace(graph, layout=layout) if fits or options.source is not None else None


def _by_points(table: Table, shapes: Array, crs: str | None, options: Options) -> Graph:
    lines, rows = _lines_in(shapes, in_parts=True)
    pieces, line_of, (tails, heads), points = _cut_at_junctions(lines)
    added = {"source": tails, "target": heads, "row": rows[line_of]}
    graph = _pieces_as_graph(table, pieces, rows[line_of], Ground(crs, points), options, added, ("source", "target"))
    return replace(graph, layout=Layout(points[np.asarray(graph.labels)], crs, pieces))


def graph_of_lines(table: Table, shapes: Array | None, crs: str | None, options: Options) -> Graph:
    if shapes is None:
        raise InputError("it has no column of geometry")
    has_length = np.nan_to_num(geo_library("shapely").length(shapes)) > 0
    if not has_length.any():
        _lines_in(shapes, in_parts=False)  # it names what is there in place of lines
        raise InputError("it has no lines")
    if not has_length.all():
        warn(
            f"{np.count_nonzero(~has_length):,} rows, such as row {np.argmin(has_length)}, "
            "have an empty or invalid line, and are left out"
        )
    if crs is None:
        warn("the lines have no CRS, so lengths are in the unit of their coordinates; name one with crs=")
    ids = _id_columns(table, options)
    graph = (ids and _by_ids(table, shapes, ids, crs, options)) or _by_points(table, shapes, crs, options)
    return noted(graph, crs=crs)
