"""The ways to add up a path, and how each becomes a search for the least *key*.

Keys are 0 or more. A path with no edge has the key 0, `inf` stands for no path, and a key never falls as its path
grows. So every method works as it does for distances, and only the *extension* of a path by an edge differs:

- Under min-plus and min-max, the key is the weight itself.
- Under max-min, keys run the other way. Subtracting a float's bits from those of `inf` reverses the order exactly.
- Under max-times, the key of a probability p is the odds against it, (1 - p) / p, and odds compound as a + b + ab.
  Sums of logarithms would lose digits in proportion to their size.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol

import numpy as np

from fw_tensor.errors import require_choice
from fw_tensor.graphs.weights import no_path
from fw_tensor.machine.array_types import DType, Tensor

SemiringName = Literal["min-plus", "min-max", "max-min", "max-times"]
SUM, LARGEST, COMPOUND = range(3)  # the extensions


def extend(extension: int, a: Tensor, b: Tensor, xp: Any) -> Tensor:
    """For any but SUM, on arrays. The NaN of 0 × inf must lose the comparison that follows."""
    return xp.maximum(a, b) if extension == LARGEST else a + b + a * b


class Library(Protocol):
    """What keys need of an array library."""

    @property
    def xp(self) -> Any: ...

    def dtype(self, tensor: Tensor) -> DType: ...

    def reinterpret(self, tensor: Tensor, dtype: DType | str) -> Tensor: ...


class _NumPy:
    xp = np

    def dtype(self, tensor: Tensor) -> DType:
        return np.dtype(tensor.dtype)

    def reinterpret(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.view(dtype)


NUMPY = _NumPy()


def _reversed(values: Tensor, library: Library) -> Tensor:
    """It swaps 0 with the mark for no path, and undoes itself."""
    dtype = library.dtype(values)
    bits = np.dtype(f"i{dtype.itemsize}") if dtype.kind == "f" else dtype
    top = no_path(dtype).view(bits)
    return library.reinterpret((top.item() if bits.itemsize < 4 else top) - library.reinterpret(values, bits), dtype)


@dataclass(frozen=True)
class Semiring:
    name: str
    extension: int
    prefers_greatest: bool = False  # then 0 marks a pair with no path
    heaviest: float = np.inf  # that a weight may be

    @property
    def is_usual(self) -> bool:
        return self.extension == SUM

    @property
    def no_path(self) -> float:
        return 0.0 if self.prefers_greatest else np.inf

    @property
    def range_note(self) -> str:
        allowed = "0 or more" if self.heaviest == np.inf else f"from 0 to {self.heaviest:g}"
        return "" if self.is_usual else f": under semiring={self.name!r} weights are {allowed}"

    def is_out_of_range(self, weights: Tensor, tails: Tensor, heads: Tensor, top: Any = np.inf) -> Tensor:
        """A loop may be of any size, since it does not count."""
        if self.heaviest == np.inf:
            return ~(weights >= 0)
        return ~(weights >= 0) | ((weights > self.heaviest) & (weights != top) & (tails != heads))

    def keys_of(self, weights: Tensor, library: Library = NUMPY) -> Tensor:
        xp = library.xp
        weights = xp.abs(weights)  # for -0.0
        if not self.prefers_greatest:
            return weights
        weights = xp.where(weights == no_path(library.dtype(weights)), xp.zeros_like(weights), weights)
        return _reversed(weights, library) if self.extension == LARGEST else (1 - weights) / weights

    def values_of(self, keys: Tensor, library: Library = NUMPY) -> Tensor:
        if not self.prefers_greatest:
            return keys
        return _reversed(keys, library) if self.extension == LARGEST else 1 / (1 + keys)

    def worth_of_both(self, first: float, second: float) -> float:
        """Of two paths, one after the other."""
        if self.extension == LARGEST:
            return min(first, second) if self.prefers_greatest else max(first, second)
        return first + second if self.is_usual else first * second


MIN_PLUS, MIN_MAX = Semiring("min-plus", SUM), Semiring("min-max", LARGEST)
SEMIRINGS = {
    semiring.name: semiring
    for semiring in (MIN_PLUS, MIN_MAX, Semiring("max-min", LARGEST, True), Semiring("max-times", COMPOUND, True, 1))
}
OF_KEYS = {SUM: MIN_PLUS, LARGEST: MIN_MAX, COMPOUND: Semiring("odds", COMPOUND)}


def semiring_named(name: str) -> Semiring:
    require_choice("semiring", name, list(SEMIRINGS))
    return SEMIRINGS[name]


def as_lengths(probabilities: Tensor, xp: Any = np) -> Tensor:
    """Weights whose shortest paths are the most reliable ones."""
    return xp.abs(xp.log(probabilities))
