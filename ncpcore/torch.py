"""Differentiable solves for PyTorch. They have two derivatives, also under `torch.func` and `torch.compile`.

The solves run on the host. An item that is not solved gives NaN, with a warning. Where a solution is not
unique, its derivative is that of least squares.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

from ncpcore._solve import check_options
from ncpcore._stacks import layers
from ncpcore._support.extras import require

require("torch", "torch")

import torch  # noqa: E402
from torch import Tensor  # noqa: E402
from torch.utils import _pytree as pytree  # noqa: E402

__all__ = ["solve_lcp", "solve_ncp"]

# Each step of the chord method from the solution makes one more derivative exact.
CHORD_STEPS = 2


@torch.compiler.disable
def solve_lcp(M: Any, q: Any, lower: Any = 0.0, upper: Any = math.inf, *, tol: float | None = None) -> Tensor:
    """The x of `ncpcore.LCP`, for M of shape (..., n, n) and the others (..., n), which broadcast."""
    check_options(tol=tol)
    M, q, lower, upper = _floats(M, q, lower, upper)
    shape = layers.lcp_shape(M, q, lower, upper)
    aligned = M.detach()[(None,) * (len(shape) + 1 - M.ndim)]
    found = _LinearSolve.apply(tol, aligned, *(own.detach().expand(shape) for own in (q, lower, upper)))
    return _differentiable(lambda x: (x[..., None, :] @ M.mT)[..., 0, :] + q, lower, upper, *found)


@torch.compiler.disable
def solve_ncp(
    F: Callable[[Tensor, Any], Tensor],
    parameters: Any,
    x0: Any,
    lower: Any = 0.0,
    upper: Any = math.inf,
    *,
    tol: float | None = None,
) -> Tensor:
    """The x of `ncpcore.NCP` for ``F(x, parameters)``, where `parameters` is a tensor or a container of them.

    F takes and gives tensors in the shape of x0, (..., n). Each row may depend only on its own row of x.
    Gradients also reach what F closes over, but `torch.func` needs all that it transforms in `parameters`.
    """
    check_options(tol=tol)
    x0, lower, upper = _floats(x0, lower, upper)
    leaves, structure = pytree.tree_flatten(parameters)

    def of_leaves(x: Tensor, *leaves: Any) -> Tensor:
        f = F(x, pytree.tree_unflatten(leaves, structure))
        if not x.ndim or f.shape != x.shape:
            raise ValueError(
                f"F must give the shape (..., n) of x0, {tuple(x.shape)}, but gives {tuple(f.shape)}"
            )
        return f

    bounds = (own.detach().expand(x0.shape) for own in (lower, upper))
    detached = (own.detach() if isinstance(own, Tensor) else own for own in leaves)
    found = _NonlinearSolve.apply(tol, of_leaves, x0.detach(), *bounds, *detached)
    return _differentiable(lambda x: F(x, parameters), lower, upper, *found)


def _floats(*values: Any) -> list[Tensor]:
    """Plain numbers take the type and the device of the arrays."""
    arrays = [torch.as_tensor(value) for value in values if not isinstance(value, int | float)]
    kind = functools.reduce(torch.promote_types, (own.dtype for own in arrays), torch.int8)
    if kind.is_complex:
        raise TypeError(f"the data must be real, but are {kind}")
    device = next((own.device for own in values if isinstance(own, Tensor)), None)
    kind = kind if kind.is_floating_point else torch.get_default_dtype()
    return [torch.as_tensor(value, dtype=kind, device=device) for value in values]


def _differentiable(
    F: Callable[[Tensor], Tensor], lower: Tensor, upper: Tensor, x: Tensor, places: Tensor, inverse: Tensor
) -> Tensor:
    """Steps that leave x where it is, but depend on the data as the solution does."""
    is_free = places == layers.FREE
    x = torch.where(is_free, x, torch.where(places == layers.AT_LOWER, lower, upper))
    for _ in range(CHORD_STEPS):
        f = torch.where(is_free, F(x), 0).to(x.dtype)
        x = torch.where(is_free, x - (inverse @ (f - f.detach())[..., None])[..., 0], x)
    return x


def _to_host(tensor: Tensor) -> Any:
    return (tensor if tensor.dtype in (torch.float32, torch.float64) else tensor.float()).numpy(force=True)


def _from_host(like: Tensor, x: Any, places: Any, jacobians: Any) -> tuple[Tensor, ...]:
    x, places, inverse = map(torch.from_numpy, (x, places, layers.free_inverses(jacobians, places)))
    inverse[x.isnan()] = math.nan
    return x.to(like), places.to(like.device), inverse.to(like)


def _in_front(tensor: Tensor, axis: int | None, size: int) -> Tensor:
    return tensor.expand(size, *tensor.shape) if axis is None else tensor.movedim(axis, 0)


class _HostSolve(torch.autograd.Function):
    """Gives x, where its components are, and the inverse on the free ones. None of them has a derivative."""

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None:
        ctx.mark_non_differentiable(*output)


class _LinearSolve(_HostSolve):
    @staticmethod
    def forward(tol: float | None, M: Tensor, q: Tensor, lower: Tensor, upper: Tensor) -> Any:
        matrices = _to_host(M)
        x, places = layers.solve_linear(matrices, _to_host(q), _to_host(lower), _to_host(upper), tol)
        return _from_host(q, x, places, matrices)

    @staticmethod
    def vmap(info: Any, axes: Any, tol: float | None, M: Tensor, *vectors: Tensor) -> Any:
        batched = (_in_front(own, axis, info.batch_size) for own, axis in zip(vectors, axes[2:], strict=True))
        return _LinearSolve.apply(tol, _in_front(M, axes[1], 1), *batched), (0, 0, 0)


class _NonlinearSolve(_HostSolve):
    @staticmethod
    def forward(tol: float | None, F: Any, x0: Tensor, lower: Tensor, upper: Tensor, *leaves: Any) -> Any:
        def values(x: Any) -> Any:
            return _to_host(F(torch.from_numpy(x).to(x0), *leaves))

        def jacobians(x: Any) -> Any:
            """A row of every item at a time."""
            f, pull_back = torch.func.vjp(lambda x: F(x, *leaves), torch.from_numpy(x).to(x0))[:2]
            rows = torch.vmap(lambda unit: pull_back(unit.expand(x.shape))[0], out_dims=-2)
            return _to_host(rows(torch.eye(x.shape[-1]).to(f)))

        x, places = layers.solve_nonlinear(
            values, jacobians, _to_host(x0), _to_host(lower), _to_host(upper), tol
        )
        return _from_host(x0, x, places, jacobians(x))

    @staticmethod
    def vmap(info: Any, axes: Any, tol: float | None, F: Any, *rest: Any) -> Any:
        batched = (
            _in_front(own, axis, info.batch_size) for own, axis in zip(rest[:3], axes[2:5], strict=True)
        )
        return _NonlinearSolve.apply(tol, torch.vmap(F, (0, *axes[5:])), *batched, *rest[3:]), (0, 0, 0)
