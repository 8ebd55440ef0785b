"""Floyd-Warshall on a matrix that is split over a mesh of devices.

Pivots may come in any order, so the vertices are cut into *stripes* that each lie on one row and one
column of the mesh, and a group takes its block_size x kappa pivots evenly from all of them.
The owners send out the group's rows and columns.
Every device closes the core, applies it to the shorter of its two panels, and updates its own
share with one min-plus product on its fastest kernel. Only panels travel.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.jax import minplus
from fw_tensor.dense.jax.backend import JaxBackend, is_traced
from fw_tensor.dense.jax.callback import call_host
from fw_tensor.dense.jax.platforms import by_platform
from fw_tensor.dense.settings import Request
from fw_tensor.errors import DistanceOverflowError, InputError
from fw_tensor.graphs.weights import no_path, unbounded
from fw_tensor.machine.array_types import Array, Tensor
from fw_tensor.machine.resources import usable_cores
from fw_tensor.machine.threads import Job

PANEL_DEPTH = 128


class Layout(NamedTuple):
    mesh: Any
    spec: PartitionSpec

    @property
    def flags(self) -> PartitionSpec:
        """How one flag for each matrix of the batch is split."""
        return PartitionSpec(*tuple(self.spec)[:-2], None, None)

    def axes_that_split(self, axis: int) -> tuple[str, ...]:
        names = tuple(self.spec)[axis] or ()
        return tuple(name for name in ([names] if isinstance(names, str) else names) if self.mesh.shape[name] > 1)


def layout_of(array: Tensor) -> Layout | None:
    """How the array is split, or None if one device holds it whole."""
    sharding = array.sharding if isinstance(array, jax.Array) and not is_traced(array) else jax.typeof(array).sharding
    if not isinstance(sharding, NamedSharding) or sharding.mesh.size <= 1 or sharding.mesh.manual_axes:
        return None
    mesh, spec = sharding.mesh, (*sharding.spec, *[None] * array.ndim)[: array.ndim]
    if is_traced(array) and set(mesh.axis_types) == {AxisType.Auto} and len(mesh.axis_names) <= 2:
        # A trace does not show how automatic axes are used. Assume the natural way: if the array
        # lies otherwise, the compiler moves it, and the answer is the same.
        spec = (*mesh.axis_names, *[None] * array.ndim)[: array.ndim]
        if any(size % mesh.shape[axis] for size, axis in zip(array.shape, spec, strict=True) if axis):
            return None
    return Layout(mesh, PartitionSpec(*spec)) if any(spec) else None


def unsharded(function: Callable[..., Tensor], *arrays: Tensor) -> Tensor:
    """Run a function that knows nothing of meshes, leaving data movement to the compiler."""
    for array in arrays:
        sharding = jax.typeof(array).sharding
        if sharding.mesh.explicit_axes:
            with jax.sharding.use_abstract_mesh(sharding.mesh):
                return jax.sharding.auto_axes(function, out_sharding=sharding.spec)(*arrays)
    return function(*arrays)


def panel_depth(request: Request, size: int) -> int:
    block_size = request.block_size or PANEL_DEPTH // 2
    return min(1 if request.method == "scan" else block_size * (request.kappa or -(-PANEL_DEPTH // block_size)), size)


class ShardBackend(JaxBackend):
    """One device's view inside `shard_map`: the same rules, with products and reductions made collective."""

    def __init__(self, request: Request, layout: Layout, size: int, kernels: str) -> None:
        super().__init__(request, Job(max(usable_cores() // jax.local_device_count(), 1)))
        self.row_axes, self.column_axes = layout.axes_that_split(-2), layout.axes_that_split(-1)
        self.whole_size, self.kernels = size, kernels  # the back end that updates a share
        counts = (math.prod(layout.mesh.shape[name] for name in axes) for axes in (self.row_axes, self.column_axes))
        stripes = math.lcm(*counts)
        self.stripe, self.step = size // stripes, -(-panel_depth(request, size) // stripes)
        self.group_count = -(-self.stripe // self.step)

    def size(self, matrix: Tensor) -> int:
        return self.whole_size

    def _first(self, share: Tensor, axis: int) -> Tensor:
        axes = self.row_axes if axis == -2 else self.column_axes
        return lax.axis_index(axes) * share.shape[axis] if axes else 0

    def indices(self, like: Tensor) -> tuple[Tensor, Tensor]:
        rows, columns = super().indices(like)
        return rows + self._first(like, -2), columns + self._first(like, -1)

    def _anywhere(self, flags: Tensor, axes: tuple[str, ...]) -> Tensor:
        return lax.pmax(flags.astype(jnp.uint8), axes) > 0 if axes else flags

    def any_in_matrix(self, flags: Tensor) -> Tensor:
        return self._anywhere(super().any_in_matrix(flags), self.row_axes + self.column_axes)

    def any_in_column(self, flags: Tensor) -> Tensor:
        return self._anywhere(super().any_in_column(flags), self.row_axes)

    def when(self, flags: Tensor, change: Callable[[Any], Any], state: Any) -> Any:
        return super().when(self._anywhere(flags.any(), self.row_axes + self.column_axes), change, state)

    def _panel(self, share: Tensor, group: Tensor, axis: int) -> Tensor:
        """The group's rows (axis -2) or columns (axis -1): a few from every stripe, so all devices send alike."""
        shape, place = share.shape, share.ndim + axis
        stripes = share.reshape(*shape[:place], -1, self.stripe, *shape[place + 1 :])
        taken = lax.dynamic_slice_in_dim(stripes, group * self.step, self.step, axis)  # a ragged end repeats pivots
        own = taken.reshape(*shape[:place], -1, *shape[place + 1 :])
        axes = self.row_axes if axis == -2 else self.column_axes
        return lax.all_gather(own, axes, axis=place, tiled=True) if axes else own

    def _cpu(self) -> CpuBackend:
        return CpuBackend(self.request, Job(self.job.threads))

    def _triton(self) -> Any:
        from fw_tensor.dense.jax.on_triton import TritonKernels

        return TritonKernels(self.request, super().when)

    def _accumulate(self, c: Tensor, a: Tensor, b: Tensor) -> Tensor:
        def on(name: str, c: Tensor, a: Tensor, b: Tensor) -> Tensor:
            if name == "triton":
                return self._triton().accumulate(c, a, b)
            if name == "jax":
                update = partial(minplus.accumulate, settings=self.settings(c))
                return jnp.vectorize(update, signature="(i,j),(i,k),(k,j)->(i,j)")(c, a, b)
            return call_host(lambda *arrays: self._cpu().accumulate(*arrays), c.dtype, c.shape, c, a, b, in_place=True)

        return by_platform(self.kernels, on, c, a, b)

    def _close_core(self, core: Tensor) -> Tensor:
        def close_in_place(matrix: Array) -> None:
            self._cpu().close(matrix)

        def on(name: str, core: Tensor) -> Tensor:
            if name == "triton":
                return self._triton().close(core)
            if name == "jax":
                return JaxBackend.close(self, core)
            return call_host(close_in_place, core.dtype, core.shape, core, in_place=True)

        return by_platform(self.kernels, on, core)

    def take_groups(self, share: Tensor, first: Tensor, stop: Tensor) -> Tensor:
        def run_group(group: Tensor, share: Tensor) -> Tensor:
            rows, columns = self._panel(share, group, -2), self._panel(share, group, -1)
            core = self._close_core(self._panel(rows, group, -1))
            if share.shape[-2] <= share.shape[-1]:
                return self._accumulate(share, self._accumulate(columns, columns, core), rows)
            return self._accumulate(share, columns, self._accumulate(rows, core, rows))

        return lax.fori_loop(first, stop, run_group, share)

    def close(self, weights: Tensor) -> Tensor:
        return self.take_groups(weights, 0, self.group_count)

    def product(self, a: Tensor, b: Tensor) -> Tensor:
        def run_group(group: Tensor, share: Tensor) -> Tensor:
            return self._accumulate(share, self._panel(a, group, -1), self._panel(b, group, -2))

        return lax.fori_loop(0, self.group_count, run_group, jnp.full_like(a, no_path(a.dtype)))


def _on_every_device(
    function: Callable[..., Any], layout: Layout, in_specs: Any, out_specs: Any, **options: Any
) -> Any:
    mapped = jax.shard_map(function, mesh=layout.mesh, in_specs=in_specs, out_specs=out_specs, check_vma=False)
    return jax.jit(mapped, **options)


class Steps(NamedTuple):
    groups: int
    apply: Callable[[Tensor, int, int], Tensor]  # applies the groups first .. stop - 1, and gives up its input


def steps_for(name: str, request: Request, weights: Tensor, *, is_resumed: bool) -> Steps | None:
    """The solve in steps that can be saved between. None for a matrix that needs the rules, or is not split."""
    if not (layout := layout_of(weights)):
        return None
    backend, scalar = ShardBackend(request, layout, weights.shape[-1], name), PartitionSpec()
    if not is_resumed and _on_every_device(backend.is_unusual, layout, layout.spec, scalar)(weights).any():
        return None

    def take(share: Tensor, first: Tensor, stop: Tensor) -> Tensor:
        rows, columns = backend.indices(share)
        return backend.take_groups(jnp.where(rows == columns, 0, share), first, stop)

    program = _on_every_device(take, layout, (layout.spec, scalar, scalar), layout.spec, donate_argnums=0)
    return Steps(backend.group_count, program)


@lru_cache(maxsize=64)
def _program(name: str, request: Request, layout: Layout, size: int, expects_cancelling: bool) -> Any:
    def on_device(share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        backend = ShardBackend(request, layout, size, name)
        backend.expects_cancelling = expects_cancelling
        unusual, (rows, columns) = backend.is_unusual(share), backend.indices(share)

        def by_the_rules(share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            invalid = backend.any_in_matrix(backend.invalid(share))
            result, overflow = Backend.closure(backend, share)
            return backend.refuse(invalid | overflow, Exception, result), invalid, overflow

        def directly(share: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            """Each rule costs a pass over the share, and most matrices need none."""
            return backend.close(jnp.where(rows == columns, 0, share)), unusual, unusual

        outcome: tuple[Tensor, Tensor, Tensor] = lax.cond(unusual.any(), by_the_rules, directly, share)
        return outcome

    return _on_every_device(on_device, layout, layout.spec, (layout.spec, layout.flags, layout.flags))


@lru_cache(maxsize=64)
def _look_for_cancelling(layout: Layout, size: int) -> Any:
    backend = ShardBackend(Request(), layout, size, "jax")
    return _on_every_device(backend.may_cancel, layout, layout.spec, layout.flags)


def _may_cancel(layout: Layout, size: int, weights: Tensor) -> bool:
    found = weights if is_traced(weights) else _look_for_cancelling(layout, size)(weights)
    return is_traced(found) or bool(found.any())  # inside someone else's trace, even a concrete array gives no answer


def distances(name: str, request: Request, layout: Layout, weights: Tensor) -> Tensor:
    size = weights.shape[-1]
    may_cancel = weights.dtype.kind == "f" and _may_cancel(layout, size, weights)
    result, invalid, overflow = _program(name, request, layout, size, may_cancel)(weights)
    if is_traced(result):
        return result
    if invalid.any():
        raise InputError(
            f"weights holds NaN or {unbounded(weights.dtype)}; mark a missing edge with {no_path(weights.dtype)}"
        )
    if overflow.any():
        raise DistanceOverflowError.of(weights.dtype)
    return result if result.sharding == weights.sharding else jax.device_put(result, weights.sharding)
