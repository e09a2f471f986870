"""Turns a numba-compiled F or Jacobian into a C function, for the compiled loops."""

import weakref
from typing import Any

_compiled: weakref.WeakKeyDictionary[Any, dict[bool, Any]] = weakref.WeakKeyDictionary()


def c_function_address(function: Any, *, is_jacobian: bool = False) -> int | None:
    """The address of a MapCallback (descent.hpp), or None if F must be called through Python."""
    if not type(function).__module__.startswith("numba.") or not hasattr(function, "py_func"):
        return None
    if is_jacobian not in (known := _compiled.setdefault(function, {})):
        known[is_jacobian] = _wrap(function, is_jacobian)
    wrapper = known[is_jacobian]
    return None if wrapper is None else wrapper.address


def _wrap(function: Any, is_jacobian: bool) -> Any:
    import numba
    from numba import types

    def write(n: int, x: Any, out: Any) -> int:
        # F gets a copy, held in the output until the result replaces it, since F may change its argument.
        source, target = numba.carray(x, n), numba.carray(out, n)
        for i in range(n):
            target[i] = source[i]
        try:
            value = function(target)
        except Exception:
            return 1
        if len(value) != n:
            return 1
        if value.ctypes.data != target.ctypes.data and not value.flags.c_contiguous:
            value = value.copy()  # a reversed view of the argument would overwrite itself
        for i in range(n):
            target[i] = value[i]
        return 0

    def write_matrix(n: int, x: Any, out: Any) -> int:
        try:
            value = function(numba.carray(x, n).copy())
        except Exception:
            return 1
        if value.shape != (n, n):
            return 1
        for i in range(n):
            for j in range(n):
                out[i * n + j] = value[i, j]
        return 0

    doubles = types.CPointer(types.float64)
    inner: Any = numba.njit(write_matrix if is_jacobian else write, forceinline=True)
    try:
        return numba.cfunc(types.intc(types.voidptr, types.intp, doubles, doubles))(
            lambda _, n, x, out: inner(n, x, out)
        )
    except numba.core.errors.NumbaError:  # it returns something other than an array of that shape
        return None
    finally:
        inner = None  # the wrapper's closure would keep F alive, and so its own entry in `_compiled`
