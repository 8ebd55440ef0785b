"""The graph that users hold: a network, its labels, and its zones."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fw_tensor.errors import InputError, InputTypeError, require_choice, require_count
from fw_tensor.graphs.edges import DUPLICATE_RULES, Edges, group_by_tail, merge_parallel
from fw_tensor.graphs.labels import Labels, number_ids, number_names
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import Array, DType, exact_below
from fw_tensor.machine.resources import require_memory

MAX_VERTICES = 2**31 - 2
BYTES_PER_VERTEX = 32


@dataclass(frozen=True, eq=False, repr=False)
class Graph:
    """A weighted graph that never changes. Make one with `from_edges`, `from_pandas` or `read_graph`."""

    network: Network
    labels: Labels
    directed: bool = True
    dtype: DType = field(default=np.dtype(np.float64))  # of the weights as they were given
    zone_count: int = 0  # the first vertices are the zones of a transport model
    closed_count: int = 0  # paths may start or end at this many first vertices, but not cross them
    reading: Mapping[str, Any] = field(default_factory=dict)  # how the input was understood

    @classmethod
    def from_edges(
        cls, sources: Any, targets: Any, weights: Any = None, *, num_vertices: int | None = None, directed: bool = True
    ) -> "Graph":
        """Integers number the vertices from 0, and anything else names them. Weights default to 1.

        >>> Graph.from_edges(["a", "b", "a"], ["b", "c", "b"], [4, 1, 2])
        Graph(3 vertices, 2 edges)
        """
        tails, heads = _column("sources", sources), _column("targets", targets)
        if len(tails) != len(heads):
            raise InputError(f"sources has {len(tails)} entries and targets has {len(heads)}")
        if num_vertices is not None:
            num_vertices = require_count("num_vertices", num_vertices, 0)
        if tails.dtype.kind == "O" or heads.dtype.kind == "O":
            tails, heads, labels = number_names(tails.tolist(), heads.tolist())
            if num_vertices not in (None, len(labels)):
                raise InputError(f"num_vertices={num_vertices}, but the edges name {len(labels)} vertices")
            return build_graph(tails, heads, weights, labels, directed=directed)
        size = num_vertices if num_vertices is not None else int(max(tails.max(), heads.max())) + 1 if len(tails) else 0
        for name, ends in (("sources", tails), ("targets", heads)):
            if len(ends) and not 0 <= ends.min() <= ends.max() < size:
                edge = int(np.argmax((ends < 0) | (ends >= size)))
                raise InputError(
                    f"{name}[{edge}] is {ends[edge]}, but vertices run from 0 to num_vertices - 1 = {size - 1}"
                )
        return build_graph(tails, heads, weights, Labels(range(size)), directed=directed)

    @classmethod
    def from_pandas(
        cls,
        frame: Any,
        source: Hashable = "source",
        target: Hashable = "target",
        weight: Hashable | None = None,
        *,
        directed: bool = True,
    ) -> "Graph":
        """One edge a row; `source` and `target` hold labels. A column "weight" is used unless another is named."""
        weight = "weight" if weight is None and "weight" in frame.columns else weight
        for argument, name in (("source", source), ("target", target), ("weight", weight)):
            if name is not None and name not in frame.columns:
                raise InputError(f"{argument}={name!r} is not a column; the columns are {list(frame.columns)}")
            if name is not None and frame[name].isna().any():
                raise InputError(f"column {name!r} has no value in row {frame[name].isna().idxmax()}")
        tails, heads = _column("source", frame[source].to_numpy()), _column("target", frame[target].to_numpy())
        if tails.dtype.kind == "O" or heads.dtype.kind == "O":
            tails, heads, labels = number_names(tails.tolist(), heads.tolist())
        else:
            tails, heads, labels = number_ids(tails.astype(np.int64), heads.astype(np.int64))
        return build_graph(
            tails, heads, None if weight is None else frame[weight].to_numpy(), labels, directed=directed
        )

    @property
    def num_vertices(self) -> int:
        return self.network.size

    @property
    def num_edges(self) -> int:
        """Directed edges, so an undirected one counts twice."""
        return self.network.edge_count

    @property
    def zones(self) -> Labels:
        return Labels(self.labels[: self.zone_count].tolist())

    def to_scipy(self) -> Any:
        """A CSR array in which a stored zero is an edge. It does not carry the rule about zones."""
        from scipy.sparse import csr_array

        offsets, heads, weights = merge_parallel(Edges(*map(np.array, self.network.edges)), "min").edges
        offsets = offsets.astype(np.int32) if offsets[-1] < 2**31 else offsets
        matrix = csr_array((weights.astype(self.dtype), heads, offsets), shape=(self.num_vertices,) * 2)
        matrix.sort_indices()
        return matrix

    @cached_property
    def routing(self) -> Network:
        """The network to search: the edges out of each closed vertex leave from a copy that no edge enters."""
        if not self.closed_count:
            return self.network
        offsets, heads, weights = self.network.edges
        moved = offsets[self.closed_count]
        starts = np.concatenate(
            [np.maximum(offsets - moved, 0), offsets[1 : self.closed_count + 1] + (len(heads) - moved)]
        )
        return Network(Edges(starts, np.roll(heads, -moved), np.roll(weights, -moved)))

    def departures(self, positions: Array) -> Array:
        """Where paths from these vertices start in `routing`."""
        if not self.closed_count:
            return positions
        return np.where(positions < self.closed_count, positions + self.num_vertices, positions).astype(np.int32)

    def __repr__(self) -> str:
        return f"Graph({self.num_vertices} vertices, {self.num_edges} edges)"


def _column(name: str, values: Any) -> Array:
    """Vertices as integers where they all are, and as objects otherwise."""
    if not hasattr(values, "__array__"):
        if isinstance(values, str) or not hasattr(values, "__iter__"):
            raise InputTypeError(f"{name} must be a sequence of vertices, not {type(values).__name__}")
        values = np.fromiter(values, object)
    column = np.asarray(values)
    if column.ndim != 1:
        raise InputError(f"{name} has shape {column.shape}; it needs one axis")
    if column.dtype.kind == "O" and all(isinstance(value, int | float | np.number) for value in column):
        column = np.array(column.tolist())
    if column.dtype.kind == "f":
        if (broken := ~(np.abs(column) < exact_below(np.float64)) | (np.floor(column) != column)).any():
            raise InputError(f"{name}[{np.argmax(broken)}] is {column[np.argmax(broken)]}, which is not a vertex")
        return column.astype(np.int64)
    return column if column.dtype.kind in "iu" else column.astype(object)


def require_vertices(count: int) -> None:
    if count > MAX_VERTICES:
        raise InputError(f"{count:,} vertices are more than the {MAX_VERTICES:,} that a graph can hold")
    require_memory(count * BYTES_PER_VERTEX, f"a graph of {count:,} vertices", "number the vertices without gaps")


def as_weights(values: Any) -> Array:
    """Real numbers that float64 holds exactly."""
    try:
        weights = np.asarray(values)
        weights = np.array(weights.tolist(), np.float64) if weights.dtype.kind == "O" else weights
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"weights must be real numbers: {error}") from error
    if weights.dtype.kind not in "fiub":
        raise InputTypeError(f"weights have dtype {weights.dtype}; they must be real numbers")
    if weights.dtype.kind in "iu" and weights.size:
        largest = max(int(weights.max()), -int(weights.min()))
        if largest > exact_below(np.float64):
            raise InputError(f"a weight of size {largest} is too large to add exactly; integers may reach 2**53")
    return weights


def result_dtype(weights: DType) -> DType:
    return np.dtype(np.float32 if weights.kind == "f" and weights.itemsize <= 4 else np.float64)


def bad_weight(weight: float, tail: Hashable, head: Hashable) -> InputError:
    return InputError(
        f"the edge {tail!r} -> {head!r} has weight {weight}; mark a missing edge with inf, or leave it out"
    )


def build_graph(
    tails: Array,
    heads: Array,
    weights: Any,
    labels: Labels,
    *,
    directed: bool | Array = True,
    duplicates: str = "min",
) -> Graph:
    """A graph from positions that are known to be in range. `directed` may differ from edge to edge."""
    require_choice("duplicates", duplicates, DUPLICATE_RULES)
    require_vertices(len(labels))
    weights = np.ones(len(tails)) if weights is None else as_weights(weights)
    if weights.shape != tails.shape:
        raise InputError(f"there are {len(tails)} edges, but weights has shape {weights.shape}")
    if weights.dtype.kind == "f" and not weights.min(initial=0) > -np.inf:
        edge = np.argmin(weights > -np.inf)
        raise bad_weight(weights[edge], labels[tails[edge]], labels[heads[edge]])
    any_directed = bool(np.any(directed))
    if not np.all(directed):
        # Each edge is followed by its mirror, so that "first" and "last" mean the same both ways.
        keep = np.stack([np.ones(len(tails), bool), (tails != heads) & np.logical_not(directed)], 1)
        tails, heads = np.stack([tails, heads], 1)[keep], np.stack([heads, tails], 1)[keep]
        weights = np.repeat(weights, 2)[keep.ravel()]
    edges, merged, refused = merge_parallel(group_by_tail(tails, heads, weights, len(labels)), duplicates)
    if refused:
        raise InputError(
            f"the edge {labels[refused[0]]!r} -> {labels[refused[1]]!r} appears twice, and duplicates='error'"
        )
    reading = {"merged_duplicates": merged if any_directed else merged // 2, "duplicates": duplicates}
    return Graph(Network(edges), labels, any_directed, result_dtype(weights.dtype), reading=reading)
