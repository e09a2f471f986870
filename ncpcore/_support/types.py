"""Names for the array types used throughout."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# SciPy ships no type information, so these two only inform the reader.
Sparse: TypeAlias = Any  # a csr_array with sorted, unique, 32-bit indices
Matrix: TypeAlias = Any  # an Array, a Sparse or a LinearOperator
