"""The result of `shortest_paths`."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.api import along
from fw_tensor.api.along import matrices_of
from fw_tensor.errors import InputError, LabelError, NoPathError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.semirings import semiring_named
from fw_tensor.graphs.weights import to_float
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.files import PathLike
from fw_tensor.machine.optional import import_extra
from fw_tensor.machine.process import guarded
from fw_tensor.planning.plan import Plan
from fw_tensor.planning.question import threshold
from fw_tensor.running.best_paths import paths_in
from fw_tensor.running.paths import Path, Paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ShortestPaths:
    """What `shortest_paths` gives: a table of distances, and the paths behind it.

    Methods take labels, and arrays go by position. `numpy.asarray(result)` gives the distances. The arrays are yours to
    change, since paths come from the graph.

    Attributes
    ----------
    distances : numpy.ndarray
        Sources by targets.
    graph : Graph
        The graph that was solved.
    limit : float
        The limit that was given, or `inf`.
    semiring : str
        How its paths are valued.
    plan : Plan
        What ran, and why. `plan.method` is the name of the method.
    stats : mapping
        Figures of the run, such as "seconds" and "threads".

    Examples
    --------
    >>> from fw_tensor import shortest_paths
    >>> result = shortest_paths("examples/islands.csv")
    >>> result.distances.shape
    (7, 7)
    """

    def __init__(
        self,
        graph: Graph,
        _rows: Array,
        _columns: Array,
        distances: Array,
        limit: float,
        plan: Plan,
        stats: Mapping[str, Any],
        _paths: Paths | None = None,
    ) -> None:
        self.graph, self._searched, self._rows, self._columns = graph.without_places, graph, _rows, _columns
        self.distances, self.limit, self.plan, self.stats = distances, limit, plan, stats
        self._paths = _paths or Paths(graph, threshold(limit, distances.dtype))
        self.semiring = self._paths.semiring.name

    @property
    def labels(self) -> Labels:
        """The labels of all vertices of the graph."""
        return self.graph.labels

    @cached_property
    def sources(self) -> Labels:
        """The label of each row."""
        return self._searched.labels.take(self._rows)

    @cached_property
    def targets(self) -> Labels:
        """The label of each column."""
        return self._searched.labels.take(self._columns)

    @cached_property
    @guarded
    def predecessors(self) -> Array:
        """For each source and every vertex, the position of the vertex before it, or -1."""
        return along.predecessors(self._table)

    @property
    def _table(self) -> along.PathTable:
        return along.PathTable(self._paths, self._rows, self._columns, self.distances)

    @cached_property
    def _places(self) -> Array:
        """For each vertex, its row and its column, or -1."""
        places = np.full((2, self.graph.num_vertices), -1, np.int32)
        for axis, positions in enumerate((self._rows, self._columns)):
            places[axis, positions] = np.arange(len(positions))
        return places

    def _cell(self, source: Hashable, target: Hashable) -> tuple[int, int]:
        if self._searched is not self.graph:  # a place may have the label of a vertex, or of another place
            return self.sources.position(source, "source"), self.targets.position(target, "target")
        row = self._places.item(0, self.labels.position(source))
        column = self._places.item(1, self.labels.position(target))
        if row < 0 or column < 0:
            label, role = (source, "sources") if row < 0 else (target, "targets")
            raise LabelError(f"{label!r} is not among the {role} of this result; solve again with it in {role}")
        return row, column

    def distance(self, source: Hashable, target: Hashable) -> float:
        """Give the distance of one pair.

        Parameters
        ----------
        source : label
            Where the path starts. It must be among the sources.
        target : label
            Where the path ends. It must be among the targets.

        Returns
        -------
        float
            It is `inf` where there is no path and `-inf` past a negative cycle, whatever the dtype.

        Raises
        ------
        InputError
            If the pair is not in the table.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.distance("Harbour", "Mill")
        19.0
        """
        return float(to_float(np.array([self.distances[self._cell(source, target)]]))[0])

    def _path(self, source: Hashable, target: Hashable) -> tuple[int, Path]:
        row, column = self._cell(source, target)
        path = self._paths.between(start := self._rows.item(row), self._columns.item(column))
        distance = path.distance
        if distance == -np.inf:
            raise NoPathError(f"no path from {source!r} to {target!r} is shortest: a walk can pass a negative cycle")
        if distance == np.inf or (self.limit < np.inf and not self._is_within(distance, source, target)):
            within = f" within the limit of {self.limit:g}" if self.limit < np.inf else ""
            raise NoPathError(f"there is no path from {source!r} to {target!r}{within}")
        return start, path

    @guarded
    def path(self, source: Hashable, target: Hashable) -> list[Any]:
        """Give the vertices along a shortest path. It costs at most one search.

        Parameters
        ----------
        source : label
            Where the path starts. It must be among the sources.
        target : label
            Where the path ends. It must be among the targets.

        Returns
        -------
        list
            Their labels, with both ends.

        Raises
        ------
        NoPathError
            If the pair has no path.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.path("Harbour", "Mill")
        ['Harbour', 'Market', 'Mill']
        """
        return self._paths.labels_along(*self._path(source, target))

    def _is_within(self, distance: float, source: Hashable, target: Hashable) -> bool:
        return bool(self._paths.is_within(np.array(distance), lambda: np.array(self.distance(source, target) < np.inf)))

    @guarded
    def legs(self, source: Hashable, target: Hashable) -> list[tuple[Any, Any, float]]:
        """Give the edges along the same path as `path`.

        Parameters
        ----------
        source : label
            Where the path starts. It must be among the sources.
        target : label
            Where the path ends. It must be among the targets.

        Returns
        -------
        list of (tail, head, weight)
            Each weight includes the penalty of the turn onto its edge.

        Raises
        ------
        NoPathError
            If the pair has no path.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.legs("Harbour", "Mill")
        [('Harbour', 'Market', 10.0), ('Market', 'Mill', 9.0)]
        """
        found = self._path(source, target)
        ends, weights = pairwise(self._paths.labels_along(*found)), self._paths.weights_along(*found)
        return [(tail, head, weight) for (tail, head), weight in zip(ends, weights, strict=True)]

    @guarded
    def along(self, values: Any) -> Any:
        """Sum a value of the edges over each shortest path, such as the length of the quickest route.

        Parameters
        ----------
        values : str, array or list
            A column of `graph.edges`, or one value for each entry. A list of those is summed in one pass.
            The name of the weights includes the penalties of turns.

        Returns
        -------
        numpy.ndarray or list
            Sources by targets, with `inf` where there is no path. A list gives a list.

        Raises
        ------
        InputError
            If an open edge has no value.

        Examples
        --------
        >>> from fw_tensor import Graph, shortest_paths
        >>> shortest_paths(Graph.from_edges([0, 1, 0], [1, 2, 2], [2, 3, 9])).along([10, 20, 1])[0]
        array([ 0., 10., 30.])
        """
        is_list = (
            isinstance(values, list | tuple)
            and values
            and all(isinstance(each, str) or np.ndim(each) for each in values)
        )
        return along.along(self._table, values) if is_list else along.along(self._table, [values])[0]

    @guarded
    def flows(self, demand: Any) -> Array:
        """Load each pair's demand on its shortest path.

        Parameters
        ----------
        demand : array, sparse matrix or frame
            Sources by targets. A frame goes by label where it can.

        Returns
        -------
        numpy.ndarray
            The load on each entry of `graph.edges`. Both ways of a two-way entry add up.

        Raises
        ------
        NoPathError
            If a pair with a demand has no path.
        InputError
            If the demand has another shape, or is not finite.

        Examples
        --------
        >>> from fw_tensor import Graph, shortest_paths
        >>> shortest_paths(Graph.from_edges([0, 1], [1, 2]), sources=[0]).flows([[0, 10, 5]])
        array([15.,  5.])
        """
        return along.flows(self._table, demand)

    @guarded
    def save(self, path: PathLike) -> None:
        """Write the result and its graph as a .npz file, which `load` opens.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.

        Raises
        ------
        FileError
            If the file cannot be written.
        InputError
            If the result is between places.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.save("islands.npz")
        """
        from fw_tensor.io.formats import saved_result

        if self._searched is not self.graph:
            raise InputError("a result between places cannot be saved whole; write it as .csv, .parquet or .omx")
        notes = {"plan": asdict(self.plan), "stats": dict(self.stats), "semiring": self.semiring}
        stored = saved_result.Stored(self.graph, self._rows, self._columns, self.distances, self.limit, notes)
        saved_result.write(path, stored)

    def _write(self, path: PathLike, suffix: str, *, pairs: bool = False) -> None:
        from fw_tensor.io.writers.matrices import write_matrices

        matrices, no_path = {"distance": self.distances}, self._paths.semiring.no_path
        write_matrices(path, suffix, self.sources, self.targets, matrices, pairs=pairs, no_path=no_path)

    @guarded
    def to_csv(self, path: PathLike, *, pairs: bool = False) -> None:
        """Write the distances as CSV, with every digit.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        pairs : bool
            If True, write a line for each pair that has a path, in place of a labelled matrix.

        Raises
        ------
        FileError
            If the file cannot be written.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.to_csv("distances.csv", pairs=True)
        """
        self._write(path, ".csv", pairs=pairs)

    @guarded
    def to_omx(self, path: PathLike, *, name: str = "distance", along: Sequence[str] = ()) -> None:
        """Write an Open Matrix file with the distances, their labels, and sums along the paths.

        Parameters
        ----------
        path : str or path
            The file, which is replaced only once the new one is whole.
        name : str
            What the matrix of distances is called.
        along : sequence of str
            Columns of `graph.edges`. Each gives one more matrix, under its own name.

        Raises
        ------
        FileError
            If the file cannot be written.
        BackendError
            If the extra `omx` is not installed.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> shortest_paths("examples/town.tntp").to_omx("skims.omx", name="time", along=["length"])
        """
        from fw_tensor.io.writers.omx import write_omx

        columns = [along] if isinstance(along, str) else along
        write_omx(path, self.sources, self.targets, matrices_of(self._table, str(name), columns))

    @guarded
    def to_parquet(self, path: PathLike) -> None:
        """Write a Parquet file with a row for each pair that has a path.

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
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> result.to_parquet("distances.parquet")
        """
        self._write(path, ".parquet")

    def to_pandas(self) -> Any:
        """Give the distances as a frame.

        Returns
        -------
        pandas.DataFrame
            The sources are its index, and the targets its columns.

        Raises
        ------
        BackendError
            If pandas is not installed.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> result = shortest_paths("examples/islands.csv")
        >>> float(result.to_pandas().loc["Harbour", "Mill"])
        19.0
        """
        pandas = import_extra("pandas", "pandas", "to_pandas")

        def index(labels: Labels, name: str) -> Any:
            values = np.asarray(labels)
            is_mixed = values.dtype.kind == "O" and len(set(map(type, values))) > 1
            return pandas.Index(labels.tolist(), object if is_mixed else None, name=name, tupleize_cols=False)

        return pandas.DataFrame(self.distances, index(self.sources, "source"), index(self.targets, "target"))

    @guarded
    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the distances as a heat map and a histogram. A large table is sampled.

        Parameters
        ----------
        path : str or path, optional
            A .png, .svg or .pdf file to write too.

        Returns
        -------
        matplotlib.figure.Figure
            A notebook shows it.

        Raises
        ------
        BackendError
            If the extra `plot` is not installed.

        Examples
        --------
        >>> from fw_tensor import shortest_paths
        >>> figure = shortest_paths("examples/islands.csv").plot("islands.png")
        """
        from fw_tensor.io.writers import plot

        return plot.draw(path, "Distances", self.sources, self.targets, self.distances)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.distances, dtype, copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        table = self._searched, self._rows, self._columns, self.distances, self.limit
        return result_in, (self.semiring, *table, self.plan, self.stats)

    def __repr__(self) -> str:
        return f"ShortestPaths({len(self._rows)} sources by {len(self._columns)} targets, {self.plan.method})"


def result_in(
    semiring: str, graph: Graph, rows: Array, columns: Array, distances: Array, limit: float, *notes: Any
) -> ShortestPaths:
    """A result that has nothing of its solve at hand. The notes are its plan and its stats."""
    paths = paths_in(semiring_named(semiring), graph, threshold(limit, distances.dtype))
    return ShortestPaths(graph, rows, columns, distances, limit, notes[0], notes[1], paths)


@guarded
def load(path: PathLike) -> ShortestPaths:
    """Read a result that `ShortestPaths.save` wrote, in this release or an earlier one.

    Parameters
    ----------
    path : str or path
        A .npz file.

    Returns
    -------
    ShortestPaths
        Distances that are too large for memory are mapped from the file.

    Raises
    ------
    FileError
        If the file cannot be read.
    InputError
        If it is damaged, holds no result, or is from a later release.

    Examples
    --------
    >>> from fw_tensor import shortest_paths
    >>> result = shortest_paths("examples/islands.csv")
    >>> result.save("islands.npz")
    >>> load("islands.npz").distance("Harbour", "Summit")
    80.0
    """
    from fw_tensor.io.formats import saved_result
    from fw_tensor.machine.archive import damage_errors

    stored = saved_result.read(path)
    with damage_errors(path):
        return result_in(
            stored.notes.get("semiring", "min-plus"), *stored[:5], Plan(**stored.notes["plan"]), stored.notes["stats"]
        )
