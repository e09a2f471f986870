"""Grouping by several keys."""

import numpy as np

from ncpcore._support.types import Indices


def groups_of(*keys: np.ndarray) -> list[Indices]:
    """The places at which all keys agree. Each group is in rising order."""
    table = np.array(keys)
    order = np.lexsort(table)
    changes = np.flatnonzero(np.diff(table[:, order]).any(axis=0))
    return np.split(order, changes + 1) if order.size else []
