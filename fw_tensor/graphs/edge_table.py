"""The user's own table of edges: an entry for each row of the input, in its order, with all its columns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fw_tensor.errors import ColumnError, InputError, did_you_mean
from fw_tensor.graphs.adjacency import group_by_tail, pair_keys, simplify_in_place
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import frozen
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.cached import cached_property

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

    def network(self, size: int) -> tuple[Network, int]:
        """The open edges, and how many were parallel to a cheaper one."""
        grouped = group_by_tail(*self.one_way(self.weights), size)
        edges, merged = simplify_in_place(grouped, merges=not self.keeps_parallel)
        return Network(edges), merged // 2 if self.two_way.all() else merged

    @cached_property
    def _by_pair(self) -> tuple[Array, Array]:
        tails, heads, entries = self.one_way(np.arange(len(self)))
        keys = pair_keys(tails, heads)
        order = np.argsort(keys)
        if not np.diff(keys[order]).all():
            order = np.lexsort((self.weights[entries], keys))
        return keys[order], entries[order]

    def cheapest(self, tails: Array, heads: Array) -> Array:
        """The entry that a path takes from each tail to its head. Of equally cheap ones, the first."""
        keys, entries = self._by_pair
        return entries[np.searchsorted(keys, pair_keys(tails, heads))]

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


class EdgeColumns(Mapping[str, Array]):
    """What `graph.edges` is: read-only arrays by name."""

    def __init__(self, table: EdgeTable, labels: Labels) -> None:
        self._table, self._labels = table, labels
        self._ends: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise ColumnError(
                f"there is no column {name!r}; the edges have {', '.join(self)}{did_you_mean(name, self)}"
            )
        if name == "weight":
            return frozen(self._table.weights)
        if name not in OWN_COLUMNS:
            return frozen(self._table.columns[name])
        if name not in self._ends:
            self._ends[name] = np.asarray(self._labels)[self._table.tails if name == "source" else self._table.heads]
        return frozen(self._ends[name])

    def __contains__(self, name: object) -> bool:
        return name in OWN_COLUMNS or name in self._table.columns

    def __iter__(self) -> Iterator[str]:
        return iter((*OWN_COLUMNS, *self._table.columns))

    def __len__(self) -> int:
        return len(OWN_COLUMNS) + len(self._table.columns)

    def __repr__(self) -> str:
        return f"edges({len(self._table)} entries: {', '.join(self)})"
