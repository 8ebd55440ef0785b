"""Seconds that each way to many rows is expected to take, beyond writing the result.

The unit costs were fitted on one AVX-512 machine, and `scripts/bench planner` checks them. Only their ratios matter.
"""

import math

from fw_tensor.graphs.supergraph import MOST_CORE
from fw_tensor.graphs.weights import FLOAT64
from fw_tensor.kernels.isa import active_set
from fw_tensor.sparse import bfs
from fw_tensor.sparse.eliminator import Prices
from fw_tensor.sparse.probe import Probe
from fw_tensor.tasks.task import Task, Wanted
from fw_tensor.vectors.lanes import ROW_BYTES, lane_count

RESULT_BYTE = 1e-9
DENSE_BYTE = 20e-12  # one byte of lanes, relaxed by one thread with 32-byte vectors
DENSE_CELL, DENSE_START = 12e-9, 1e-3
LIST_ENTRY, LIST_EDGE = 11e-9, 70e-9  # elimination: one entry of a list, and making the lists
SWEEP_EDGE, CORE_CELL = 14e-9, 5e-9
LANE_VISIT, LANE_EDGE = 100e-9, 9e-9
BIT_EDGE = 14e-9
SEARCH_START, SCAN, SCAN_EDGE = 20e-6, 90e-9, 7e-9
TRUNCATED_START, TRUNCATED_EDGE = 1e-6, 1.5e-9
PROBE_START, PROBE_ITEM = 0.5e-3, 15e-9  # for each vertex and edge
THIN_START, THIN_CELL, THIN_ROW = 15e-3, 8e-9, 1e-6
CLIMB_CORE, SWEEP_START = 15e-9, 100e-9  # for each vertex of the core, and of the graph
CLIMB_ARC, MEETING = 30e-9, 5e-9
LONE_ARC, LONE_VERTEX, SHORTCUT_ARC = 2e-9, 10e-9, 70e-9
ORDER_START, ORDER_EDGE, ORDER_VERTEX, SEPARATOR_CUBE = 5e-3, 1.2e-6, 5e-6, 0.1e-9
ARCS_PER_EDGE, ROADS_PER_JUNCTION, SMALL_MESH = 4, 3.5, 5000
PRUNED_FROM_BLOCKS = 40
CACHE_ROWS = 40_000  # larger tables wait for memory
ENTRIES_PER_EDGE, SHORTCUTS_PER_EDGE = 100, 2  # usual for graphs with small separators


def _waiting_for_memory(rows: float) -> float:
    return 1 + min(rows / CACHE_ROWS, 3)


def _rounds(task: Task, block: int, reached: float = 1.0) -> float:
    """How many blocks of sources each thread takes, and how much a large graph slows each."""
    blocks_each = math.ceil(math.ceil(len(task.sources) / block) / task.job.threads)
    return blocks_each * _waiting_for_memory(reached * task.network.size)


def _lane_rounds(task: Task) -> float:
    is_one_block = len(task.sources) <= lane_count(FLOAT64)  # in either dtype, whose choice takes a pass over the edges
    return _rounds(task, lane_count(FLOAT64 if is_one_block else task.lane_dtype))


def _relaxation(task: Task, lane_bytes: int) -> float:
    return DENSE_BYTE * lane_bytes * math.sqrt(32 / active_set().vector_bytes) / task.job.threads


def writing(task: Task) -> float:
    return RESULT_BYTE * task.dtype.itemsize * len(task.sources) * len(task.targets) / task.job.threads


def prices(task: Task) -> Prices:
    rounds = _lane_rounds(task)
    return Prices(LIST_ENTRY, SWEEP_EDGE * rounds, _relaxation(task, task.lane_dtype.itemsize), CORE_CELL * rounds)


def elimination(task: Task, core: int) -> float:
    """A guess, for before any vertex is eliminated."""
    return least_degree_order(task) + prices(task).of_rest(SHORTCUTS_PER_EDGE * task.network.edge_count, core)


def searches(task: Task, reached: float) -> float:
    """One search for each source, which meets this share of the graph."""
    whole_search = SCAN * task.network.size + SCAN_EDGE * task.network.edge_count
    return (SEARCH_START + whole_search * reached) * _rounds(task, 1, reached)


def truncated_searches(task: Task, reached: float) -> float:
    """The same with nothing to set up. Whole rows follow each other without a return to Python."""
    size, edges = task.network.size, task.network.edge_count
    pushes = 1 + math.log(max(reached * edges / (4 * size), 1))  # of each vertex: one for each better offer
    whole_search = SCAN * pushes * size + TRUNCATED_EDGE * edges
    start = TRUNCATED_START if task.to_everyone else SEARCH_START
    return (start + whole_search * reached) * _rounds(task, 1, reached)


def thinning(task: Task) -> float:
    """With a solve of what is usually left."""
    size = task.network.size
    return THIN_START + THIN_CELL * size**2 / task.job.threads + THIN_ROW * size * _lane_rounds(task)


def _shortcuts(task: Task) -> float:
    """Those that new weights have yet to get. That is more than a search or two would take."""
    assert task.network.supergraph
    arcs = 0 if task.network.remembers("hierarchy") else len(task.network.supergraph.heads)
    return SHORTCUT_ARC * arcs * _waiting_for_memory(task.network.size)


def climbs(task: Task) -> float:
    """One row or column counts on later calls to repay its shortcuts."""
    supergraph = task.network.supergraph
    assert supergraph
    shortcuts = _shortcuts(task) if min(len(task.sources), len(task.targets)) > 1 else 0
    return shortcuts + _climbs(task, task.network.size - supergraph.core_start, len(supergraph.heads))


def _climbs(task: Task, core: float, arcs: float) -> float:
    """Where vertices have many shortcuts, their climbs are long, and many pairs meet below the core."""
    sources, targets, size = len(task.sources), len(task.targets), task.network.size
    if min(sources, targets) == 1:
        return 3 * CLIMB_CORE * core * sources * targets / task.job.threads
    products = targets * core * (core + 2 * sources) * _relaxation(task, 8) / 3
    below_core = CLIMB_ARC * arcs / math.sqrt(size) * (sources + targets) + MEETING * arcs / size * sources * targets
    return below_core / task.job.threads + products


def lone_sweeps(task: Task) -> float:
    assert task.network.supergraph
    turns = math.ceil(len(task.sources) / task.job.threads)
    return turns * (SEARCH_START + LONE_ARC * len(task.network.supergraph.heads) + LONE_VERTEX * task.network.size)


def prepared_sweeps(task: Task) -> float:
    lone = lone_sweeps(task) if task.wanted is Wanted.ROWS else math.inf
    return _shortcuts(task) + min(lone, sweeps_in_lanes(task))


def sweeps_in_lanes(task: Task) -> float:
    assert task.network.supergraph
    size, arcs = task.network.size, len(task.network.supergraph.heads)
    needed = arcs * min(2 * len(task.targets) / size, 1) ** 0.3
    return SWEEP_START * size + (SWEEP_EDGE * needed + CORE_CELL * size) * _lane_rounds(task) / 3


def floyd_warshall(task: Task, seen: Probe | None) -> float:
    network, lane_bytes = task.network, task.dtype.itemsize
    if network.whole and not network.negative:
        diameter = min(2 * seen.radius if seen else network.heaviest, task.limit)
        lane_bytes = min(1 if diameter < 255 else 2 if diameter < 65535 else 4, lane_bytes)
    return DENSE_START + network.size**2 * (
        network.size * _relaxation(task, lane_bytes) + DENSE_CELL / task.job.threads
    )


def probing(task: Task) -> float:
    """With the simplifying and the strong components that it needs."""
    return PROBE_START + PROBE_ITEM * (task.network.size + task.network.edge_count)


def _bit_pass(task: Task) -> float:
    return BIT_EDGE * (task.network.edge_count + 4 * task.network.size) * _rounds(task, bfs.SOURCES)


def breadth_first(task: Task, seen: Probe) -> float:
    """A vertex is visited once for each level on which some source of the block finds it."""
    levels, together = seen.hops / 2 + 1, min(bfs.SOURCES, len(task.sources))
    # Within a limit each source reaches another part, so few visits are shared.
    visits = min(levels, together) * seen.reached if task.limit == math.inf else min(levels, together * seen.reached)
    return max(visits, 1) * _bit_pass(task)


def _lane_pass(task: Task) -> float:
    return (LANE_VISIT * task.network.size + LANE_EDGE * task.network.edge_count) * _lane_rounds(task)


def lanes(task: Task, seen: Probe) -> float:
    """Each turn of a path takes one more pass, and the lanes wait for the slowest of their sources."""
    # Within a limit each source reaches another part, and a pass pays for all of those.
    reached = seen.reached if task.limit == math.inf else min(seen.reached * math.sqrt(lane_count(task.lane_dtype)), 1)
    passes = max((1 + 1.7 * seen.turns) * reached, 1)  # the whole table is cleared and read, whatever is reached
    return passes * _lane_pass(task) + RESULT_BYTE * ROW_BYTES * task.network.size


def trees(task: Task) -> float:
    """Reading them off the distances, through tables of their own."""
    return 2 * (_lane_pass(task) + writing(task))


def least_sparse(task: Task) -> float:
    """No sparse method is expected to do better."""
    if task.network.lightest == task.network.heaviest:
        return _bit_pass(task)
    return (0.5 if task.network.ascending else 2) * _lane_pass(task)


def dissection(task: Task, separator: int) -> float:
    """Ordering the network, and making its shortcuts."""
    network = task.network
    by_vertex = ORDER_VERTEX * network.size * math.sqrt(_waiting_for_memory(network.size))
    return ORDER_START + ORDER_EDGE * network.edge_count + by_vertex + SEPARATOR_CUBE * separator**3


def usual_sweeps(task: Task) -> float:
    """A guess, for before there is an order."""
    network = task.network
    return (SWEEP_EDGE * ARCS_PER_EDGE * network.edge_count + CORE_CELL * network.size) * _lane_rounds(task) / 4


def after_dissection(task: Task) -> float:
    core = min(1.5 * task.network.size**0.5, MOST_CORE)
    return min(_climbs(task, core, ARCS_PER_EDGE * task.network.edge_count), usual_sweeps(task))


def least_degree_order(task: Task) -> float:
    """On roads its cost for each edge is constant. On meshes it grows with their degree and their size."""
    size, edges = task.network.size, task.network.edge_count
    thickness = edges / (ROADS_PER_JUNCTION * size)
    fill = thickness**1.5 * (math.sqrt(max(size / SMALL_MESH, 1)) if thickness > 1 else 1)
    return (LIST_EDGE + fill * ENTRIES_PER_EDGE * LIST_ENTRY) * edges


def pruning_pays(task: Task) -> bool:
    """Whether enough sweeps will pass enough of the shortcuts."""
    blocks = len(task.sources) / lane_count(task.lane_dtype)
    return blocks >= PRUNED_FROM_BLOCKS and 8 * len(task.targets) >= task.network.size and task.limit == math.inf
