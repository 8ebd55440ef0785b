"""One process's share of a solve that several processes make together, into one file that all can reach."""

import hashlib
import io
import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, cast

import jax
import numpy as np

from fw_tensor.api.arrays import floyd_warshall
from fw_tensor.api.hints import BackendName
from fw_tensor.dense.jax import sharded
from fw_tensor.dense.jax.hosts import Team, grid_sharding
from fw_tensor.dense.method import SAVED_BYTES_PER_SECOND
from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError, InputError, NegativeCycleError
from fw_tensor.graphs.matrices import float_rows
from fw_tensor.graphs.network import Network
from fw_tensor.graphs.weights import bad_weight, store_as
from fw_tensor.machine import mapped
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.machine.mapped import HEADER_BYTES, mapped_result, partial_path
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import CHUNK_CELLS, spans
from fw_tensor.running.consumers import Consumer
from fw_tensor.running.stream import Stream
from fw_tensor.tasks.block import Block

COPIES_OF_A_SHARE = 4  # as read, on the device, in work, and finished
STEPS = 32  # after each of which a dense solve may be saved


class Matrix(NamedTuple):
    """Weights that can be read a block at a time."""

    size: int
    dtype: DType
    read: Callable[[slice, slice], Array]


def matrix_of_network(network: Network, dtype: DType) -> Matrix:
    return Matrix(network.size, dtype, lambda rows, columns: network.rows(rows)[:, columns])


def matrix_of_array(array: Array, dtype: DType, no_edge: float | None, *, whole: bool) -> Matrix:
    def read(rows: slice, columns: slice) -> Array:
        weights = float_rows(array[:, columns], rows, no_edge)
        if len(wrong := np.argwhere(~(weights > -np.inf))):
            row, column = wrong[0].tolist()
            raise bad_weight(weights[row, column], rows.start + row, columns.start + column)
        if whole and (np.floor(weights) != weights).any():
            raise InputError("an integer dtype needs whole numbers, and some weights have fractions")
        return weights

    return Matrix(len(array), dtype, read)


class Share(Consumer):
    """Writes into the shared file, and notes beside it how far this process has come.

    The writes are plain ones, because hosts that map one page of a network file overwrite each other.
    """

    def __init__(self, stream: io.FileIO, width: int, dtype: DType, note: Path) -> None:
        self.stream, self.width, self.dtype, self.note = stream, width, dtype, note
        self.checkpoint, self.patience = self, mapped.SAVE_EVERY_SECONDS
        self.done = 0
        with suppress(OSError, ValueError):
            self.done = int(note.read_text())
        self.resumed_at, self._saved_at, self._lock = self.done, time.monotonic(), threading.Lock()

    def _seek(self, row: int, column: int) -> None:
        self.stream.seek(HEADER_BYTES + (row * self.width + column) * self.dtype.itemsize)

    def write(self, top: int, left: int, block: Array) -> None:
        with self._lock:
            for row, values in enumerate(block, top):
                self._seek(row, left)
                data = np.ascontiguousarray(values).data.cast("B")
                while data:
                    data = data[self.stream.write(data) :]

    def read(self, rows: slice, columns: slice) -> Array:
        block = np.empty((rows.stop - rows.start, columns.stop - columns.start), self.dtype)
        for row, values in enumerate(block, rows.start):
            self._seek(row, columns.start)
            self.stream.readinto(values.data)
        return block

    def take(self, block: Block) -> None:
        self.write(block.rows.start, 0, block.distances)

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._saved_at >= self.patience

    def flush(self) -> None:
        os.fsync(self.stream.fileno())

    def save(self, done: int) -> None:
        self.flush()
        self.note.write_text(str(done))  # a note that is cut off only counts for less
        self.done, self._saved_at = done, time.monotonic()

    def advance(self, done: int) -> None:
        with self._lock:
            if self.is_due and done > self.done:
                self.save(done)


@contextmanager
def shared_result(team: Team, path: PathLike, shape: tuple[int, int], dtype: DType, job: bytes) -> Iterator[Share]:
    """Process 0 makes the file, and seals it once every process has its share on disk. `job` says what fills it."""
    partial, fingerprint = partial_path(path), hashlib.sha256(job + b"%d processes" % team.count).digest()
    notes = [Path(f"{partial}.{rank}") for rank in range(team.count)]

    def forget_progress() -> None:
        for note in notes:
            note.unlink(missing_ok=True)

    with ExitStack() as stack, file_errors("write", path):
        if team.rank == 0:
            stack.callback(lambda: None if partial.exists() else forget_progress())
            if not stack.enter_context(mapped_result(path, shape, dtype, fingerprint, is_shared=True)).is_resumed:
                forget_progress()
        team.barrier("file is there")
        with io.FileIO(partial, "r+") as stream:
            share = Share(stream, shape[1], dtype, notes[team.rank])
            yield share
            share.flush()
        team.barrier("shares are written")
    team.barrier("file is whole")


def own_rows(team: Team, count: int) -> slice:
    return slice(count * team.rank // team.count, count * (team.rank + 1) // team.count)


def solve_by_source(team: Team, stream: Stream, share: Share) -> None:
    rows = own_rows(team, len(stream.plan.question.sources))
    share.resumed_at = max(share.done - rows.start, 0)
    stream.run(share, rows)


class _Blocks:
    """Each device gets one block of a matrix that is padded to divide evenly."""

    def __init__(self, size: int) -> None:
        self.size, self.sharding = size, grid_sharding()
        self.padded = size + -size % math.lcm(*self.sharding.mesh.shape.values())
        self.shape = self.sharding.shard_shape((self.padded, self.padded))

    def _parts(self, index: tuple[slice, ...], block: Array) -> Iterator[tuple[slice, slice, Array]]:
        """A few rows at a time of what is not padding: where they lie in the matrix, and their view in the block."""
        rows, columns = (slice(*(min(end, self.size) for end in axis.indices(self.padded)[:2])) for axis in index)
        for part in spans(rows.start, rows.stop, CHUNK_CELLS // self.size + 1):
            yield part, columns, block[part.start - rows.start : part.stop - rows.start, : columns.stop - columns.start]

    def load(self, matrix: Matrix) -> Any:
        def read_block(index: tuple[slice, ...] | None) -> Array:
            block = np.full(self.shape, np.inf, matrix.dtype)
            for rows, columns, view in self._parts(index or (), block):
                if not store_as(matrix.read(rows, columns), view):
                    raise DistanceOverflowError.of(matrix.dtype)
            return block

        return jax.make_array_from_callback((self.padded, self.padded), self.sharding, read_block)

    def store(self, distances: Any, share: Share, *, marks_cycles: bool) -> None:
        for shard in distances.addressable_shards:
            for rows, columns, values in self._parts(shard.index, np.asarray(shard.data)):
                if not marks_cycles and len(marked := np.argwhere(values == -np.inf)):
                    raise NegativeCycleError(
                        f"a walk from {rows.start + marked[0, 0]} to {columns.start + marked[0, 1]} can pass a "
                        "negative cycle; negative_cycles='mark' gives such pairs -inf"
                    )
                block = np.empty(values.shape, share.dtype)
                if not store_as(values, block):
                    raise DistanceOverflowError.of(share.dtype)
                share.write(rows.start, columns.start, block)


def _close_in_steps(team: Team, steps: sharded.Steps, weights: Any, first: int, blocks: _Blocks, share: Share) -> Any:
    """Distances only fall, so a save that is cut off half-way still leaves a sound matrix to go on from."""
    share.patience = max(share.patience, weights.nbytes / team.count / SAVED_BYTES_PER_SECOND)
    for groups in spans(first, steps.groups, -(-steps.groups // STEPS)):
        weights = steps.apply(weights, groups.start, groups.stop).block_until_ready()
        if groups.stop < steps.groups and team.follow_first(f"save {groups.stop}", str(share.is_due)) == "True":
            blocks.store(weights, share, marks_cycles=True)
            share.flush()
            team.barrier(f"saved {groups.stop}")
            share.save(groups.stop)
    return weights


def solve_by_block(
    team: Team, matrix: Matrix, share: Share, *, marks_cycles: bool, backend: str, **options: Any
) -> None:
    """`options` go to `floyd_warshall`."""
    jax.config.update("jax_enable_x64", matrix.dtype.itemsize == 8)
    blocks = _Blocks(matrix.size)
    needed = COPIES_OF_A_SHARE * math.prod(blocks.shape) * matrix.dtype.itemsize * jax.local_device_count()
    require_memory(needed, "this process's share of the matrix", "use more hosts, or dtype='float32'")
    first = share.resumed_at = int(team.follow_first("resume at", str(share.done)))
    weights = blocks.load(matrix._replace(read=share.read) if first else matrix)
    can_save = share.dtype.kind == "f" and share.dtype.itemsize >= matrix.dtype.itemsize
    if can_save and (steps := sharded.steps_for(backend, Request(**options), weights, is_resumed=bool(first))):
        distances = _close_in_steps(team, steps, weights, first, blocks, share)
    else:
        distances = floyd_warshall(weights, backend=cast(BackendName, backend), **options)
    blocks.store(distances, share, marks_cycles=marks_cycles)
