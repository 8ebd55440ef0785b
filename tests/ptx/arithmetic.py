"""The instructions that need only a thread's own registers. A register is 64 bits, whatever it holds."""

import operator
import re
from functools import cache, partial, reduce

import numpy as np

TYPE = r"pred|[bsuf](8|16|32|64)(x2)?"
UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}


@cache
def dtype_of(name):
    if name == "pred":
        return np.dtype(bool)
    return np.dtype({"b": "u", "s": "i"}.get(name[0], name[0]) + str(int(name[1:].removesuffix("x2")) // 8))


@cache
def _holder_of(name):
    return np.dtype(f"u{dtype_of(name).itemsize * (2 if name.endswith('x2') else 1)}")


def typed(bits, name):
    return bits.astype(_holder_of(name)).view(dtype_of(name))


def bits_of(values, count):
    """Signed values are extended, as a load into a wider register does. Pairs are packed."""
    if values.dtype.kind == "i" and len(values) == count:
        return values.astype(np.int64).view(np.uint64)
    return values.view(UNSIGNED[values.nbytes // count]).astype(np.uint64)


def _divide(a, b):
    return (a - np.fmod(a, b)) // b


def _shift(direction, a, amount):
    width, amount = 8 * a.itemsize, amount.astype(np.uint32)
    shifted = direction(a, np.minimum(amount, width - 1).astype(a.dtype))
    return np.where(amount >= width, direction(shifted, a.dtype.type(1)), shifted)


def _permute(a, b, choices):
    source = np.stack([a, b], 1).view(np.uint8)
    digits = choices[:, None] >> np.arange(0, 16, 4, dtype=np.uint32) & 15
    chosen = np.take_along_axis(source, digits & 7, 1)
    return np.where(digits & 8, (chosen >> 7) * np.uint8(255), chosen).view(np.uint32).ravel()


def _extract(a, start, length):
    width = a.dtype.type(8 * a.itemsize)
    return (a << (width - start - length)) >> (width - length)


def _widened(function, *values):
    return function(*(value.astype(f"{value.dtype.kind}{2 * value.itemsize}") for value in values))


PLAIN = {
    "add": operator.add,
    "add.rn": operator.add,
    "sub": operator.sub,
    "neg": operator.neg,
    "mul.lo": operator.mul,
    "mul.wide": partial(_widened, operator.mul),
    "mad.lo": lambda a, b, c: a * b + c,
    "fma.rn": lambda a, b, c: (np.longdouble(a) * b + c).astype(a.dtype),
    "div": _divide,
    "rem": np.fmod,
    "min": lambda *values: reduce(np.fmin, values),
    "max": lambda *values: reduce(np.fmax, values),
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "popc": lambda a: np.bitwise_count(a).astype(np.uint32),
    "prmt": _permute,
    "bfe": _extract,
    "setp.eq": operator.eq,
    "setp.ne": lambda a, b: (a < b) | (a > b),
    "setp.neu": operator.ne,
    **{f"setp.{name}": getattr(operator, name) for name in ("lt", "le", "gt", "ge")},
}


@cache
def function_of(opcode):
    """It takes the bits of the operands, and gives typed values. None for an opcode that is not here."""
    stem, _, kind = opcode.rpartition(".")
    if not re.fullmatch(TYPE, kind):
        return None
    read = partial(typed, name=kind)
    if stem in PLAIN:
        return lambda *operands: PLAIN[stem](*map(read, operands))
    if re.fullmatch(r"cvt\.[su]\d+", stem) and kind[0] in "su":
        return lambda a: read(a).astype(dtype_of(stem[4:]))
    return {
        "selp": lambda a, b, choice: np.where(choice != 0, read(a), read(b)),
        "shl": lambda a, amount: _shift(operator.lshift, read(a), amount),
        "shr": lambda a, amount: _shift(operator.rshift, read(a), amount),
        "mad.wide": lambda a, b, c: (
            _widened(operator.mul, read(a), read(b)) + typed(c, f"{kind[0]}{2 * int(kind[1:])}")
        ),
    }.get(stem)
