"""An NCP function written for single numbers, compiled by numba for the package's loops."""

from collections.abc import Callable
from typing import Any

from ncpcore._kernels import CompiledFunction
from ncpcore._support.extras import require
from ncpcore.functions._base import NCPFunction
from ncpcore.functions._kernels import KernelFunction


def compiled(f: Callable[[float, float], tuple[float, float, float]]) -> NCPFunction:
    """The NCP function for which ``f(a, b)`` gives (phi, dphi/da, dphi/db). It serves as a decorator.

    f is a numba function, or a plain one that numba can compile. It then runs inside the compiled loops. A
    division by zero gives NaN or infinity, as in NumPy, and where f raises, phi is NaN.
    """
    return _Jitted(f)


class _Jitted(KernelFunction):
    def __init__(self, f: Callable[..., Any]) -> None:
        self.f, self._loop = f, _loop_over(f)
        self._own = CompiledFunction.own(self._loop.address, self._loop)

    @property
    def _kernel(self) -> CompiledFunction:
        return self._own

    def __reduce__(self) -> tuple[Any, ...]:
        # numba's functions pickle by value, and so need no name, which as a decorator this object has taken.
        is_numba = hasattr(self.f, "py_func")
        return compiled, (self.f if is_numba else require("numba", "numba").njit(self.f),)

    def __repr__(self) -> str:
        return f"compiled({self.f.__name__})"


def _loop_over(f: Callable[..., Any]) -> Any:
    """An OwnPhi, as in kernels.hpp."""
    numba, source = require("numba", "numba"), getattr(f, "py_func", f)
    if not hasattr(source, "__code__"):
        raise TypeError(f"compiled takes a function (a, b) -> (phi, da, db), not {f!r}")
    # Compiled afresh, since Python's checks for division by zero would keep the loops from vectorising.
    fastmath = getattr(f, "targetoptions", {}).get("fastmath", False)
    one = numba.njit(source, error_model="numpy", forceinline=True, fastmath=fastmath)

    @numba.njit
    def fill(n: int, a: Any, b: Any, phi: Any, da: Any, db: Any) -> None:
        if numba.carray(da, 1).ctypes.data == 0:
            for i in range(n):
                phi[i] = one(a[i], b[i])[0]
        else:
            for i in range(n):
                phi[i], da[i], db[i] = one(a[i], b[i])

    def guarded(_: Any, n: int, a: Any, b: Any, phi: Any, da: Any, db: Any) -> None:
        try:
            fill(n, a, b, phi, da, db)
        except Exception:
            numba.carray(phi, n)[:] = float("nan")

    doubles = numba.types.CPointer(numba.float64)
    try:
        return numba.cfunc(numba.void(numba.types.voidptr, numba.intp, *[doubles] * 5))(guarded)
    except (numba.core.errors.NumbaError, TypeError) as error:
        raise TypeError(
            f"numba cannot compile {source.__name__} as (a, b) -> (phi, da, db): {error}"
        ) from None
