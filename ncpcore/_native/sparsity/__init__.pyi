import numpy as np

from ncpcore._support.types import Indices, Sparse

def colour_columns(by_row: Sparse, by_column: Sparse) -> Indices: ...
def sift(
    starts: Indices, blocks: Indices, parts: int, groups: Indices, responses: np.ndarray
) -> tuple[Indices, Indices]: ...
