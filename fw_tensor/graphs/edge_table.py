"""The user's own table of edges: an entry for each row of the input, in its order, with all its columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fw_tensor.errors import ColumnError, InputError, InputTypeError, did_you_mean
from fw_tensor.graphs.adjacency import group_by_tail, pair_keys, simplify_in_place
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.layout import SHAPE
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array

DUPLICATE_RULES = ("min", "max", "first", "last", "sum", "error", "keep")
OWN_COLUMNS = ("source", "target", "weight")


@dataclass(frozen=True, eq=False)
class EdgeTable:
    tails: Array  # positions, as int32
    heads: Array
    weights: Array  # floats; inf closes an entry
    two_way: Array  # a flag for each entry, or one for all
    columns: Mapping[str, Array] = field(default_factory=dict)
    keeps_parallel: bool = False  # whether parallel edges count one by one

    @classmethod
    def of_network(cls, network: Network, dtype: np.dtype) -> "EdgeTable":
        edges = network.adjacency
        return cls(edges.tails(), edges.heads, edges.weights.astype(dtype, copy=False), np.array(False))

    def __len__(self) -> int:
        return len(self.tails)

    def numbers(self, name: str) -> Array:
        """One of the other columns, or the weights."""
        if name != "weight" and name not in self.columns:
            raise _no_column(name, [each for each in (*OWN_COLUMNS, *self.columns) if each != SHAPE])
        values = self.weights if name == "weight" else self.columns[name]
        if values.dtype == object:
            raise InputTypeError(f"the column {name!r} holds text, and numbers are needed")
        return values

    def take(self, entries: Array) -> "EdgeTable":
        two_way = self.two_way[entries] if self.two_way.ndim else self.two_way
        columns = {name: values[entries] for name, values in self.columns.items()}
        ends = self.tails[entries], self.heads[entries]
        return EdgeTable(*ends, self.weights[entries], two_way, columns, self.keeps_parallel)

    def one_way(self, values: Array) -> tuple[Array, Array, Array]:
        """Tails, heads and these values, with each two-way entry followed by its mirror."""
        if not self.two_way.any():
            return self.tails, self.heads, values
        keep = np.ones((len(self), 2), bool)
        keep[:, 1] = self.two_way & (self.tails != self.heads)
        tails, heads = np.stack([self.tails, self.heads], 1), np.stack([self.heads, self.tails], 1)
        return tails[keep], heads[keep], np.repeat(values, 2)[keep.ravel()]

    def ways(self) -> tuple[Array, Array, Array]:
        """The same with the number of each way: 2 × entry, plus 1 for a mirror."""
        tails, heads, entries = self.one_way(np.arange(len(self)))
        return tails, heads, 2 * entries + (tails != self.tails[entries])

    def network(self, size: int) -> tuple[Network, int]:
        """The open edges, and how many were parallel to a cheaper one."""
        grouped = group_by_tail(*self.one_way(self.weights), size)
        edges, merged = simplify_in_place(grouped, merges=not self.keeps_parallel)
        return Network(edges), merged // 2 if self.two_way.all() else merged

    def merged(self, rule: str, labels: Labels) -> "EdgeTable":
        """One entry for each set of parallel ones, at the place of its first. Closed entries take no part."""
        table = self._split_mixed_ways() if rule != "min" else self
        leader, chosen = table._parallel_sets(rule)
        repeats = np.flatnonzero(leader != np.arange(len(table)))
        if rule == "error" and len(repeats):
            tail, head = labels[table.tails[repeats[0]]], labels[table.heads[repeats[0]]]
            raise InputError(f"the edge {tail!r} -> {head!r} appears twice, and duplicates='error'")
        kept = np.flatnonzero(leader == np.arange(len(table)))
        merged = table.take(chosen[kept])
        if rule == "sum":
            return replace(merged, weights=np.bincount(leader, table.weights)[kept].astype(self.weights.dtype))
        return merged

    def superseded(self, rule: str) -> Array:
        """A mask of the entries that lose to a parallel one."""
        leader, chosen = self._parallel_sets(rule)
        return np.asarray(chosen[leader] != np.arange(len(self)))

    def _split_mixed_ways(self) -> "EdgeTable":
        """A two-way entry may be parallel to a one-way entry in only one of its ways."""
        if self.two_way.all() or not self.two_way.any():
            return self
        tails, heads, entries = self.one_way(np.arange(len(self)))
        if np.diff(np.sort(pair_keys(tails, heads))).all():
            return self
        return replace(self.take(entries), tails=tails, heads=heads, two_way=np.array(False))

    def _parallel_sets(self, rule: str) -> tuple[Array, Array]:
        """For each entry the first of its set, and for each first one the entry that the rule picks."""
        everyone, swap = np.arange(len(self)), self.two_way & (self.tails > self.heads)
        keys = pair_keys(np.where(swap, self.heads, self.tails), np.where(swap, self.tails, self.heads))
        keys = 2 * keys + self.two_way
        is_apart = (self.weights == np.inf) | ((self.tails == self.heads) & (self.weights >= 0))
        _, first, group = np.unique(np.where(is_apart, -1 - everyone, keys), return_index=True, return_inverse=True)
        preference = {"min": self.weights, "max": -self.weights, "last": -everyone}.get(rule, everyone)
        order = np.lexsort((preference, group))
        chosen = everyone.copy()
        chosen[first] = order[np.searchsorted(group[order], np.arange(len(first)))]
        return first[group], chosen


def _no_column(name: object, known: list[str]) -> ColumnError:
    return ColumnError(f"there is no column {name!r}; the edges have {', '.join(known)}{did_you_mean(name, known)}")


class EdgeColumns(dict[str, Array]):
    """What `graph.edges` is: read-only arrays by name. Libraries of frames take only a true dict as columns."""

    @classmethod
    def of(cls, table: EdgeTable, labels: Labels) -> "EdgeColumns":
        names = np.asarray(labels)
        columns = {"source": names[table.tails], "target": names[table.heads], "weight": table.weights, **table.columns}
        return cls({name: frozen(values) for name, values in columns.items() if name != SHAPE})

    def __missing__(self, name: str) -> Array:
        raise _no_column(name, list(self))

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise TypeError("graph.edges cannot be changed; with_weights gives a graph with other weights")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __repr__(self) -> str:
        return f"edges({len(self['weight'])} entries: {', '.join(self)})"
