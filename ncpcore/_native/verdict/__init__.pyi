import numpy as np

from ncpcore._native.matrix import CompiledMatrix
from ncpcore._support.types import Array, Indices

excess_by_terms: np.ufunc
excess_by_data: np.ufunc
excess_in_norm: np.ufunc

def data_shares(
    M: CompiledMatrix,
    heads: Indices,
    x: Array,
    terms: Array,
    constants: Array,
    given: Array,
    enough: float,
    /,
) -> tuple[Array, Array]: ...
