"""The one type of result."""

from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fw_tensor.api.planner import Plan
from fw_tensor.api.routes import Routes
from fw_tensor.errors import LabelError, NoPathError
from fw_tensor.graphs.graph import Graph
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import Array, to_float
from fw_tensor.io.formats import saved_result
from fw_tensor.io.writers import csv_text
from fw_tensor.machine.files import PathLike, atomic_write
from fw_tensor.machine.optional import import_extra


@dataclass(frozen=True, eq=False, repr=False)
class ShortestPaths:
    """`distances[i, j]` is from `sources[i]` to `targets[j]`. Methods take labels; arrays take positions."""

    graph: Graph
    _rows: Array
    _columns: Array
    distances: Array
    limit: float
    plan: Plan
    stats: Mapping[str, Any]

    @property
    def labels(self) -> Labels:
        """Of all vertices of the graph."""
        return self.graph.labels

    @cached_property
    def sources(self) -> Labels:
        return self.labels.take(self._rows)

    @cached_property
    def targets(self) -> Labels:
        return self.labels.take(self._columns)

    @cached_property
    def _routes(self) -> Routes:
        return Routes(self.graph, self._rows, self._columns, self.distances, self.limit)

    @cached_property
    def predecessors(self) -> Array:
        """For each source and every vertex, the position of the vertex before it, or -1."""
        return self._routes.all_predecessors()

    @cached_property
    def _places(self) -> Array:
        """For each vertex, its row and its column, or -1."""
        places = np.full((2, self.graph.num_vertices), -1, np.int32)
        for axis, positions in enumerate((self._rows, self._columns)):
            places[axis, positions] = np.arange(len(positions))
        return places

    def _cell(self, source: Hashable, target: Hashable) -> tuple[int, int]:
        row, column = (
            int(self._places[axis, self.labels.position(label)]) for axis, label in enumerate((source, target))
        )
        if row < 0 or column < 0:
            label, role = (source, "sources") if row < 0 else (target, "targets")
            raise LabelError(f"{label!r} is not among the {role} of this result; solve again with it in {role}")
        return row, column

    def distance(self, source: Hashable, target: Hashable) -> float:
        """inf where there is no path and -inf past a negative cycle, whatever the dtype."""
        return float(to_float(np.array([self.distances[self._cell(source, target)]]))[0])

    def path(self, source: Hashable, target: Hashable) -> list[Any]:
        """The labels along a shortest path, with both ends."""
        distance = self.distance(source, target)
        if distance == -np.inf:
            raise NoPathError(f"no path from {source!r} to {target!r} is shortest: a walk can pass a negative cycle")
        if distance == np.inf:
            within = f" within the limit of {self.limit:g}" if self.limit < np.inf else ""
            raise NoPathError(f"there is no path from {source!r} to {target!r}{within}")
        row, _ = self._cell(source, target)
        tree = self.predecessors[row] if "predecessors" in vars(self) and self._routes.has_whole_rows else None
        return [self.labels[vertex] for vertex in self._routes.path(row, self.labels.position(target), tree)]

    def legs(self, source: Hashable, target: Hashable) -> list[tuple[Any, Any, float]]:
        """The edges of `path`, each with its weight."""
        weight, position = self.graph.network.weight, self.labels.position
        return [
            (tail, head, weight(position(tail), position(head))) for tail, head in pairwise(self.path(source, target))
        ]

    def save(self, path: PathLike) -> None:
        """Write the result and its graph as a .npz file, for `load`."""
        notes = {"plan": asdict(self.plan), "stats": dict(self.stats)}
        saved_result.write(
            path, saved_result.Stored(self.graph, self._rows, self._columns, self.distances, self.limit, notes)
        )

    def to_csv(self, path: PathLike, *, pairs: bool = False) -> None:
        """Write a labelled matrix, or with `pairs` one line for each pair that has a path."""
        with atomic_write(path) as stream:
            csv_text.write_csv(stream, self.sources, self.targets, self.distances, pairs=pairs)

    def to_pandas(self) -> Any:
        pandas = import_extra("pandas", "pandas", "to_pandas")
        index, columns = (
            pandas.Index(labels.tolist(), name=name, tupleize_cols=False)
            for labels, name in ((self.sources, "source"), (self.targets, "target"))
        )
        return pandas.DataFrame(self.distances, index, columns)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_routes"}

    def __repr__(self) -> str:
        return f"ShortestPaths({len(self._rows)} sources by {len(self._columns)} targets, {self.plan.method})"


def load(path: PathLike) -> ShortestPaths:
    """Read what `ShortestPaths.save` wrote. Distances too large for memory are mapped instead."""
    stored = saved_result.read(path)
    with saved_result.damage_errors(path):
        return ShortestPaths(*stored[:5], Plan(**stored.notes["plan"]), stored.notes["stats"])
