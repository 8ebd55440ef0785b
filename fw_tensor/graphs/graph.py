"""The graph that users hold: a network, its labels, its zones, and the table of edges that it came from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, require_choice, require_count, warn
from fw_tensor.graphs.adjacency import Adjacency, group_by_tail, simplify_in_place
from fw_tensor.graphs.column_pairs import column_pairs
from fw_tensor.graphs.edge_rows import EdgeRows
from fw_tensor.graphs.edge_table import DUPLICATE_RULES, OWN_COLUMNS, EdgeColumns, EdgeTable
from fw_tensor.graphs.labels import Labels, number_ends, vertex_column
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.supergraph import Supergraph
from fw_tensor.graphs.weights import FLOAT64, bad_weight, float_weights, is_marked, rectangular
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.process import guarded
from fw_tensor.machine.resources import require_memory

MAX_VERTICES = 2**31 - 2
BYTES_PER_VERTEX = 32


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A weighted graph that never changes. Make one with `read_graph`, or with a `from_` method."""

    network: Network
    labels: Labels
    directed: bool = True
    dtype: DType = FLOAT64  # of the weights as they were given
    zone_count: int = 0  # of a transport model; they are the first vertices, unless `zoning` says which
    closed_count: int = 0  # paths may start or end at this many first zones, but not cross them
    reading: Mapping[str, Any] = field(default_factory=dict)  # how the input was understood
    given_table: EdgeTable | None = None  # None where the network says it all, as for a matrix
    supergraph: Supergraph | None = None  # what `prepare` adds
    zoning: Zoning | None = None

    @classmethod
    @guarded
    def from_edges(
        cls, sources: Any, targets: Any, weights: Any = None, *, num_vertices: int | None = None, directed: bool = True
    ) -> "Graph":
        """Integers number the vertices from 0. Anything else names them, as do ids past 2³¹. Weights default to 1.

        >>> Graph.from_edges(["a", "b", "a"], ["b", "c", "b"], [4, 1, 2])
        Graph(3 vertices, 2 edges)
        """
        tails, heads = vertex_column("sources", sources), vertex_column("targets", targets)
        if len(tails) != len(heads):
            raise InputError(f"sources has {len(tails)} entries and targets has {len(heads)}")
        if num_vertices is not None:
            num_vertices = require_count("num_vertices", num_vertices, 0)
        if _are_positions(tails) and _are_positions(heads):
            labels = _numbered_vertices(tails, heads, num_vertices)
            return build_graph(tails.astype(np.int32), heads.astype(np.int32), weights, labels, directed=directed)
        tails, heads, labels = number_ends(tails, heads)
        if num_vertices not in (None, len(labels)):
            raise InputError(f"num_vertices={num_vertices}, but the edges name {len(labels)} vertices")
        return build_graph(tails, heads, weights, labels, directed=directed)

    @classmethod
    @guarded
    def from_pandas(
        cls,
        frame: Any,
        source: Hashable = "source",
        target: Hashable = "target",
        weight: Hashable | None = None,
        *,
        directed: bool | None = None,
    ) -> "Graph":
        """One edge a row of a pandas, Polars or Arrow table; `source` and `target` are columns or index levels.

        A column "weight" is used unless another is named. An edge leads one way, unless a column or
        `directed` says otherwise.
        """
        from fw_tensor.graphs.frames import rows_of_frame

        return graph_of_rows(*rows_of_frame(frame, source, target, weight, directed))

    @classmethod
    @guarded
    def from_networkx(cls, G: Any, weight: Any = None) -> "Graph":
        """`weight` is an attribute or a function, by default the attribute "weight". An edge without it weighs 1."""
        from fw_tensor.graphs.networkx_graphs import rows_of_networkx

        return graph_of_rows(*rows_of_networkx(G, weight), directed=G.is_directed())

    @property
    def num_vertices(self) -> int:
        return self.network.size

    @property
    def num_edges(self) -> int:
        """Directed edges, so an undirected one counts twice."""
        return self.network.simplified.edge_count

    @property
    def zones(self) -> Labels:
        """The labels of the vertices at which trips start and end."""
        return Labels(self.labels.at(self.zone_positions(self.zone_count).tolist()))

    @property
    def zone_ids(self) -> Labels:
        """The names by which demand files call the zones, in the same order."""
        return self.zoning.ids if self.zoning else self.zones

    def without_zones_error(self, purpose: str) -> InputError:
        if problem := self.reading.get("zone_problem"):
            return InputError(f"{purpose} needs a graph with zones, but {problem}")
        return InputError(f"{purpose} needs a graph with zones, such as one from a TNTP file or a GMNS folder")

    def zone_positions(self, count: int) -> Array:
        """Of the first so many zones."""
        return self.zoning.positions[:count] if self.zoning else np.arange(count, dtype=np.int32)

    @cached_property
    def edge_table(self) -> EdgeTable:
        return EdgeTable.of_network(self.network, self.dtype) if self.given_table is None else self.given_table

    @cached_property
    def edges(self) -> Mapping[str, Array]:
        """Read-only arrays by name, with an entry for each edge of the input, in its order."""
        return EdgeColumns(self.edge_table, self.labels)

    @guarded
    def with_weights(self, values: Any) -> "Graph":
        """The same graph with a column of `edges`, or one value for each entry, as its weights. inf closes an edge.

        >>> Graph.from_edges([0, 1], [1, 2], [4, 1]).with_weights([2, float("inf")])
        Graph(3 vertices, 1 edges)
        """
        table = replace(self.edge_table, weights=float_weights(self.values_by_entry(values, "values")))
        _require_weights(table, self.labels)
        network, _ = table.network(self.num_vertices)
        reading = {**self.reading, "weight": values if isinstance(values, str) else "given values"}
        return replace(self, network=network, dtype=table.weights.dtype, reading=reading, given_table=table)

    def values_by_entry(self, values: Any, argument: str) -> Any:
        """A column for its name, or else the values themselves once their shape is known to fit."""
        if isinstance(values, str):
            if self.edge_table.two_way.any():
                _warn_of_pair(values, list(self.edges))
            return self.edges[values]
        values = values if hasattr(values, "shape") else rectangular(argument, values)
        if np.shape(values) != (len(self.edge_table),):
            raise InputError(
                f"{argument} has shape {tuple(np.shape(values))}, and graph.edges has {len(self.edge_table)} entries; "
                "give one value for each, or a column's name"
            )
        return values

    def without_marked(self, no_edge: float) -> "Graph":
        weights = self.edge_table.weights
        return replace(self.with_weights(np.where(is_marked(weights, no_edge), np.inf, weights)), reading=self.reading)

    @guarded
    def to_scipy(self) -> Any:
        """A CSR array in which a stored zero is an edge. It does not carry the rule about zones."""
        from scipy.sparse import csr_array

        (offsets, heads, weights), _ = simplify_in_place(Adjacency(*map(np.array, self.network.adjacency)))
        matrix = csr_array((weights.astype(self.dtype), heads, offsets), shape=(self.num_vertices,) * 2)
        matrix.sort_indices()
        return matrix

    @guarded
    def save(self, path: PathLike) -> None:
        """Write one file that `read_graph` opens, with the columns, the zones, and what `prepare` added."""
        from fw_tensor.graphs import storage
        from fw_tensor.machine.archive import write_archive

        write_archive(path, self.as_arrays(storage.FORMAT, storage.VERSION, {}))

    def as_arrays(self, format: str, version: int, notes: dict[str, Any]) -> dict[str, Array]:
        from fw_tensor.graphs import storage

        about = {
            "directed": self.directed,
            "weight_dtype": self.dtype.name,
            "zone_count": self.zone_count,
            "closed_count": self.closed_count,
            "reading": dict(self.reading),
            **notes,
        }
        edges = self.network if self.given_table is None and self.network.is_simple else self.edge_table
        return storage.arrays_of(format, version, about, self.labels, edges, self.supergraph, self.zoning)

    @cached_property
    def split_network(self) -> Network:
        """The network to search. Each zone that no path may cross is split: its edges out leave from a copy."""
        network = self.network.simplified
        if not self.closed_count:
            return network if self.supergraph is None else network.with_supergraph(self.supergraph)
        tails, (_, heads, weights) = self.departures(network.adjacency.tails()), network.adjacency
        return Network(group_by_tail(tails, heads, weights, network.size + self.closed_count), self.supergraph)

    def split_ends(self) -> tuple[Array, Array]:
        """The ends in `split_network` of every entry, open or closed, since new weights may open it."""
        tails, heads, _ = self.edge_table.one_way(self.edge_table.weights)
        return self.departures(tails), heads

    @cached_property
    def _departure_of(self) -> Array:
        departures = np.arange(self.num_vertices, dtype=np.int32)
        departures[self.zone_positions(self.closed_count)] = self.num_vertices + np.arange(self.closed_count)
        return departures

    def departures(self, positions: Any) -> Any:
        """Where paths from these vertices start in `split_network`."""
        return self._departure_of[positions] if self.closed_count else positions

    def originals(self, positions: Array) -> Array:
        """The vertices that these positions in `split_network` stand for."""
        if not self.closed_count:
            return positions
        zones = self.zone_positions(self.closed_count).take(positions - self.num_vertices, mode="clip")
        return np.where(positions < self.num_vertices, positions, zones)

    def __repr__(self) -> str:
        return f"Graph({self.num_vertices} vertices, {self.num_edges} edges{', prepared' * bool(self.supergraph)})"


def _warn_of_pair(name: str, names: list[str]) -> None:
    if pair := next((pair for pair in column_pairs(names) if name in pair[:2]), None):
        warn(
            f"a two-way row is one entry here, so {name!r} counts for both of its directions; "
            f"read the table with weight={pair.there!r} to give each direction its own"
        )


def _are_positions(ends: Array) -> bool:
    if ends.dtype.kind not in "iu":
        return False
    return not len(ends) or max(int(ends.max()), -int(ends.min())) < MAX_VERTICES


def _numbered_vertices(tails: Array, heads: Array, size: int | None) -> Labels:
    if size is None:
        size = max(int(tails.max()), int(heads.max())) + 1 if len(tails) else 0
    for name, ends in (("sources", tails), ("targets", heads)):
        if len(ends) and not 0 <= int(ends.min()) <= int(ends.max()) < size:
            edge = int(np.argmax((ends < 0) | (ends >= size)))
            raise InputError(
                f"{name}[{edge}] is {ends[edge]}, but vertices run from 0 to num_vertices - 1 = {size - 1}"
            )
    return Labels(range(size))


def require_vertices(count: int) -> None:
    if count > MAX_VERTICES:
        raise InputError(f"{count:,} vertices are more than the {MAX_VERTICES:,} that a graph can hold")
    require_memory(count * BYTES_PER_VERTEX, f"a graph of {count:,} vertices", "number the vertices without gaps")


def _require_weights(table: EdgeTable, labels: Labels) -> None:
    if not table.weights.min(initial=0) > -np.inf:
        entry = np.argmin(table.weights > -np.inf)
        raise bad_weight(table.weights[entry], labels[table.tails[entry]], labels[table.heads[entry]])


def _other_columns(columns: Mapping[str, Array], weights: Array) -> dict[str, Array]:
    """One whose name `graph.edges` keeps for itself goes under another, unless it is the weight."""
    others = {name: values for name, values in columns.items() if name not in OWN_COLUMNS}
    if "weight" in columns and not np.array_equal(columns["weight"], weights) and np.isfinite(weights).all():
        others.setdefault("original_weight", columns["weight"])
    return others


def build_graph(
    tails: Array,
    heads: Array,
    weights: Any,
    labels: Labels,
    *,
    directed: bool | Array = True,
    duplicates: str | None = None,
    no_edge: float | None = None,
    columns: Mapping[str, Array] | None = None,
    owns_weights: bool = False,
) -> Graph:
    """A graph from positions that are known to be in range. It keeps the arrays of ends and of columns.

    `directed` may differ from edge to edge. Parallel entries stay unless `duplicates` merges them.
    """
    require_choice("duplicates", duplicates, [None, *DUPLICATE_RULES])
    require_vertices(len(labels))
    weights = np.ones(len(tails)) if weights is None else float_weights(weights, no_edge, copy=not owns_weights)
    if weights.shape != tails.shape:
        raise InputError(f"there are {len(tails)} edges, but weights has shape {weights.shape}")
    ends = np.ascontiguousarray(tails, np.int32), np.ascontiguousarray(heads, np.int32)
    others = _other_columns(columns or {}, weights)
    table = EdgeTable(*ends, weights, np.asarray(np.logical_not(directed)), others, duplicates == "keep")
    _require_weights(table, labels)
    given = len(table)
    if duplicates not in (None, "keep"):
        table = table.merged(str(duplicates), labels)
    network, merged = table.network(len(labels))
    reading = {"merged_duplicates": merged + max(given - len(table), 0), "duplicates": duplicates or "min"}
    return Graph(network, labels, bool(np.any(directed)), weights.dtype, reading=reading, given_table=table)


def graph_of_rows(rows: EdgeRows, labels: Labels, *, directed: bool | None = None, **how: Any) -> Graph:
    """`directed` is what the graph says of itself, whichever way its entries lead. `how` goes to `build_graph`."""
    graph = build_graph(
        rows.tails, rows.heads, rows.weights, labels, directed=rows.directed, columns=rows.columns, **how
    )
    return replace(
        graph, directed=graph.directed if directed is None else directed, reading={**graph.reading, **rows.notes}
    )
