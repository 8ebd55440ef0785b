"""One process's share of a solve that several processes make together, into one file that all can reach."""

import io
import math
import os
import secrets
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from fw_tensor.api.arrays import floyd_warshall
from fw_tensor.api.engine import Query, Run
from fw_tensor.dense.jax.hosts import Team, grid_sharding
from fw_tensor.errors import DistanceOverflowError, InputError, NegativeCycleError
from fw_tensor.graphs.edges import expand_rows
from fw_tensor.graphs.graph import Graph, bad_weight
from fw_tensor.graphs.matrices import float_rows
from fw_tensor.graphs.weights import Array, DType, store_as
from fw_tensor.machine.files import PathLike, file_errors
from fw_tensor.machine.mapped import HEADER_BYTES, mapped_result, partial_path
from fw_tensor.machine.resources import require_memory
from fw_tensor.machine.threads import CHUNK_CELLS, spans

BYTES_AT_ONCE = 1 << 29  # of rows, when the work is split by source
COPIES_OF_A_SHARE = 4  # as read, on the device, in work, and finished

Write = Callable[[int, int, Array], None]  # takes the first row, the first column, and a block


class Matrix(NamedTuple):
    """Weights that can be read a block at a time."""

    size: int
    dtype: DType
    read: Callable[[slice, slice], Array]


def matrix_of_graph(graph: Graph, dtype: DType) -> Matrix:
    def read(rows: slice, columns: slice) -> Array:
        weights = np.empty((rows.stop - rows.start, graph.num_vertices))
        expand_rows(graph.network.edges, rows.start, weights)
        return weights[:, columns]

    return Matrix(graph.num_vertices, dtype, read)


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


@contextmanager
def shared_result(team: Team, path: PathLike, shape: tuple[int, int], dtype: DType) -> Iterator[Write]:
    """Process 0 makes the file, and seals it once every process has its share on disk."""
    with ExitStack() as stack, file_errors("write", path):
        if team.rank == 0:
            stack.enter_context(mapped_result(path, shape, dtype, secrets.token_bytes(32)))
        team.barrier("file is there")
        # Plain writes, because hosts that map one page of a network file overwrite each other.
        with io.BufferedRandom(io.FileIO(partial_path(path), "r+")) as stream:

            def write(top: int, left: int, block: Array) -> None:
                for row, values in enumerate(block, top):
                    stream.seek(HEADER_BYTES + (row * shape[1] + left) * dtype.itemsize)
                    stream.write(values.data)

            yield write
            stream.flush()
            os.fsync(stream.fileno())
        team.barrier("shares are written")
    team.barrier("file is whole")


def solve_by_source(team: Team, query: Query, write: Write) -> None:
    count, width = query.shape
    first, stop = (count * rank // team.count for rank in (team.rank, team.rank + 1))
    for rows in spans(first, stop, BYTES_AT_ONCE // max(width * query.dtype.itemsize, 1) + 1):
        part = replace(query, sources=query.sources[rows])
        block = np.empty(part.shape, query.dtype)
        Run(part).execute(block)
        write(rows.start, 0, block)


def _inside(matrix: Matrix, index: tuple[slice, ...], padded: int) -> list[slice]:
    """The part of a share that is not padding."""
    return [slice(*(min(end, matrix.size) for end in axis.indices(padded)[:2])) for axis in index]


def solve_by_block(matrix: Matrix, dtype: DType, write: Write, *, marks_cycles: bool, **options: object) -> None:
    """Each device gets one block of the matrix. `options` go to `floyd_warshall`."""
    jax.config.update("jax_enable_x64", matrix.dtype.itemsize == 8)
    sharding = grid_sharding()
    padded = matrix.size + -matrix.size % math.lcm(*sharding.mesh.shape.values())
    shape, height = sharding.shard_shape((padded, padded)), CHUNK_CELLS // matrix.size + 1
    needed = COPIES_OF_A_SHARE * math.prod(shape) * matrix.dtype.itemsize * jax.local_device_count()
    require_memory(needed, "this process's share of the matrix", "use more hosts, or dtype='float32'")

    def read_share(index: tuple[slice, ...] | None) -> Array:
        share, (rows, columns) = np.full(shape, np.inf, matrix.dtype), _inside(matrix, index or (), padded)
        for part in spans(rows.start, rows.stop, height):
            block = share[part.start - rows.start : part.stop - rows.start, : columns.stop - columns.start]
            if not store_as(matrix.read(part, columns), block):
                raise DistanceOverflowError.of(matrix.dtype)
        return share

    weights = jax.make_array_from_callback((padded, padded), sharding, read_share)
    for share in floyd_warshall(weights, **options).addressable_shards:  # type: ignore[arg-type]
        (rows, columns), distances = _inside(matrix, share.index, padded), np.asarray(share.data)
        for part in spans(rows.start, rows.stop, height):
            values = distances[part.start - rows.start : part.stop - rows.start, : columns.stop - columns.start]
            if not marks_cycles and len(marked := np.argwhere(values == -np.inf)):
                raise NegativeCycleError(
                    f"a walk from {part.start + marked[0, 0]} to {columns.start + marked[0, 1]} can pass a negative "
                    "cycle; negative_cycles='mark' gives such pairs -inf"
                )
            block = np.empty(values.shape, dtype)
            if not store_as(values, block):
                raise DistanceOverflowError.of(dtype)
            write(part.start, columns.start, block)
