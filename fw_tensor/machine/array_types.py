"""Names for NumPy's types in annotations."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
DType = np.dtype[Any]
Tensor = Any  # an array of NumPy, JAX or PyTorch
