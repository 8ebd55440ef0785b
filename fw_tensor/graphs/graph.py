"""The graph that users hold: a network, its labels, its zones, and the table of edges that it came from."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.errors import InputError, require_choice, require_count, require_positive, warn
from fw_tensor.graphs.adjacency import Adjacency, simplify_in_place
from fw_tensor.graphs.components import largest_strong_part
from fw_tensor.graphs.edge_table import DUPLICATE_RULES, OWN_COLUMNS, EdgeColumns, EdgeTable
from fw_tensor.graphs.foreign_matrices import cells_of
from fw_tensor.graphs.junctions import Junctions, open_junctions
from fw_tensor.graphs.labels import Labels, number_ends, vertex_column, warn_of_spellings
from fw_tensor.graphs.layout import SHAPE, Layout, Lines
from fw_tensor.graphs.matrices import MatrixCells
from fw_tensor.graphs.network import MAX_VERTICES, Network, require_vertices
from fw_tensor.graphs.rasters import raster_network
from fw_tensor.graphs.supergraph import Supergraph, build_supergraph
from fw_tensor.graphs.turns import Turns, possible_turns
from fw_tensor.graphs.views import OpenedView, View
from fw_tensor.graphs.weights import FLOAT64, bad_weight, float_weights, frozen, is_marked, rectangular
from fw_tensor.graphs.zoning import Zoning
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.optional import geography, import_extra
from fw_tensor.machine.process import guarded
from fw_tensor.tables.column_pairs import column_pairs
from fw_tensor.tables.edge_rows import EdgeRows, own_values

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_INTERNAL = frozenset(
    (
        "network",
        "given_table",
        "edge_table",
        "supergraph",
        "zoning",
        "turns",
        "layout",
        "view",
        "view_of_simple_paths",
        "zone_positions",
        "without_zones_error",
        "require_layout",
        "entry_lines",
        "without_places",
        "without_marked",
        "with_supergraph",
        "values_by_entry",
        "as_arrays",
    )
)


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A weighted graph that never changes. Make one with `read_graph`, or with a `from_` method.

    Its vertices have *labels*. Each row of the input is an *entry* of `edges`, which may lead one way or both. *Zones*
    are the vertices at which trips start and end.

    Attributes
    ----------
    labels : sequence
        The names of the vertices: the input's own, or 0 to n - 1 for an array.
    directed : bool
        False where the input says that every edge leads both ways.
    dtype : numpy.dtype
        Of the weights: float32 if they were given so, and else float64.
    zone_count : int
        How many zones it has.
    closed_count : int
        How many of those, from the first on, no path may pass through.
    reading : mapping
        How the input was understood, such as which column is the weight.

    Examples
    --------
    >>> Graph.from_edges(["a", "b"], ["b", "c"], [2, 3]).labels
    ['a', 'b', 'c']
    """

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
    turns: Turns | None = None
    layout: Layout | None = None

    @classmethod
    @guarded
    def from_edges(
        cls, sources: Any, targets: Any, weights: Any = None, *, num_vertices: int | None = None, directed: bool = True
    ) -> "Graph":
        """Make a graph of a list of edges.

        Parameters
        ----------
        sources : sequence
            The start of each edge. Integers number the vertices from 0. Anything else names them, as do ids past 2³¹.
        targets : sequence
            The end of each edge.
        weights : sequence, optional
            By default every edge weighs 1.
        num_vertices : int, optional
            For integers, it allows vertices past the last that has an edge.
        directed : bool
            If False, each edge leads both ways.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If the lengths differ, a vertex is out of range, or a weight is NaN.

        Examples
        --------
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
        """Make a graph of a table with an edge in each row. Its other columns are kept in `edges`.

        Parameters
        ----------
        frame : table of pandas, Polars or Arrow
            It is read by the same rules as a file.
        source : str
            The column, or the level of the index, with the start of each edge.
        target : str
            That with its end.
        weight : str, optional
            A column. By default it is "weight", and without that every edge weighs 1.
        directed : bool, optional
            By default an edge leads one way, unless a column such as "oneway" says otherwise.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If a column is missing, or a weight is not a number.

        Examples
        --------
        >>> import pandas
        >>> Graph.from_pandas(pandas.DataFrame({"u": ["a"], "v": ["b"], "time": [4]}), "u", "v", "time")
        Graph(2 vertices, 1 edges)
        """
        from fw_tensor.tables.edges import edge_rows
        from fw_tensor.tables.frames import Frame
        from fw_tensor.tables.roles import EdgeChoices

        frame, first, second = Frame(frame).with_ends(source, target)
        column = weight if weight is None or weight is False else frame.place_of("weight", weight)
        rows, labels = edge_rows(frame.table, EdgeChoices(directed, first, second, column, guesses_weight=False))
        warn_of_spellings(labels)
        graph = graph_of_rows(rows if directed is None else replace(rows, directed=bool(directed)), labels)
        if hasattr(frame.frame, "total_bounds"):
            return geography("reading").with_shapes_of_table(graph, frame.table, frame.frame.crs)
        return graph

    @classmethod
    @guarded
    def from_geopandas(cls, lines: Any, weight: Any = None, *, directed: bool | None = None) -> "Graph":
        """Make a graph of a layer of lines.

        Lines meet at the ids of their ends, where columns such as "u" and "v" hold those. Without ids they meet where
        they have an end or a bend in common, and never where they only cross. They are then cut there, and the column
        "row" gives each entry's line. Each piece gets its share of the weight, and of columns such as times and costs.

        Parameters
        ----------
        lines : GeoDataFrame or GeoSeries
            In any CRS.
        weight : str, optional
            A column. By default a line weighs its length on the ground, in metres.
        directed : bool, optional
            By default lines lead both ways, unless a column such as "oneway" says otherwise.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If the layer holds something else than lines.

        Examples
        --------
        >>> import geopandas
        >>> lines = ["LINESTRING (0 0, 10 0, 20 0)", "LINESTRING (10 0, 10 5)"]
        >>> Graph.from_geopandas(geopandas.GeoSeries.from_wkt(lines, crs=3067)).edges["row"]
        array([0, 0, 1])
        """
        graph: Graph = geography("reading").from_geopandas(lines, weight, directed)
        return graph

    @classmethod
    @guarded
    def from_matrix(cls, matrix: Any, *, no_edge: float | None = None, directed: bool = True) -> "Graph":
        """Make a graph of a square matrix, with an entry for each cell that is an edge, row by row.

        Parameters
        ----------
        matrix : array, sparse matrix or frame
            In a dense one, `inf` or a mask marks a missing edge. In a sparse one, each stored value is an edge.
            A frame gives the vertices its labels.
        no_edge : float, optional
            Another number that marks a missing edge, such as 0 in an adjacency matrix.
        directed : bool
            If False, each edge leads both ways.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If the matrix is not square, has a NaN, or has indices that are out of range.

        Examples
        --------
        >>> Graph.from_matrix([[0, 2, 0], [0, 0, 3], [0, 0, 0]], no_edge=0, directed=False)
        Graph(3 vertices, 4 edges)
        """
        require_choice("directed", directed, [True, False])
        graph = graph_of_cells(cells_of(matrix, no_edge, "matrix must be an array, a sparse matrix or a frame"))
        if directed:
            return graph
        table = graph.edge_table
        return build_graph(table.tails, table.heads, table.weights, graph.labels, directed=False)

    @classmethod
    @guarded
    def from_raster(cls, cost: Any, *, connectivity: int = 8, spacing: Any = 1) -> "Graph":
        """Make a graph of a raster's cells, numbered row by row.

        An edge weighs its length times the mean cost of its two cells. A few searches need no list of the edges, so
        none is made until something asks for it.

        Parameters
        ----------
        cost : array
            The cost of crossing each cell, for a unit of length. NaN, `inf` and masked cells are barriers.
        connectivity : {4, 8}
            How many neighbours a cell has.
        spacing : float or pair of floats
            The distance between two rows, and that between two columns.

        Returns
        -------
        Graph
            It is undirected, and has an entry for each way.

        Raises
        ------
        InputError
            If `cost` does not have two axes, or a cost is negative.

        Examples
        --------
        >>> Graph.from_raster([[1, 3], [1, float("nan")]], connectivity=4).edges["weight"]
        array([2., 1., 2., 1.])
        """
        network = raster_network(cost, connectivity, spacing)
        return cls(network, Labels(range(network.size)), False, network.framed.dtype)

    @classmethod
    @guarded
    def from_networkx(cls, G: Any, weight: Any = None) -> "Graph":
        """Make a graph of a NetworkX graph, with its nodes as labels and its numeric attributes as columns.

        Parameters
        ----------
        G : networkx.Graph
            Of any of the four kinds. The coordinates that OSMnx gives it are kept.
        weight : str or function, optional
            An attribute, by default "weight", or a function of the two ends and the attributes. An edge without the
            attribute weighs 1.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If a weight is not a number.

        Examples
        --------
        >>> import networkx
        >>> Graph.from_networkx(networkx.path_graph(3))
        Graph(3 vertices, 4 edges)
        """
        return graph_of_networkx(G, weight)

    @property
    def num_vertices(self) -> int:
        """How many vertices it has."""
        return self.network.size

    @property
    def num_edges(self) -> int:
        """How many directed edges it has. A two-way entry counts twice, and parallel ones count once."""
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
        return InputError(
            f"{purpose} needs a graph with zones, such as one from a TNTP file or a GMNS folder; "
            "name them with with_zones(labels) or --zones"
        )

    def zone_positions(self, count: int) -> Array:
        """Of the first so many zones."""
        return self.zoning.positions[:count] if self.zoning else np.arange(count, dtype=np.int32)

    @cached_property
    def edge_table(self) -> EdgeTable:
        return EdgeTable.of_network(self.network, self.dtype) if self.given_table is None else self.given_table

    @cached_property
    def edges(self) -> Mapping[str, Array]:
        """Read-only arrays by name, with a value for each entry: "source", "target", "weight" and the input's own."""
        return EdgeColumns.of(self.edge_table, self.labels)

    @guarded
    def with_weights(self, values: Any) -> "Graph":
        """Give the same graph with other weights. A prepared graph keeps its order.

        Parameters
        ----------
        values : str or array
            A column of `edges`, or one value for each entry. `inf` closes an edge.

        Returns
        -------
        Graph
            It keeps its labels, zones, turns, columns and coordinates.

        Raises
        ------
        InputError
            If there is no such column, the length is wrong, or a value is NaN.

        Examples
        --------
        >>> Graph.from_edges([0, 1], [1, 2], [4, 1]).with_weights([2, float("inf")])
        Graph(3 vertices, 1 edges)
        """
        table = replace(self.edge_table, weights=float_weights(self.values_by_entry(values, "values")))
        _require_weights(table, self.labels)
        network, _ = table.network(self.num_vertices)
        reading = {**self.reading, "weight": values if isinstance(values, str) else "given values"}
        return self._with_same_edges(network=network, dtype=table.weights.dtype, reading=reading, given_table=table)

    @guarded
    def with_zones(self, labels: Any, *, cross: bool = False) -> "Graph":
        """Give the same graph with these vertices as its zones, at which trips start and end.

        Parameters
        ----------
        labels : sequence of labels
            The zones, in the order of the rows of a demand. Where all were zones before, they keep their `zone_ids`.
        cross : bool
            Whether a path may pass through a zone.

        Returns
        -------
        Graph
            If the zones that may not be crossed have changed, it is no longer prepared.

        Raises
        ------
        InputError
            If a label is unknown, or is given twice.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> graph = Graph.from_edges([0, 1, 0], [1, 2, 2], [1, 1, 5]).with_zones([0, 1, 2])
        >>> shortest_paths(graph).distance(0, 2)
        5.0
        """
        require_choice("cross", cross, [True, False])
        positions = self.labels.positions(labels, "zones")
        if (counts := np.bincount(positions, minlength=1)).max() > 1:
            raise InputError(f"the zone {self.labels[int(counts.argmax())]!r} is given twice")
        old_place = np.full(self.num_vertices, -1)
        old_place[self.zone_positions(self.zone_count)] = np.arange(self.zone_count)
        were_zones = (old_place[positions] >= 0).all()
        ids = self.zone_ids.take(old_place[positions]) if were_zones else self.labels.take(positions)
        closed = positions[: 0 if cross else None]
        return replace(
            self,
            zone_count=len(positions),
            closed_count=len(closed),
            zoning=Zoning(positions, ids) if len(positions) else None,
            reading={name: note for name, note in self.reading.items() if not name.startswith("zone")},
            supergraph=self.supergraph if np.array_equal(closed, self.zone_positions(self.closed_count)) else None,
        )

    @guarded
    def with_turns(
        self, turns: Any, penalties: Any = None, *, scale: float = 1, unlisted: str | None = None, u_turns: bool = True
    ) -> "Graph":
        """Give the same graph with rules for going from one edge onto the next, in place of any that it has.

        Parameters
        ----------
        turns : rows, frame, mapping, path or None
            Rows of three labels (from, via, to), which cover every parallel edge, or a GMNS movement table, which
            names links by their `link_id`. A fourth cell is a penalty. None lists no turn.
        penalties : float, array or str, optional
            A number, one for each row, or a column's name. `inf` bans the turn. By default it is the column
            "penalty". Where that is absent or blank, three labels are a ban, and a GMNS movement costs nothing.
        scale : float
            Converts penalties to the unit of the weights. GMNS gives seconds.
        unlisted : {"banned", "free"}, optional
            Whether an edge that has listed turns may take others. By default it may, except in GMNS.
        u_turns : bool
            If False, no path goes straight back to the vertex that it came from.

        Returns
        -------
        Graph
            It has the same vertices and entries, and is not prepared. Its paths may pass a vertex twice.

        Raises
        ------
        InputError
            If a turn's edges do not exist, a penalty is negative, or the table has rules for several modes.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> graph = Graph.from_edges([0, 1, 1, 3, 4], [1, 2, 3, 4, 1]).with_turns([(0, 1, 2)])
        >>> shortest_paths(graph).path(0, 2)
        [0, 1, 3, 4, 1, 2]
        """
        from fw_tensor.tables.turn_tables import read_turns

        require_choice("unlisted", unlisted, [None, "banned", "free"])
        require_choice("u_turns", u_turns, [True, False])
        require_positive("scale", scale)
        rules = read_turns([] if turns is None else turns, penalties, self.edge_table, self.labels)
        bans_unlisted = rules.bans_unlisted if unlisted is None else unlisted == "banned"
        rules = Turns(rules.arriving, rules.leaving, rules.penalties * float(scale), bans_unlisted, bool(u_turns))
        has_rules = len(rules.arriving) or not u_turns
        if not (has_rules or self.turns):
            return self
        reading = {name: note for name, note in self.reading.items() if name != "movements"}
        return replace(self, turns=rules if has_rules else None, supergraph=None, reading=reading)

    @guarded
    def list_turns(self) -> dict[str, Array]:
        """List every turn that the edges make possible, whatever the rules. Parallel edges count as one.

        Returns
        -------
        dict
            Arrays of labels under "from", "via" and "to", which `with_turns` takes as they are. Where there are
            coordinates, "angle" has each turn in degrees from -180 to 180, with left positive.

        Examples
        --------
        >>> Graph.from_edges([0, 1, 1], [1, 2, 3]).list_turns()
        {'from': array([0, 0]), 'via': array([1, 1]), 'to': array([2, 3])}
        """
        (tails, heads, ways), names = self.edge_table.ways(), np.asarray(self.labels)
        arriving, leaving = possible_turns(tails, heads)
        turns = {"from": names[tails[arriving]], "via": names[heads[arriving]], "to": names[heads[leaving]]}
        if self.layout:
            turns["angle"] = self.layout.angles(self.entry_lines("").take(ways >> 1, ways & 1), arriving, leaving)
        return turns

    @cached_property
    def vertices(self) -> Mapping[str, Array]:
        """Read-only arrays by name, with a value for each vertex: "label", and "x" and "y" where they are known."""
        axes = {"x": self.layout.points[:, 0], "y": self.layout.points[:, 1]} if self.layout else {}
        return EdgeColumns(
            {name: frozen(values) for name, values in {"label": np.asarray(self.labels), **axes}.items()}
        )

    @guarded
    def with_coordinates(self, x: Any, y: Any, *, crs: Any = None) -> "Graph":
        """Give the same graph with its vertices at these points, and with straight edges between them.

        Parameters
        ----------
        x, y : arrays
            For each vertex in the order of `labels`: its longitude and latitude, or its easting and northing.
        crs : str, int or pyproj.CRS, optional
            Such as "EPSG:4326". Without it the coordinates lie in a plane, and have their own unit.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If there is not one number for each vertex.

        Examples
        --------
        >>> Graph.from_edges(["a"], ["b"]).with_coordinates([0, 3], [0, 4]).vertices["y"]
        array([0., 4.])
        """
        return self._with_same_edges(layout=Layout.of(x, y, self.num_vertices, crs))

    def require_layout(self, purpose: str) -> Layout:
        if not self.layout:
            raise InputError(
                f"{purpose} needs a graph with coordinates; read one that has them, or use with_coordinates"
            )
        return self.layout

    def entry_lines(self, purpose: str) -> Lines:
        table = self.edge_table
        return self.require_layout(purpose).lines_of(table.tails, table.heads, table.columns.get(SHAPE))

    @guarded
    def to_geopandas(self, columns: Mapping[str, Any] | None = None) -> Any:
        """Give the entries as a layer of lines, with the columns of `edges`.

        Parameters
        ----------
        columns : mapping, optional
            More columns, each with one value for each entry, such as `{"flow": flows}`.

        Returns
        -------
        geopandas.GeoDataFrame

        Raises
        ------
        InputError
            If the graph has no coordinates.

        Examples
        --------
        >>> Graph.from_edges(["a"], ["b"]).with_coordinates([0, 3], [0, 4]).to_geopandas().length.tolist()
        [5.0]
        """
        return geography("frames").frame_of_edges(self, columns)

    @property
    def without_places(self) -> "Graph":
        return self

    def values_by_entry(self, values: Any, argument: str) -> Any:
        """A column for its name, or else the values themselves once their shape is known to fit."""
        if isinstance(values, str):
            if self.edge_table.two_way.any():
                _warn_of_pair(values, list(self.edge_table.columns))
            return self.edges[values] if values in ("source", "target") else self.edge_table.numbers(values)
        values = values if hasattr(values, "shape") else rectangular(argument, values)
        if np.shape(values) != (len(self.edge_table),):
            raise InputError(
                f"{argument} has shape {tuple(np.shape(values))}, and graph.edges has {len(self.edge_table)} entries; "
                "give one value for each, or a column's name"
            )
        return values

    def without_marked(self, no_edge: float) -> "Graph":
        weights = self.edge_table.weights
        return self.with_weights(np.where(is_marked(weights, no_edge), np.inf, weights))._with_same_edges(
            reading=self.reading
        )

    @guarded
    def to_pandas(self) -> Any:
        """Give the entries as a frame, with the columns of `edges`.

        Returns
        -------
        pandas.DataFrame

        Raises
        ------
        BackendError
            If pandas is not installed.

        Examples
        --------
        >>> Graph.from_edges(["a"], ["b"], [4]).to_pandas()
          source target  weight
        0      a      b     4.0
        """
        return import_extra("pandas", "pandas", "to_pandas").DataFrame(dict(self.edges), copy=True)

    @guarded
    def to_directed(self) -> "Graph":
        """Give the same graph with an entry for each way, so that each way can have its own weight or flow.

        Returns
        -------
        Graph
            The way back follows each two-way entry. The column "entry" says which entry each came from.

        Examples
        --------
        >>> Graph.from_edges([0, 1], [1, 2], directed=False).to_directed().edges["entry"]
        array([0, 0, 1, 1])
        """
        tails, heads, ways = self.edge_table.ways()
        table = self.edge_table.take(ways >> 1)
        columns = {**own_values(table.columns, ways & 1), "entry": ways >> 1}
        table = replace(table, tails=tails, heads=heads, two_way=np.array(False), columns=columns)
        return replace(self, directed=True, given_table=table, turns=self._turns_among(ways, 2 * np.arange(len(ways))))

    def _turns_among(self, old_ways: Array, new_ways: Array) -> Turns | None:
        if not self.turns:
            return None
        new_way = np.full(2 * len(self.edge_table), -1)
        new_way[old_ways] = new_ways
        return self.turns.renumbered(new_way)

    @guarded
    def largest_component(self) -> "Graph":
        """Give the largest part in which a path leads from every vertex to every other.

        Returns
        -------
        Graph
            It keeps its labels, columns and zones, and the order of its entries. It is not prepared. Rules for
            turns are kept too, but play no part in finding it.

        Examples
        --------
        >>> Graph.from_edges(["a", "b", "b"], ["b", "a", "c"]).largest_component().labels
        ['a', 'b']
        """
        is_kept = largest_strong_part(self.network.simplified.adjacency, self.zone_positions(self.closed_count))
        position = np.cumsum(is_kept, dtype=np.int32) - 1
        entries = np.flatnonzero(is_kept[self.edge_table.tails] & is_kept[self.edge_table.heads])
        table = self.edge_table.take(entries)
        table = replace(table, tails=position[table.tails], heads=position[table.heads])
        labels, has_zone = self.labels.take(np.flatnonzero(is_kept)), is_kept[self.zone_positions(self.zone_count)]
        zoning = self.zoning and Zoning(
            position[self.zoning.positions[has_zone]], self.zoning.ids.take(np.flatnonzero(has_zone))
        )
        return replace(
            self,
            network=table.network(len(labels))[0],
            labels=labels,
            zone_count=int(has_zone.sum()),
            closed_count=int(is_kept[self.zone_positions(self.closed_count)].sum()),
            given_table=table,
            supergraph=None,
            zoning=zoning,
            layout=self.layout and self.layout._replace(points=self.layout.points[is_kept]),
            turns=self._turns_among((2 * entries[:, None] + [0, 1]).ravel(), np.arange(2 * len(entries))),
        )

    @guarded
    def to_scipy(self) -> "csr_array":
        """Give the weights as a sparse matrix, with the cheapest of parallel edges.

        Returns
        -------
        scipy.sparse.csr_array
            A stored zero is an edge. The matrix does not carry the rule about zones.

        Raises
        ------
        InputError
            If the graph has rules for turns.

        Examples
        --------
        >>> Graph.from_edges([0], [1], [4]).to_scipy().toarray()
        array([[0., 4.],
               [0., 0.]])
        """
        from scipy.sparse import csr_array

        if self.turns:
            raise InputError("a matrix cannot hold turns; with_turns(None) gives the graph without them")

        (offsets, heads, weights), _ = simplify_in_place(Adjacency(*map(np.array, self.network.adjacency)))
        matrix = csr_array((weights.astype(self.dtype), heads, offsets), shape=(self.num_vertices,) * 2)
        matrix.sort_indices()
        return matrix

    @guarded
    def save(self, path: PathLike) -> None:
        """Write one file that `read_graph` opens, with the columns, zones, turns, coordinates and order.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.

        Raises
        ------
        FileError
            If the file cannot be written.

        Examples
        --------
        >>> Graph.from_edges(["a"], ["b"]).save("graph.npz")
        """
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
        edges = (
            self.network if self.given_table is None and self.network.is_simple and not self.turns else self.edge_table
        )
        return storage.arrays_of(
            format, version, about, self.labels, edges, self.supergraph, self.zoning, self.turns, self.layout
        )

    @cached_property
    def _junctions(self) -> Junctions:
        return open_junctions(self.num_vertices, self.edge_table, self.zone_positions(self.closed_count), self.turns)

    @cached_property
    def view(self) -> View:
        """What methods search in place of the graph."""
        if self.closed_count or self.turns:
            return OpenedView(self.network, self.edge_table, self.supergraph, self._junctions)
        return View(self.network, self.given_table, self.supergraph)

    @cached_property
    def view_of_simple_paths(self) -> View:
        """Its paths that repeat no vertex are the graph's simple paths, with parallel edges counted as one."""
        if not (self.turns or (self.given_table and self.given_table.keeps_parallel)):
            return self.view
        table, closed = replace(self.edge_table, keeps_parallel=False), self.zone_positions(self.closed_count)
        junctions = open_junctions(self.num_vertices, table, closed, self.turns, opens_all=bool(self.turns))
        return OpenedView(self.network, table, None, junctions)

    def _with_same_edges(self, **changes: Any) -> "Graph":
        """What does not depend on the weights is worked out only once."""
        graph = replace(self, **changes)
        if self.closed_count or self.turns:
            vars(graph)["_junctions"] = self._junctions
        return graph

    def with_supergraph(self, supergraph: Supergraph | None) -> "Graph":
        return self._with_same_edges(supergraph=supergraph)

    def __getstate__(self) -> dict[str, Any]:
        """Without caches, and with only the order of a supergraph."""
        order = self.supergraph and (self.supergraph.order, self.supergraph.core_start)
        return {**{each.name: getattr(self, each.name) for each in fields(self)}, "supergraph": None, "order": order}

    def __setstate__(self, state: dict[str, Any]) -> None:
        order = state.pop("order", None)
        vars(self).update(state)
        if order:
            links = self.view.links
            vars(self)["supergraph"] = build_supergraph(order[0], order[1], links.tails(), links.heads)
            del vars(self)["view"]

    def __getattr__(self, name: str) -> Any:
        """Programs may use these names, which the view has taken over."""
        if name == "split_ends":
            return lambda: (self.view.links.tails(), self.view.links.heads)
        if name not in ("split_network", "departures", "originals"):
            raise AttributeError(f"'Graph' object has no attribute {name!r}")
        return getattr(self.view, name.removeprefix("split_"))

    def __dir__(self) -> list[str]:
        """The package's own layers use the other names, and so may old programs."""
        return [name for name in super().__dir__() if name not in _INTERNAL]

    def __repr__(self) -> str:
        return f"Graph({self.num_vertices} vertices, {self.num_edges} edges{', prepared' * bool(self.supergraph)})"


def _warn_of_pair(name: str, names: list[str]) -> None:
    if pair := next((pair for pair in column_pairs(names) if name in pair[:2]), None):
        warn(
            f"a two-way row is one entry here, so {name!r} counts for both of its directions; "
            f"read the table with {pair.there!r} as its weight to give each direction its own"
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


def graph_of_cells(cells: MatrixCells) -> Graph:
    return Graph(cells.network, cells.labels, dtype=cells.dtype)


def graph_of_rows(rows: EdgeRows, labels: Labels, *, directed: bool | None = None, **how: Any) -> Graph:
    """`directed` is what the graph says of itself, whichever way its entries lead. `how` goes to `build_graph`."""
    graph = build_graph(
        rows.tails, rows.heads, rows.weights, labels, directed=rows.directed, columns=rows.columns, **how
    )
    return replace(
        graph, directed=graph.directed if directed is None else directed, reading={**graph.reading, **rows.notes}
    )


def graph_of_networkx(G: Any, weight: Any = None, no_edge: float | None = None) -> Graph:
    """With the coordinates and the shapes that OSMnx gives it."""
    from fw_tensor.graphs.networkx_graphs import layout_of, rows_of_networkx, shapes_of

    graph = graph_of_rows(*rows_of_networkx(G, weight), directed=G.is_directed(), no_edge=no_edge)
    if (layout := layout_of(G)) is None:
        return graph
    graph, shapes = replace(graph, layout=layout), shapes_of(G)
    return geography("reading").with_shapes_of_rows(graph, *shapes) if shapes else graph
