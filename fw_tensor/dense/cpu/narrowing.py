"""Closure of non-negative weights in the narrowest lanes that give the exact answer.

Unsigned lanes compute min(true distance, ceiling), and a byte lane is eight times as fast as a
float64 lane. A run is exact if it has no *leak*: no edge leads from a vertex that a source reached
to one that it did not. One Dijkstra run beforehand rejects most types that would leak, and the
test afterwards is the proof. The narrow matrix lives inside the result, so it costs no memory.
"""

from collections.abc import Callable
from typing import Annotated, NamedTuple

import numpy as np

from fw_tensor.dense.cpu.blocked import close_blocked, close_scan, is_symmetric
from fw_tensor.dense.cpu.microkernel import Design
from fw_tensor.dense.cpu.spanning_tree import close_by_spanning_tree
from fw_tensor.dense.cpu.tuning import TUNABLE, design_for
from fw_tensor.dense.settings import Request, Settings
from fw_tensor.dense.survey import Survey
from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.semirings import LARGEST
from fw_tensor.graphs.weights import no_path
from fw_tensor.kernels.declare import kernel
from fw_tensor.kernels.intrinsics import lowest_bit
from fw_tensor.kernels.signatures import Floats, Int32s, Matrix, OneOf, Out, Uint64s
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.cached import cached_property
from fw_tensor.machine.threads import CHUNK_CELLS, Job, spans
from fw_tensor.tasks.task import Checkpoint, everyone, sample_of

NARROW_FROM = 192  # below this size a row is shorter than a narrow tile
DIAMETER_PER_ECCENTRICITY = 1.5
SAMPLED_ROWS = 4
SYMMETRIC_CORNER = 16  # rows that must look symmetric before all are compared
FAR = 1 << 30

ShortLanes = Annotated[Array, OneOf(np.uint8, np.uint16)]
NarrowLanes = Annotated[Array, OneOf(np.uint8, np.uint16, np.uint32)]


class Lanes(NamedTuple):
    design: Design
    settings: Settings


def lane_ladder(dtype: DType, size: int, request: Request, *, narrow: bool, negative: bool) -> list[Lanes]:
    """The lane types to try for a result of this dtype, narrowest first. The last is as wide as the result."""
    ladder = []
    for width in (1, 2, 4):
        if narrow and size >= NARROW_FROM and width < dtype.itemsize:
            lane = np.dtype(f"u{width}")
            settings = TUNABLE.resolve(request, lane, size)
            ladder.append(Lanes(design_for(lane, settings), settings))
    lane = dtype if dtype.kind == "f" else np.dtype(f"u{dtype.itemsize}")
    settings = TUNABLE.resolve(request, lane, size)
    # Half the unsigned range is exactly the signed one, so these forms use the result's own mark.
    form = {"f": None, "i": "add", "u": "saturate"}[dtype.kind]
    return [*ladder, Lanes(design_for(lane, settings, form, may_be_negative=negative), settings)]


def run_schedule(matrix: Array, lanes: Lanes, method: str, job: Job, checkpoint: Checkpoint | None = None) -> None:
    if method == "scan":
        close_scan(matrix, lanes.design, job)
        return
    close_blocked(matrix, lanes.design, lanes.settings.block_size, lanes.settings.kappa, job, checkpoint)


@kernel
def _saturate(weights: Floats, ceiling: float, out: Out[ShortLanes]) -> None:
    top = weights.dtype.type(ceiling)
    for cell in range(len(out)):
        out[cell] = np.int32(weights[cell] if weights[cell] < top else top)


@kernel
def _probe(matrix: Matrix[NarrowLanes], source: int, ceiling: int, distance: Out[Int32s], settled: Out[Int32s]) -> None:
    """Dijkstra on a dense matrix, written so that both loops vectorise."""
    vertex = source
    while True:
        settled[vertex] = FAR
        base, row, nearest = distance[vertex], matrix[vertex], np.int32(ceiling)
        for j in range(len(row)):
            distance[j] = min(distance[j], np.int32(base + np.int32(min(row[j], FAR - 1))))
            nearest = min(nearest, np.int32(distance[j] | settled[j]))
        if nearest >= ceiling:
            return
        for step in range(1, len(row)):
            candidate = vertex + step - len(row) * (vertex + step >= len(row))
            if distance[candidate] == nearest and not settled[candidate]:
                break
        vertex = candidate


@kernel
def _leaks(sets: Matrix[Uint64s], edges: Matrix[Uint64s]) -> bool:
    """Whether an edge leaves one of these sets of vertices. The rows of both arrays are bit sets."""
    for reached in sets:
        for word in range(len(reached)):
            bits = reached[word]
            while bits:
                row, outside = edges[64 * word + lowest_bit(bits)], np.uint64(0)
                for j in range(len(row)):
                    outside |= row[j] & ~reached[j]
                if outside:
                    return True
                bits &= bits - np.uint64(1)
    return False


def _bit_sets(mask: Array) -> Array:
    packed = np.zeros((len(mask), -(-mask.shape[1] // 64) * 8), np.uint8)
    packed[:, : -(-mask.shape[1] // 8)] = np.packbits(mask, axis=1, bitorder="little")
    return packed.view(np.uint64)


class Closure:
    """Solves into `out` the weights that `read` gives a few rows at a time.

    A distance past `limit` may come out as anything past it.
    """

    def __init__(
        self, read: Callable[[slice], Array], out: Array, facts: Survey, job: Job, limit: float = np.inf
    ) -> None:
        self.read, self.out, self.facts, self.job = read, out, facts, job
        self.size, self.limit = len(out), limit

    @classmethod
    def of_network(cls, network: Network, out: Array, job: Job, limit: float = np.inf) -> "Closure":
        narrows = network.whole and not network.negative
        facts = Survey(invalid=False, negative=network.negative, fractional=not narrows, huge=False)
        return cls(network.rows, out, facts, job, limit)

    def solve(self, request: Request, checkpoint: Checkpoint | None = None) -> Lanes:
        # Widening in place cannot be resumed, and a tuner's knobs are meant for one lane type.
        narrow = not (self.facts.fractional or checkpoint or request.knobs)
        *narrower, widest = lane_ladder(self.out.dtype, self.size, request, narrow=narrow, negative=self.facts.negative)
        if request.semiring.extension == LARGEST and not checkpoint and self._solves_by_spanning_tree(request, widest):
            return widest
        for lanes in narrower:
            matrix, ceiling = self._inside_result(lanes), lanes.design.arithmetic.ceiling
            if min(self.limit, self._longest_first_step) >= ceiling:
                continue
            self._encode(matrix, ceiling)
            if self.limit < ceiling or not request.semiring.is_usual or self._looks_exact(matrix, ceiling):
                run_schedule(matrix, lanes, request.method, self.job)
                if self._is_exact(matrix, ceiling):
                    self._widen(matrix, ceiling)
                    return lanes
        matrix, ceiling = self._inside_result(widest), widest.design.arithmetic.ceiling
        if not (checkpoint and checkpoint.done):
            self._encode(matrix, ceiling)
        run_schedule(matrix, widest, request.method, self.job, checkpoint)
        if (matrix.dtype.kind != "f" or self.facts.huge) and not self._is_exact(matrix, ceiling):
            raise DistanceOverflowError.of(self.out.dtype)
        return widest

    def _solves_by_spanning_tree(self, request: Request, lanes: Lanes) -> bool:
        corner = self.read(slice(0, min(SYMMETRIC_CORNER, self.size)))[:, :SYMMETRIC_CORNER]
        if not (request.leaves_all_open and self.out.dtype.kind == "f" and np.array_equal(corner, corner.T)):
            return False
        self._encode(self.out, lanes.design.arithmetic.ceiling)
        if found := is_symmetric(self.out, lanes.design, self.job):
            close_by_spanning_tree(self.out, self.job)
        return found

    def _chunks(self, start: int = 0, stop: int | None = None) -> list[slice]:
        return spans(start, self.size if stop is None else stop, max(1, 2 * CHUNK_CELLS // self.size))

    def _inside_result(self, lanes: Lanes) -> Array:
        cells = self.out.reshape(-1).view(lanes.design.arithmetic.dtype)
        return cells[len(cells) - self.size**2 :].reshape(self.size, self.size)

    def _encode(self, matrix: Array, ceiling: int) -> None:
        def encode(rows: slice) -> None:
            weights = self.read(rows)
            with np.errstate(invalid="ignore", over="ignore"):
                if matrix.dtype.kind == "f":
                    matrix[rows] = weights
                elif weights.dtype.kind == "f" and matrix.itemsize < 4:
                    _saturate(weights.ravel(), ceiling, matrix[rows].ravel())
                else:
                    ceilings = np.full(self.size, int(ceiling), weights.dtype)  # NumPy has no vector loop for a scalar
                    np.minimum(weights, ceilings, out=matrix[rows], casting="unsafe")
                    if matrix.itemsize == 8:  # a float cannot hold this ceiling
                        matrix[rows][weights >= int(ceiling)] = ceiling
            np.fill_diagonal(matrix[rows, rows], 0)

        self.job.for_cells(matrix.size).map(encode, self._chunks())

    @cached_property
    def _edges(self) -> Array:
        def pack(rows: slice) -> Array:
            weights = self.read(rows)
            return _bit_sets(weights != no_path(weights.dtype))

        return np.concatenate(self.job.map(pack, self._chunks()))

    @cached_property
    def _longest_first_step(self) -> float:
        """The lightest edge out of a vertex is a distance. So a few rows can rule lanes out with no pass over all."""
        longest = 0.0
        for vertex in sample_of(everyone(self.size), SAMPLED_ROWS).tolist():
            others = np.delete(self.read(slice(vertex, vertex + 1)), vertex)
            if (lightest := others.min()) != no_path(others.dtype):
                longest = max(longest, float(lightest))
        return longest

    def _looks_exact(self, matrix: Array, ceiling: int) -> bool:
        stride, bound = max(self.size // 16, 1), min(int(ceiling), FAR - 1)
        source = int(np.argmax((matrix[::stride] < ceiling).sum(axis=1))) * stride
        distance = np.full(self.size, bound, np.int32)
        distance[source] = 0
        _probe(matrix, source, bound, distance, np.zeros(self.size, np.int32))
        reached = distance < bound
        if DIAMETER_PER_ECCENTRICITY * distance[reached].max() >= bound:
            return False
        return bool(reached.all()) or not _leaks(_bit_sets(reached[None]), self._edges)

    def _is_exact(self, matrix: Array, ceiling: int) -> bool:
        def partial_sets(rows: slice) -> set[bytes]:
            if matrix[rows].max() < ceiling:
                return set()
            return {bits.tobytes() for bits in _bit_sets(matrix[rows] < ceiling)}

        if self.limit < ceiling:
            return True
        # The sources of one strong component reach the same set, so few sets are left to test.
        distinct = set().union(*self.job.map(partial_sets, self._chunks()))
        if not distinct:
            return True
        sets, edges = np.frombuffer(b"".join(distinct), np.uint64).reshape(len(distinct), -1), self._edges
        return not any(self.job.map(lambda rows: _leaks(sets[rows], edges), self._chunks(0, len(sets))))

    def _widen(self, matrix: Array, ceiling: int) -> None:
        def widen(rows: slice) -> None:
            narrow = matrix[rows].copy()
            self.out[rows] = narrow
            if narrow.max() == ceiling:
                np.putmask(self.out[rows], narrow == ceiling, no_path(self.out.dtype))

        done = 0
        while done < self.size:
            # Rows of the result that end before the first narrow row still to be read.
            clear = self.size - -(-(self.size - done) * matrix.itemsize // self.out.itemsize)
            chunks = self._chunks(done, clear)
            if len(chunks) < 2:
                chunks = self._chunks(done)[:1]
            self.job.map(widen, chunks)
            done = chunks[-1].stop
