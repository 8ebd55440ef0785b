"""The `cpu` back end on NumPy arrays."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import numpy as np

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu import batch, batch_paths, paths, sums
from fw_tensor.dense.cpu.blocked import multiply_into
from fw_tensor.dense.cpu.keyed import close_keyed
from fw_tensor.dense.cpu.microkernel import Design
from fw_tensor.dense.cpu.narrowing import Closure, Lanes, run_schedule
from fw_tensor.dense.cpu.tuning import TUNABLE, design_for
from fw_tensor.dense.survey import Survey, combine, survey
from fw_tensor.errors import DistanceOverflowError
from fw_tensor.graphs.weights import exact_below, no_path, store_as, to_float, unbounded
from fw_tensor.machine.array_types import Array, DType
from fw_tensor.machine.threads import row_chunks
from fw_tensor.vectors.arithmetic import Arithmetic
from fw_tensor.vectors.lanes import aligned_empty

ONE_THREAD_UP_TO = 128
LARGEST_IN_BATCH = 512  # a larger matrix of a batch gets all threads
WORTH_THREADS = 1 << 22


def _matrices(array: Array) -> Array:
    return array.reshape(math.prod(array.shape[:-2]), *array.shape[-2:])


def _float_that_holds(weights: Array, terms: int) -> DType | None:
    """The narrowest float type in which sums of this many integer weights are exact."""
    largest = max(int(weights.max(initial=0, where=weights != no_path(weights.dtype))), -int(weights.min(initial=0)))
    return next((np.dtype(kind) for kind in ("float32", "float64") if largest * terms < exact_below(kind)), None)


def _in_64_bits(integers: Array) -> Array:
    wide = integers.astype(f"{integers.dtype.kind}8", copy=False)
    return wide if wide is integers else np.where(integers == no_path(integers.dtype), no_path(wide.dtype), wide)


class CpuBackend(Backend):
    name = "cpu"
    xp: ClassVar[Any] = np

    def from_numpy(self, array: Array) -> Array:
        return array

    def to_numpy(self, tensor: Array) -> Array:
        return tensor

    def take(self, values: Array, columns: Array) -> Array:
        return np.take_along_axis(values, columns, -1)

    def scatter_add(self, values: Array, columns: Array, amounts: Array) -> Array:
        total = values.copy()
        np.add.at(total, (*np.indices(columns.shape, sparse=True)[:-1], columns), amounts)
        return total

    def _each(self, work: Callable[..., object], *arrays: Array) -> None:
        """Call work(*matrices, job) across the batch."""
        groups = list(zip(*map(_matrices, arrays), strict=True))
        size = max(arrays[0].shape[-2:])
        if len(groups) > 1 and size <= LARGEST_IN_BATCH and len(groups) * size**3 > WORTH_THREADS:
            self.job.map(lambda matrices: work(*matrices, self.job.serial()), groups)
        else:
            for matrices in groups:
                work(*matrices, self.job)

    def _lanes(self, dtype: DType, size: int) -> Lanes:
        settings = TUNABLE.resolve(self.request, dtype, size)
        form = None if dtype.kind == "f" else Arithmetic.whole_range(dtype).form
        return Lanes(design_for(dtype, settings, form), settings)

    def _is_batch(self, array: Array) -> bool:
        """Whether to give each matrix to one thread, with no Python between them."""
        size = max(array.shape[-2:])
        return size <= ONE_THREAD_UP_TO or (size <= LARGEST_IN_BATCH and math.prod(array.shape[:-2]) > 1)

    def _closes_as_batch(self, weights: Array) -> bool:
        return self.request.leaves_all_open and self._is_batch(weights)

    def _close_batch(self, weights: Array | None, out: Array) -> bool:
        def design_of(dtype: DType) -> Design:
            return design_for(dtype, TUNABLE.resolve(self.request, dtype, out.shape[-1]))

        return batch.close_batch(None if weights is None else _matrices(weights), _matrices(out), design_of, self.job)

    def _survey(self, array: Array) -> Survey:
        rows = array.reshape(-1, array.shape[-1])
        chunks = row_chunks(len(rows), rows.shape[1] // 4)
        return combine(self.job.for_cells(rows.size).map(lambda part: survey(rows[part], rows.shape[1]), chunks))

    def close(self, weights: Array) -> Array:
        weights = np.ascontiguousarray(weights)
        if weights.dtype.kind == "f" and self._closes_as_batch(weights):
            self._close_batch(None, weights)
        else:
            lanes = self._lanes(weights.dtype, weights.shape[-1])
            self._each(lambda matrix, job: run_schedule(matrix, lanes, self.request.method, job), weights)
        return weights

    def accumulate(self, c: Array, a: Array, b: Array) -> None:
        """c = min(c, a ⊗ b), in place."""
        design = self._lanes(c.dtype, max(c.shape[-2:])).design
        a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
        if c.ndim > 2 and self._is_batch(c) and c.size and a.size:
            batch.multiply_batch(_matrices(c), _matrices(a), _matrices(b), design, self.job)
        else:
            self._each(lambda c, a, b, job: multiply_into(c, a, b, design, job), c, a, b)

    def product(self, a: Array, b: Array) -> Array:
        if a.dtype.kind == "i" and min(a.min(initial=0), b.min(initial=0)) >= 0:
            top, unsigned = no_path(a.dtype), np.dtype(f"u{a.itemsize}")
            return np.minimum(self.product(a.view(unsigned), b.view(unsigned)), unsigned.type(top)).view(a.dtype)
        result = aligned_empty((*a.shape[:-1], b.shape[-1]), a.dtype)
        result.fill(no_path(a.dtype))
        self.accumulate(result, a, b)
        return result

    def witness(self, a: Array, b: Array) -> tuple[Array, Array]:
        if a.dtype.kind != "f" and a.itemsize < 8:
            values, pivots = self.witness(to_float(a), to_float(b))
            store_as(values, narrow := np.empty(values.shape, a.dtype))
            return narrow, pivots
        shape = (*a.shape[:-1], b.shape[-1])
        values, pivots = np.empty(shape, a.dtype), np.empty(shape, np.int32)
        if a.dtype.kind == "f" and self._is_batch(a) and self._is_batch(b):
            batch_paths.find_witnesses(_matrices(a), _matrices(b), _matrices(values), _matrices(pivots), self.job)
        else:
            self._each(paths.find_witnesses, np.ascontiguousarray(a), b, values, pivots)
        return values, pivots

    def minplus(self, a: Array, b: Array) -> Array:
        if a.dtype.kind == "f":
            facts = combine([self._survey(a), self._survey(b)])
            if not (facts.invalid or facts.huge):
                return self.product(a, b)
        with np.errstate(over="ignore"):
            result: Array = super().minplus(a, b)
        return result

    def distances(self, weights: Array, out: Array | None = None) -> Array:
        out = aligned_empty(weights.shape, weights.dtype) if out is None else out
        is_float, is_batch = weights.dtype.kind == "f", self._closes_as_batch(weights)
        if is_float and is_batch and self._close_batch(weights, out):
            return out
        facts = self._survey(weights)
        if facts.invalid:
            raise self.bad_entry("weights", weights, self.invalid(weights))
        if not is_float and (facts.negative or is_batch) and (carrier := _float_that_holds(weights, weights.shape[-1])):
            if not store_as(self.distances(to_float(weights, carrier)), out):
                raise DistanceOverflowError.of(weights.dtype)
        elif facts.negative:
            self._solve_signed(weights, facts, out)
        else:
            self._each(lambda w, d, job: Closure(w.__getitem__, d, facts, job).solve(self.request), weights, out)
        return out

    def best_paths(self, weights: Array) -> Array:
        if weights.dtype.kind != "f" and weights.min() >= 0 and (carrier := _float_that_holds(weights, 1)):
            store_as(self.best_paths(to_float(weights, carrier)), out := np.empty(weights.shape, weights.dtype))
            return out
        if weights.dtype.kind == "f" and not self._is_batch(weights):
            facts = self._survey(weights)
            if not (facts.invalid or facts.negative or facts.heaviest > self.request.semiring.heaviest):
                close = partial(
                    close_keyed, request=self.request, is_whole=not facts.fractional, heaviest=facts.heaviest
                )
                self._each(close, weights, out := aligned_empty(weights.shape, weights.dtype))
                return out
        result: Array = super().best_paths(weights)
        return result

    def _solve_signed(self, weights: Array, facts: Survey, out: Array) -> None:
        if weights.dtype.kind == "f" and not (facts.huge or facts.fractional or self.may_cancel(weights).any()):
            # Exact sums with no negative cycle need none of the general rule's masks.
            out[...] = weights
            diagonal = np.einsum("...ii->...i", out)
            np.minimum(diagonal, 0, out=diagonal)
            self.close(out)
            if not (diagonal < 0).any():
                return
        with np.errstate(over="ignore", invalid="ignore"):
            out[...] = super().distances(weights)

    def predecessors(self, weights: Array, distances: Array, out: Array | None = None) -> Array:
        out, negative = np.empty(weights.shape, np.int32) if out is None else out, self._survey(weights).negative
        if negative and weights.dtype.kind == "f" and self.may_cancel(weights).any():
            out[...] = self._cancelling_predecessors(weights, distances)
            return out
        if negative:
            distances = np.where(distances == unbounded(weights.dtype), no_path(weights.dtype), distances)
        if weights.dtype.kind != "f" and (carrier := _float_that_holds(weights, weights.shape[-1])):
            weights, distances = to_float(weights, carrier), to_float(distances, carrier)
        elif weights.dtype.kind != "f":
            weights, distances = _in_64_bits(weights), _in_64_bits(distances)
        distances = np.ascontiguousarray(distances)
        if weights.dtype.kind == "f" and self._is_batch(weights):
            batch_paths.find_predecessors(_matrices(weights), _matrices(distances), _matrices(out), self.job)
        else:
            self._each(partial(paths.find_predecessors, negative=negative), weights, distances, out)
        return out

    def _cancelling_predecessors(self, weights: Array, distances: Array) -> Array:
        """By the general form of the rule, on the few edges that may be shortest paths: `witness` skips the others."""
        weights, distances = self.guide_for_trees(weights, distances)
        margin = np.sqrt(np.finfo(weights.dtype).eps) * np.abs(distances).max(initial=0, where=np.isfinite(distances))
        parents: Array = self.read_trees(np.where(weights <= distances + margin, weights, np.inf), distances)
        return parents

    def _over_trees(self, add_up: Callable[..., None], parents: Array, values: Array, out: Array | None) -> Array:
        out = np.empty(values.shape, values.dtype) if out is None else out
        add_up(*(_matrices(np.ascontiguousarray(array)) for array in (parents, values, out)), self.job)
        return out

    def along(self, parents: Array, values: Array, out: Array | None = None) -> Array:
        return self._over_trees(sums.sum_along, parents, values, out)

    def flows(self, parents: Array, demand: Array, out: Array | None = None) -> Array:
        return self._over_trees(sums.load_flows, parents, demand, out)
