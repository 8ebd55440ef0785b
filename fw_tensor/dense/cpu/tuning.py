"""The settings of the `cpu` back end: its built-in rule, and what the tuner may choose from."""

from fw_tensor.dense.cpu.microkernel import Design
from fw_tensor.dense.settings import Choices, Settings, Tunable
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs
from fw_tensor.native.arithmetic import Arithmetic
from fw_tensor.native.isa import active_set, processor_name

DEPTH = 256  # pivots in a group: fewer pay for more passes and barriers, and more for a longer serial core
SMALL_SIZE = 1200  # up to here, the first core would be a large share of the whole


def _shapes(dtype: DType) -> list[str]:
    """Rows x vectors of accumulators that leave registers for the operands; the default first."""
    if active_set().registers == 32:
        return ["6x4", "4x4", "8x3", "8x2", "12x2"]
    # The form fma needs a register for its 1.
    return ["5x2", "4x2", "6x2", "3x3"] if _forms(dtype)[0] == "fma" else ["6x2", "4x2", "5x2", "3x3"]


def _forms(dtype: DType) -> list[str]:
    """Instruction forms, the default first."""
    isa, is_amd = active_set().name, processor_name().startswith("znver")
    if dtype.kind == "f":
        # Zen adds and compares on the same two ports, and multiplies on two others.
        return ["add"] if isa not in ("avx512", "avx2") else ["fma", "add"] if is_amd else ["add", "fma"]
    if dtype.kind == "i":
        return ["signed"]
    # Saturating adds double the range, but Intel runs them only on the ports that min needs.
    return ["saturate", "add"] if dtype.itemsize <= 2 and (is_amd or isa == "neon") else ["add", "saturate"]


def _rule(dtype: DType, size: int) -> Knobs:
    shape = _shapes(dtype)[0]
    columns = int(shape.partition("x")[2]) * active_set().vector_bytes // dtype.itemsize
    depth = DEPTH if size > SMALL_SIZE else DEPTH // 2
    block_size = max(columns, 32 if size <= SMALL_SIZE else 64)
    return {"block_size": block_size, "kappa": max(depth // block_size, 1), "shape": shape, "form": _forms(dtype)[0]}


def _choices(dtype: DType) -> Choices:
    return {
        "block_size": [16, 32, 48, 64, 96, 128, 192, 256],
        "kappa": [1, 2, 3, 4, 6, 8, 16],
        "shape": _shapes(dtype),
        "form": _forms(dtype),
    }


def device_names() -> tuple[str, ...]:
    return (f"{processor_name()} ({active_set().name})",)


TUNABLE = Tunable("cpu", device_names, _rule, _choices)


def design_for(dtype: DType, settings: Settings, form: str | None = None) -> Design:
    rows, vectors = map(int, settings.word("shape").split("x"))
    return Design(active_set(), Arithmetic(dtype, form or settings.word("form")), rows, vectors)
