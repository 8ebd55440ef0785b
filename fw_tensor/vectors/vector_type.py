"""Numba's type for a vector of lanes. It is imported only while a kernel is compiled."""

from typing import Any

from numba import types
from numba.extending import models, register_model
from numba.np.numpy_support import as_dtype

from fw_tensor.vectors.arithmetic import Arithmetic


class Vector(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")

    @property
    def arithmetic(self) -> Arithmetic:
        return Arithmetic.whole_range(as_dtype(self.dtype))

    @property
    def llvm(self) -> Any:
        return self.arithmetic.type(self.count)


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)
