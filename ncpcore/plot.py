"""Plots. Each takes matplotlib axes, or makes new ones, and returns them. Needs the `plot` extra."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.extras import require
from ncpcore.american import Boundary, Quote, Surface
from ncpcore.benchmark import Table
from ncpcore.problems import LCP, NCP
from ncpcore.result import Result

__all__ = ["active_set", "convergence", "exercise_boundary", "greek", "performance_profile", "value_surface"]


def _axes(ax: Any) -> Any:
    return require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax


def convergence(results: Result | Mapping[str, Result], ax: Any = None, *, quantity: str = "residual") -> Any:
    """The "residual" or "merit" of one result, or of several by their labels, along the run."""
    validate.choice("quantity", quantity, ["residual", "merit"])
    ax = _axes(ax)
    for label, result in ({None: results} if isinstance(results, Result) else results).items():
        values = getattr(result.history, quantity)
        ax.plot(np.where(values > 0, values, np.nan), marker="." if values.size < 60 else None, label=label)
    ax.set(xlabel="iteration", ylabel=quantity, yscale="log")
    if not isinstance(results, Result):
        ax.legend()
    return ax


def active_set(
    problem: LCP | NCP, result: Result, ax: Any = None, *, shape: tuple[int, int] | None = None
) -> Any:
    """Which unknowns are on a bound: as an image if they form a grid of `shape`, else over x by index."""
    if not isinstance(problem, LCP | NCP) or problem.cone is not None:
        raise TypeError("problem must be an LCP or an NCP with bounds")
    if shape is not None and math.prod(shape) != result.x.size:
        raise ValueError(f"shape {shape} does not hold {result.x.size} unknowns")
    ax, x = _axes(ax), result.x
    state = np.where(
        x - problem.lower <= np.maximum(result.fun, 0),
        0,
        np.where(x - problem.upper >= np.minimum(result.fun, 0), 2, 1),
    )
    labels, colours = ["at lower", "free", "at upper"], ["tab:blue", "lightgrey", "tab:red"]
    if shape is not None:
        palette = require("matplotlib.colors", "plot").ListedColormap(colours)
        image = ax.imshow(
            state.reshape(shape), cmap=palette, vmin=-0.5, vmax=2.5, origin="lower", interpolation="nearest"
        )
        ax.figure.colorbar(image, ax=ax, shrink=0.7).set_ticks(range(3), labels=labels)
        return ax
    for code, (label, colour) in enumerate(zip(labels, colours, strict=True)):
        ax.plot(np.flatnonzero(state == code), x[state == code], ".", color=colour, label=label)
    ax.set(xlabel="index", ylabel="x")
    ax.legend()
    return ax


def performance_profile(table: Table, ax: Any = None, *, metric: str = "seconds") -> Any:
    """Dolan and Moré's profile of a benchmark, by "seconds", "nit" or "nfev"."""
    ax = _axes(ax)
    for solver, (ratios, shares) in table.profile(metric).items():
        ax.step(ratios, shares, where="post", label=solver)
    ax.set_xscale("log", base=2)
    ax.set(xlabel=f"{metric}, over the best solver's", ylabel="share of problems solved", ylim=(0, 1.03))
    ax.legend(loc="lower right")
    return ax


def exercise_boundary(boundary: Boundary, ax: Any = None) -> Any:
    """The exercise region from `Quote.boundary`."""
    ax = _axes(ax)
    exists = np.pad(~np.isnan(boundary.lower), 1)
    is_instant = exists[1:-1] & ~exists[:-2] & ~exists[2:]  # an exercise date, or just before a dividend
    for edge in (boundary.lower, boundary.upper):
        spots = np.where((edge > 0) & np.isfinite(edge), edge, np.nan)
        ax.plot(boundary.times, spots, color="tab:blue", marker="o", markevery=is_instant)
    low, high = ax.get_ylim()
    ends = (np.clip(edge[is_instant], low, high) for edge in (boundary.lower, boundary.upper))
    ax.vlines(boundary.times[is_instant], *ends, color="tab:blue", alpha=0.4)
    ax.fill_between(
        boundary.times,
        np.clip(boundary.lower, low, high),
        np.clip(boundary.upper, low, high),
        alpha=0.2,
        label="exercise",
    )
    ax.set(xlabel="years from today", ylabel="spot", ylim=(low, high))
    ax.legend()
    return ax


def value_surface(surface: Surface, ax: Any = None) -> Any:
    """Contours of `Quote.surface`."""
    ax = _axes(ax)
    ax.figure.colorbar(ax.contourf(surface.times, surface.spots, surface.values.T, 20), ax=ax, label="value")
    ax.set(xlabel="years from today", ylabel="spot")
    return ax


def greek(quote: Quote, name: str = "delta", ax: Any = None, *, against: str = "spot") -> Any:
    """The price or a Greek of a quote's options, against their "spot", "strike" or "expiry"."""
    validate.choice("name", name, ["price", "delta", "gamma", "theta", "vega", "rho", "vanna", "volga"])
    validate.choice("against", against, ["spot", "strike", "expiry"])
    ax = _axes(ax)
    ax.plot(getattr(quote._book, against), np.ravel(getattr(quote, name)), ".")
    ax.set(xlabel=against, ylabel=name)
    return ax
