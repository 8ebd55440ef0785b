"""What `auto` means inside a JAX program: it depends on the platform that the program is lowered for."""

from collections.abc import Callable
from functools import partial
from typing import Any

from jax import lax

from fw_tensor.dense import devices
from fw_tensor.dense.jax.callback import has_buffer_callback
from fw_tensor.machine.array_types import Tensor


def _on_gpus(dtype: str) -> str:
    can_launch = has_buffer_callback() and devices.expects_gpu() and devices.driver.serves_jax()
    return "triton" if can_launch and devices.auto_takes_triton(dtype) else "jax"


def by_platform(name: str, run: Callable[..., Any], *arrays: Tensor) -> Any:
    """run(back end's name, *arrays)"""
    if name != "auto":
        return run(name, *arrays)
    on_gpu = partial(run, _on_gpus(arrays[0].dtype.name))
    gpus = {"cuda": on_gpu, "rocm": on_gpu} if on_gpu.args != ("jax",) else {}
    return lax.platform_dependent(*arrays, cpu=partial(run, "cpu"), default=partial(run, "jax"), **gpus)
