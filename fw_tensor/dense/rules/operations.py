"""What a back end must supply: three kernels, and the few array operations that libraries spell differently."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from fw_tensor.dense.settings import Request
from fw_tensor.graphs.weights import no_path, unbounded
from fw_tensor.machine.array_types import Array, DType, Tensor
from fw_tensor.machine.threads import Job

State = TypeVar("State")


class Operations(ABC):
    name: ClassVar[str]
    xp: ClassVar[Any]
    mask_dtype: ClassVar[str] = "uint8"  # the cheapest type for products that only ask "is there a path?"
    expects_cancelling = True  # a compiled program reserves memory for that case, unless it is known not to arise

    def __init__(self, request: Request | None = None, job: Job | None = None) -> None:
        self.request, self.job = request or Request(), job or Job()

    # Kernels. Leading axes are a batch.

    @abstractmethod
    def close(self, weights: Tensor) -> Tensor:
        """Floyd-Warshall in the request's semiring, on weights whose diagonal is at most zero. May overwrite them."""

    @abstractmethod
    def product(self, a: Tensor, b: Tensor) -> Tensor:
        """The min-plus product. Integers saturate."""

    @abstractmethod
    def witness(self, a: Tensor, b: Tensor) -> tuple[Tensor, Tensor]:
        """The product, and the first k that attains each entry, or -1."""

    # The few operations that the array libraries spell differently.

    @abstractmethod
    def from_numpy(self, array: Array) -> Tensor: ...

    @abstractmethod
    def to_numpy(self, tensor: Tensor) -> Array: ...

    @abstractmethod
    def take(self, values: Tensor, columns: Tensor) -> Tensor:
        """values[..., i, columns[..., i, j]]"""

    @abstractmethod
    def scatter_add(self, values: Tensor, columns: Tensor, amounts: Tensor) -> Tensor:
        """A copy of values with amounts[..., i, j] added at [..., i, columns[..., i, j]]."""

    def cellwise(self, rule: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
        """A rule that treats each cell by itself. Where memory is scarce, it gets a few rows at a time."""
        return rule(*tensors)

    def on_copies(self, operation: str, *arrays: Array) -> Array:
        """One of the operations, from NumPy arrays to a NumPy array."""
        return self.to_numpy(self.on_tensors(operation, *map(self.from_numpy, arrays)))

    def on_tensors(self, operation: str, *tensors: Tensor) -> Tensor:
        return getattr(self, operation)(*tensors)

    def dtype(self, tensor: Tensor) -> DType:
        dtype: DType = tensor.dtype
        return dtype

    def cast(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        return tensor.astype(dtype)

    def reinterpret(self, tensor: Tensor, dtype: DType | str) -> Tensor:
        """The same bits as another dtype of their width."""
        return tensor.view(dtype)

    def indices(self, like: Tensor) -> tuple[Tensor, Tensor]:
        """The row and column number of each entry, as arrays that broadcast."""
        rows, columns = (self.xp.arange(size, dtype="int32") for size in like.shape[-2:])
        return rows[:, None], columns[None, :]

    def size(self, matrix: Tensor) -> int:
        return int(matrix.shape[-1])

    def any_in_matrix(self, flags: Tensor) -> Tensor:
        return flags.any(-1).any(-1)[..., None, None]

    def any_in_column(self, flags: Tensor) -> Tensor:
        return flags.any(-2)[..., None, :]

    def when(self, flags: Tensor, change: Callable[[State], State], state: State) -> State:
        return change(state) if flags.any() else state

    def repeat(self, flags: Callable[[State], Tensor], change: Callable[[State], State], state: State) -> State:
        while flags(state).any():
            state = change(state)
        return state

    def refuse(self, flags: Tensor, error: Callable[[], Exception], result: Tensor) -> Tensor:
        if flags.any():
            raise error()
        return result

    def marks(self, tensor: Tensor) -> tuple[Any, Any]:
        return no_path(self.dtype(tensor)), unbounded(self.dtype(tensor))

    def _with_zero_diagonal(self, weights: Tensor) -> Tensor:
        rows, columns = self.indices(weights)
        return self.xp.where((rows == columns) & (weights > 0), self.xp.zeros_like(weights), weights)
