"""Back ends by name. Those on other libraries are imported only by the call that needs them."""

from fw_tensor.dense.backend import Backend
from fw_tensor.dense.cpu.backend import CpuBackend
from fw_tensor.dense.settings import Tunable
from fw_tensor.errors import require_choice
from fw_tensor.machine.optional import import_extra

BACKENDS = ("cpu", "jax", "triton")


def require_backend_name(name: str) -> None:
    require_choice("backend", name, ("auto", *BACKENDS))


def _require_gpu_extra() -> None:
    for module in ("torch", "triton"):
        import_extra(module, "gpu", "backend='triton'")


def backend_class(name: str) -> type[Backend]:
    if name == "jax":
        from fw_tensor.dense.jax.backend import JaxBackend

        return JaxBackend
    if name == "triton":
        _require_gpu_extra()
        from fw_tensor.dense.triton.backend import TritonBackend

        return TritonBackend
    return CpuBackend


def tunable(name: str) -> Tunable:
    require_choice("backend", name, BACKENDS)
    if name == "jax":
        from fw_tensor.dense.jax.tuning import TUNABLE
    elif name == "triton":
        _require_gpu_extra()
        from fw_tensor.dense.triton.tuning import TUNABLE
    else:
        from fw_tensor.dense.cpu.tuning import TUNABLE
    return TUNABLE
