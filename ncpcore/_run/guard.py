"""Stands between a run and a solver from outside the package, whose mistakes must not become a success."""

import contextlib
import math
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.deadline import check_time
from ncpcore._support.types import Array, Matrix

# A line search may accept a point that it tried a little earlier.
REMEMBERED = 4


class _Guard:
    """The solver gets only copies, and the run only values that F itself has given."""

    def __init__(self, run: Run) -> None:
        self.run, self.recent = run, deque([(run.x0, run.f0)], REMEMBERED)

    def _point(self, x: ArrayLike, *, may_recall: bool) -> tuple[Array, Array]:
        check_time()
        own = validate.as_vector("x", x, self.run.n)
        for point in reversed(self.recent) if may_recall else ():
            if np.array_equal(point[0], own):
                return point
        self.recent.append((own, Run.evaluate(self.run, own)))
        return self.recent[-1]

    def evaluate(self, x: ArrayLike) -> Array:
        return self._point(x, may_recall=False)[1].copy()

    def jacobian(self, x: ArrayLike, f: ArrayLike | None = None) -> Matrix:
        matrix = Run.jacobian(self.run, *self._point(x, may_recall=True))
        return matrix if self.run.is_linear or matrices.is_operator(matrix) else matrix.copy()

    def accept(
        self,
        x: ArrayLike,
        f: ArrayLike | None = None,
        merit: float = math.nan,
        step: float = math.nan,
        **options: Any,
    ) -> float:
        return Run.accept(self.run, *self._point(x, may_recall=True), float(merit), float(step), **options)


@contextlib.contextmanager
def guarded(run: Run) -> Iterator[None]:
    guard, own = _Guard(run), vars(run)
    replacements = {"evaluate": guard.evaluate, "jacobian": guard.jacobian, "accept": guard.accept}
    before = {name: own[name] for name in replacements if name in own}
    with run.started_at(run.x0.copy(), run.f0.copy(), is_warm=run.is_warm):
        own.update(replacements)
        try:
            yield
        finally:
            for name in replacements:
                del own[name]
            own.update(before)
