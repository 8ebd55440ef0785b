"""Predecessors, read off finished distances, and the sums over their trees that derivatives need."""

from collections.abc import Callable

from fw_tensor.dense.rules.rounding import RoundingRules
from fw_tensor.machine.array_types import Tensor
from fw_tensor.trees.rule import flat_share


class TreeRules(RoundingRules):
    def predecessors(self, weights: Tensor, distances: Tensor) -> Tensor:
        """Read off the finished distances, because tracking them through blocked updates goes wrong on zero cycles."""
        return self.read_trees(*self.guide_for_trees(weights, distances))

    def _flat_edges(self, edges: Tensor, distances: Tensor) -> Tensor:
        """Those on a cycle that weighs nothing, or less than rounding."""
        xp, dtype, (top, _), back = self.xp, self.dtype(edges), self.marks(edges), distances.mT
        if dtype.kind == "u":
            return (edges == 0) & (back == 0)
        is_on_cycle = (edges != top) & (back != top)
        if dtype.kind == "i":
            return is_on_cycle & (edges + back == 0)
        longest = xp.amax(xp.where(distances != top, xp.abs(distances), 0), (-2, -1))[..., None, None]
        heaviest = xp.where(
            self.any_in_matrix(self._is_rounded(edges)), flat_share(dtype, self.size(edges)) * longest, 0
        )
        return is_on_cycle & (edges + back <= heaviest)

    def read_trees(self, weights: Tensor, distances: Tensor) -> Tensor:
        """The rule of `trees/rule.py`: the best edge that is not flat, and then rounds over the flat ones."""
        xp, (top, bottom), (rows, columns) = self.xp, self.marks(weights), self.indices(weights)
        kind = self.dtype(weights).kind
        has_path = (distances != top) if kind == "u" else (distances != top) & (distances != bottom)
        distances, edges = xp.where(has_path, distances, top), xp.where(rows == columns, top, weights)
        wanted, is_flat = has_path & (rows != columns), self._flat_edges(edges, distances)

        offers, parents = self.witness(distances, xp.where(is_flat, top, edges))
        offers = xp.where(wanted, offers, distances)

        def take_round(state: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
            offers, excess, *_ = state
            new_offers, via = self.witness(offers, xp.where(is_flat, edges, top))
            new_excess = new_offers
            if kind == "f":  # where weights cancel, rounding could lower an offer on its way round a cycle
                new_excess = xp.maximum(new_offers - distances, self.take(excess, xp.where(via < 0, 0, via)))
            is_less = wanted & (new_excess < excess)
            kept = (xp.where(is_less, new, old) for new, old in zip((new_offers, new_excess, via), state, strict=False))
            return *kept, self.any_in_matrix(is_less)

        start = offers, offers - distances if kind == "f" else offers, parents, self.any_in_matrix(is_flat)
        return xp.where(wanted, self.repeat(lambda state: state[3], take_round, start)[2], -1)

    def along(self, parents: Tensor, values: Tensor) -> Tensor:
        """For each pair, the sum of the edges' values along its path in the tree of its row; 0 where it has none."""
        xp = self.xp

        def gather(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return sums + xp.where(has_one, self.take(sums, ancestors), 0)

        last_edges = self.take(values.mT, xp.where(parents >= 0, parents, 0).mT).mT
        return self._double(parents, xp.where(parents >= 0, last_edges, 0), gather)

    def flows(self, parents: Tensor, demand: Tensor) -> Tensor:
        """For each edge, the demand of all pairs whose path takes it. It is the transpose of `along`."""
        xp = self.xp

        def scatter(sums: Tensor, ancestors: Tensor, has_one: Tensor) -> Tensor:
            return self.scatter_add(sums, ancestors, xp.where(has_one, sums, 0))

        loads = xp.where(parents >= 0, self._double(parents, demand, scatter), 0)
        return self.scatter_add(xp.zeros_like(demand).mT, xp.where(parents >= 0, parents, 0).mT, loads.mT).mT

    def _double(self, parents: Tensor, values: Tensor, step: Callable[[Tensor, Tensor, Tensor], Tensor]) -> Tensor:
        """Pointer doubling: each round covers twice as many edges of every path."""

        def jump(state: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
            ancestors, sums = state
            has_one = ancestors >= 0
            safe = self.xp.where(has_one, ancestors, 0)
            return self.xp.where(has_one, self.take(ancestors, safe), -1), step(sums, safe, has_one)

        return self.repeat(lambda state: state[0] >= 0, jump, (parents, values))[1]
