"""The settings of the `cpu` back end: its built-in rule, and what the tuner may choose from."""

from collections.abc import Iterator

import numpy as np

from fw_tensor.dense.cpu.microkernel import Design, microkernel_unit
from fw_tensor.dense.settings import Choices, Settings, Tunable
from fw_tensor.graphs.semirings import COMPOUND, LARGEST, SUM
from fw_tensor.kernels.isa import AVX512, InstructionSet, active_set, processor_name
from fw_tensor.kernels.units import Unit, shipped
from fw_tensor.machine.array_types import DType
from fw_tensor.machine.profiles import Knobs
from fw_tensor.vectors.arithmetic import Arithmetic

DEPTH = 256  # pivots in a group: fewer pay for more passes and barriers, and more for a longer serial core
LANE_DTYPES = tuple(map(np.dtype, ("f4", "f8", "u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8")))
SMALL_SIZE = 1200  # up to here, the first core would be a large share of the whole


def _shapes(isa: InstructionSet, form: str) -> list[str]:
    """Rows x vectors of accumulators that leave registers for the operands; the default first."""
    if isa.registers == 32:
        return ["6x4", "4x4", "8x3", "8x2", "12x2"]
    # The form fma needs a register for its 1.
    return ["5x2", "4x2", "6x2", "3x3"] if form == "fma" else ["6x2", "4x2", "5x2", "3x3"]


def _forms(dtype: DType, isa: InstructionSet, is_amd: bool) -> list[str]:
    """Instruction forms, the default first."""
    if dtype.kind == "f":
        # Zen adds and compares on the same two ports, and multiplies on two others.
        return ["add"] if isa.name not in ("avx512", "avx2") else ["fma", "add"] if is_amd else ["add", "fma"]
    if dtype.kind == "i":
        return ["signed"]
    # Saturating adds double the range, but Intel runs them only on the ports that min needs.
    return ["saturate", "add"] if dtype.itemsize <= 2 and (is_amd or isa.name == "neon") else ["add", "saturate"]


def _own_forms(dtype: DType) -> list[str]:
    return _forms(dtype, active_set(), processor_name().startswith("znver"))


def _prefers_mixed() -> bool:
    """From Zen 5 on, a wide vector takes one cycle of a port, and then the copies of `fma` set the pace."""
    return active_set() == AVX512 and processor_name().startswith("znver") and processor_name() != "znver4"


def _rule(dtype: DType, size: int) -> Knobs:
    isa, form = active_set(), _own_forms(dtype)[0]
    shape = _shapes(isa, form)[0]
    columns = int(shape.partition("x")[2]) * isa.vector_bytes // dtype.itemsize
    depth = DEPTH if size > SMALL_SIZE else DEPTH // 2
    # A diagonal block goes pivot by pivot, which costs more than leaving half of a very wide tile idle.
    block_size = max(columns // 2 if columns > 64 else columns, 32 if size <= SMALL_SIZE else 64)
    return {"block_size": block_size, "kappa": max(depth // block_size, 2), "shape": shape, "form": form}


def _choices(dtype: DType) -> Choices:
    return {
        "block_size": [16, 32, 48, 64, 96, 128, 192, 256],
        "kappa": [1, 2, 3, 4, 6, 8, 16],
        "shape": _shapes(active_set(), _own_forms(dtype)[0]),
        "form": _own_forms(dtype),
    }


def device_names() -> tuple[str, ...]:
    return (f"{processor_name()} ({active_set().name})",)


TUNABLE = Tunable("cpu", device_names, _rule, _choices, revision=2)


def _design(isa: InstructionSet, dtype: DType, form: str, shape: str, extension: int = SUM) -> Design:
    return Design(isa, Arithmetic(dtype, form, extension), *map(int, shape.split("x")))


def _form_beside_sums(dtype: DType, isa: InstructionSet, form: str) -> str:
    """For the other extensions. Their keys are never negative, and no `fma` is to be spared."""
    return form if dtype.kind != "f" else "mixed" if isa == AVX512 else "add"


def design_for(dtype: DType, settings: Settings, form: str | None = None, *, may_be_negative: bool = True) -> Design:
    form = form or settings.word("form")
    if settings.extension != SUM:
        form = _form_beside_sums(dtype, active_set(), form)
    elif form == "fma" and not may_be_negative and _prefers_mixed():
        form = "mixed"
    return _design(active_set(), dtype, form, settings.word("shape"), settings.extension)


def usual_designs(isa: InstructionSet) -> Iterator[Design]:
    """All that the built-in rule can give, on any maker's processor."""
    for dtype in LANE_DTYPES:
        forms = _forms(dtype, isa, is_amd=False) + ["mixed"] * (isa == AVX512 and dtype.kind == "f")
        yield from (_design(isa, dtype, form, _shapes(isa, form)[0]) for form in forms)
        for form in _forms(dtype, isa, is_amd=False):
            shape, other = _shapes(isa, form)[0], _form_beside_sums(dtype, isa, form)
            for extension in (LARGEST, COMPOUND) if dtype.kind == "f" else (LARGEST,):
                yield _design(isa, dtype, other, shape, extension)


@shipped
def _microkernel_units(isa: InstructionSet) -> Iterator[Unit]:
    return map(microkernel_unit, usual_designs(isa))
