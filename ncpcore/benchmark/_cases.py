"""The problems of a benchmark, each from each of its starts."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ncpcore import cones, gallery
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import GCP, Problem


class Case(NamedTuple):
    name: str
    number: int  # of the start
    problem: Problem
    x0: Any  # None for the default


def numbered(names: list[str]) -> list[str]:
    return [
        name if names.count(name) == 1 else f"{name}#{names[: k + 1].count(name)}"
        for k, name in enumerate(names)
    ]


def projected(problem: Problem, x: Array) -> Array:
    """A GCP's x is free."""
    if isinstance(problem, GCP):
        return x
    if isinstance(problem, Friction):
        return problem.project(x)
    return (
        np.clip(x, problem.lower, problem.upper) if problem.cone is None else cones.project(problem.cone, x)
    )


def start_of(problem: Problem, x0: Any) -> Array:
    if x0 is not None:
        return validate.finite_vector("x0", x0, problem.n)
    if problem.n is None:
        raise ValueError("x0 is needed, since nothing else in this problem tells the number of unknowns")
    return projected(problem, np.zeros(problem.n))


def _random_starts(name: str, problem: Problem, x0: Any, count: int, seed: int) -> Iterator[Array]:
    """They depend on the name and the seed alone, and not on which other problems are run."""
    centre, generator = start_of(problem, x0), np.random.default_rng([seed, zlib.crc32(name.encode())])
    for _ in range(count):
        z = centre + np.maximum(np.abs(centre), 1) * generator.uniform(-1, 1, centre.size)
        # Reflected at the bounds, so that not half of all components start on one.
        yield projected(problem, 2 * projected(problem, z) - z)


def cases_of(problems: Any, random_starts: int, seed: int) -> list[Case]:
    if isinstance(problems, str):
        problems = gallery.names(problems) if problems in gallery.collections() else [problems]
    items = list(problems.values() if isinstance(problems, Mapping) else problems)
    items = [gallery.get(item) if isinstance(item, str) else item for item in items]
    names = (
        list(problems)
        if isinstance(problems, Mapping)
        else numbered([getattr(item, "name", "problem") for item in items])
    )
    cases = []
    for name, item in zip(names, items, strict=True):
        if isinstance(item, gallery.Example):
            problem, starts = item.problem, list(item.starts)
        else:
            problem, *starts = item if isinstance(item, tuple) else (item, None)
        if random_starts:
            starts += _random_starts(str(name), problem, starts[0], random_starts, seed)
        cases += [Case(name, number, problem, x0) for number, x0 in enumerate(starts, 1)]
    return cases
