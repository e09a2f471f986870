"""JAX's and PyTorch's sparse arrays as SciPy's. Neither library is imported."""

from typing import Any

import numpy as np
import scipy.sparse as sp


def from_other_libraries(name: str, value: Any) -> Any:
    """Anything else is returned as it is."""
    module = type(value).__module__
    if module.startswith("jax.experimental.sparse"):
        return _from_jax(value)
    if module.startswith("torch") and str(getattr(value, "layout", "")).startswith("torch.sparse"):
        if value.dim() != 2:
            raise ValueError(f"{name} must be a matrix, but has shape {tuple(value.shape)}")
        return _from_torch(value.detach().cpu())
    return value


def _from_jax(value: Any) -> Any:
    if value.ndim != 2 or not hasattr(value, "n_batch"):
        return np.asarray(value.todense())
    # A batch or a dense dimension, as `vmap` leaves, becomes a sparse one.
    value = (value.to_bcoo() if hasattr(value, "indptr") else value).update_layout(n_batch=0, n_dense=0)
    places, entries = np.asarray(value.indices), np.asarray(value.data)
    # Places outside the shape are padding.
    is_entry = (places < value.shape).all(axis=1)
    return sp.coo_array((entries[is_entry], tuple(places[is_entry].T)), value.shape)


def _from_torch(value: Any) -> Any:
    value = value.to_sparse_coo().coalesce()
    if value.dense_dim():
        return value.to_dense().numpy()
    return sp.coo_array((value.values().numpy(), tuple(value.indices().numpy())), tuple(value.shape))
