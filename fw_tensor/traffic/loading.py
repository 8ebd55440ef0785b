"""One class of vehicles on the network: its trees, and the flows of its origins."""

import numpy as np

from fw_tensor.errors import NoPathError
from fw_tensor.graphs.adjacency import Adjacency
from fw_tensor.graphs.graph import Graph
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import Job, spans
from fw_tensor.running.paths import Paths
from fw_tensor.tasks import block
from fw_tensor.traffic.origins import Mixing, OriginFlows, Roads, Trees, all_or_nothing
from fw_tensor.traffic.segments import Pairs, Stakes, find_pairs, merged
from fw_tensor.traffic.shifts import Shifts, shifted
from fw_tensor.traffic.small_trees import MOST_LINKS, small_trees

VERTICES_PER_BLOCK, FEWEST_PER_BLOCK, BLOCKS = 1 << 19, 1 << 15, 4  # counted once for each origin
BYTES_PER_VERTEX = 20  # for each origin: its tree, and its flows

Forest = dict[int, Trees]  # by the number of a block


def roads_of(graph: Graph) -> Roads:
    links, nowhere = graph.view.links, len(graph.edge_table)
    entries = np.where(links.entries < 0, nowhere, links.entries).astype(np.int32)
    return Roads(links.tails(), links.heads, entries, len(links.offsets) - 1)


class Loading:
    """`demand` is zones by zones, in cars. `fixed_cost` is by entry, and inf where the class may not go."""

    def __init__(self, graph: Graph, roads: Roads, demand: Array, pce: float, fixed_cost: Array) -> None:
        self.roads, self.zones, self.pce, self.fixed_cost = (
            roads,
            graph.zone_positions(graph.zone_count),
            pce,
            fixed_cost,
        )
        self.fixed_by_link = graph.view.links.weights(fixed_cost)
        np.fill_diagonal(demand, 0)
        self.origins = np.flatnonzero(demand.any(1))
        self.demand, self.starts = demand[self.origins], graph.view.departures(self.zones[self.origins])
        self.trips, cells = self.demand.sum(1), len(self.origins) * roads.size
        require_memory(BYTES_PER_VERTEX * cells, f"the flows of {len(self.origins):,} origins", "use fewer zones")
        per_block = min(max(cells // BLOCKS, FEWEST_PER_BLOCK), VERTICES_PER_BLOCK)
        self.blocks = spans(0, len(self.origins), per_block // roads.size + 1)
        self.used = [OriginFlows.with_room(rows.stop - rows.start, 0) for rows in self.blocks]
        self.is_small = len(self.origins) * len(roads.tails) <= MOST_LINKS
        self._totals = np.zeros((len(self.blocks), len(roads.tails)))

    @property
    def by_link(self) -> Array:
        return np.asarray(self._totals.sum(0))

    def graph_at(self, graph: Graph, times: Array) -> Graph:
        return graph.with_weights(times + self.fixed_cost)

    def _least_costs(self, rows: Array, distances: Array) -> Array:
        return np.asarray(np.where(self.demand[rows] > 0, distances * self.demand[rows], 0).sum(1))

    def _by_plain_searches(self, graph: Graph, times: Array, chosen: Array, job: Job) -> tuple[Array, Array, Array]:
        """For these origins: their trees, the link that each edge of those is, and the cost of their trips."""
        links = graph.view.links
        costed = Adjacency(links.offsets, links.heads, links.weights(times + self.fixed_cost))
        distances, edges = small_trees(costed, self.starts[chosen])
        return edges, np.arange(len(links.heads), dtype=np.int32), self._least_costs(chosen, distances[:, self.zones])

    def _by_plan(self, graph: Graph, times: Array, chosen: Array, job: Job) -> tuple[Array, Array, Array]:
        costed, links = self.graph_at(graph, times), []
        edges, least = np.empty((len(chosen), self.roads.size), np.int32), np.empty(len(chosen))

        def keep(rows: slice, distances: Array, trees: block.Trees) -> None:
            edges[rows], least[rows] = trees.edges, self._least_costs(chosen[rows], distances)
            links.append(costed.view.links_of(trees.network))

        Paths(costed, threads=job.threads).run(self.zones[self.origins[chosen]], self.zones, keep, job.part())
        return edges, links[0], least

    def search(self, graph: Graph, times: Array, group: slice, job: Job) -> tuple[Forest, float]:
        """The trees of some blocks, and what their trips would cost on those."""
        if not (numbers := range(len(self.blocks))[group]):
            return {}, 0.0
        chosen = np.concatenate([np.arange(rows.start, rows.stop) for rows in self.blocks[group]])
        edges, links, least = (self._by_plain_searches if self.is_small else self._by_plan)(graph, times, chosen, job)
        if least.max() == np.inf:
            raise self._no_path(graph, chosen[least.argmax()], edges[least.argmax()])
        parts = zip(numbers, spans(0, len(chosen), self.blocks[0].stop), strict=True)
        return {number: Trees(self.starts[chosen[rows]], edges[rows], links) for number, rows in parts}, least.sum()

    def _no_path(self, graph: Graph, row: int, tree: Array) -> NoPathError:
        column = int(np.argmax((self.demand[row] > 0) & (tree[self.zones] < 0)))
        origin, destination = graph.zone_ids.at([self.origins[row], column])
        amount = self.demand[row, column] / self.pce
        return NoPathError(f"there is a demand of {amount:g} from {origin!r} to {destination!r}, but no path for it")

    def cost_at(self, times: Array) -> float:
        """Of all trips on the routes that they take. `times` ends with that of the links that stand for no entry."""
        flows = self.by_link
        return float(np.where(flows > 0, flows * (times[self.roads.entries] + self.fixed_by_link), 0).sum())

    def by_entry(self, by_link: Array | None = None) -> Array:
        by_link = self.by_link if by_link is None else by_link
        return np.bincount(self.roads.entries, by_link, len(self.fixed_cost) + 1).astype(np.float64)

    def mixing(self, number: int, row: int) -> Mixing:
        return Mixing(self.roads, self.starts[self.blocks[number].start + row], *self.used[number].of_origin(row))

    def _resumed(self, earlier: "Loading", row: int, trees: Trees) -> tuple[Array, Array]:
        """One origin's trips on their earlier routes. Those that had none take the tree."""
        place, demand = int(np.searchsorted(earlier.origins, self.origins[row])), self.demand[row]
        parts = []
        if self.origins[row] in earlier.origins[place : place + 1]:
            number, old_row = divmod(place, earlier.blocks[0].stop)
            if np.array_equal(demand, earlier.demand[place]):
                return earlier.used[number].of_origin(old_row)
            old, has_route = earlier.mixing(number, old_row), earlier.demand[place] > 1e-6 * earlier.trips[place]
            parts, demand = [(old.links, old.loaded_with(self.zones, demand * has_route))], demand * ~has_route
        parts.append(all_or_nothing(self.roads, trees, self.zones, demand[None]).of_origin(0))
        links, flows = map(np.concatenate, zip(*parts, strict=True))
        links, slots = np.unique(links, return_inverse=True)
        return links, np.bincount(slots, flows)

    def take_over(self, earlier: "Loading | None") -> bool:
        """Its flows as they are, if it had the same demand."""
        if not (
            earlier and np.array_equal(self.origins, earlier.origins) and np.array_equal(self.demand, earlier.demand)
        ):
            return False
        self.used, self._totals = [used.trimmed() for used in earlier.used], earlier._totals.copy()
        return True

    def load(self, forest: Forest, earlier: "Loading | None", job: Job) -> None:
        def load_block(number: int) -> None:
            rows, trees = self.blocks[number], forest[number]
            if earlier is None:
                used = all_or_nothing(self.roads, trees, self.zones, self.demand[rows])
            else:
                alone = (trees._replace(edges=tree[None]) for tree in trees.edges)
                used = OriginFlows.of([self._resumed(earlier, *each) for each in enumerate(alone, rows.start)])
            self.used[number], self._totals[number] = used, np.bincount(used.links, used.flows, len(self.roads.tails))

        job.map(load_block, list(forest))

    def find_shifts(self, forest: Forest, job: Job) -> tuple[Shifts, dict[int, Stakes]]:
        def find(number: int) -> tuple[Pairs, Stakes]:
            return find_pairs(self.roads, forest[number], self.used[number], self.trips[self.blocks[number]])

        pairs, stakes = merged(job.map(find, list(forest)))
        return Shifts.of(pairs, self.roads, self.fixed_by_link, len(self.fixed_cost)), dict(
            zip(forest, stakes, strict=True)
        )

    def shift(self, shifts: Shifts, stakes: dict[int, Stakes], job: Job) -> None:
        def shift_block(number: int) -> None:
            trips, old = self.trips[self.blocks[number]], self.used[number]
            self.used[number], self._totals[number] = shifted(shifts, stakes[number], trips, old, self.roads)

        job.map(shift_block, list(stakes))

    def through(self, is_selected: Array, job: Job) -> tuple[Array, Array]:
        """The trips that take a selected entry: by pair of zones, and by entry."""
        table, by_link = np.zeros((len(self.zones),) * 2), is_selected[self.roads.entries]

        def select(number: int) -> Array:
            flows, rows = np.zeros(len(by_link)), self.blocks[number]
            for row in range(rows.start, rows.stop):
                mixing = self.mixing(number, row - rows.start)
                shares, selected = mixing.through(by_link[mixing.links], self.zones)
                table[self.origins[row]] = shares * self.demand[row]
                flows[mixing.links] += selected
            return flows

        return table, self.by_entry(sum(job.map(select, range(len(self.blocks))), np.zeros(len(by_link))))[:-1]
