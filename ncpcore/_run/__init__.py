"""What every method is handed: the problem as a counted map, and the state of its solve."""

from typing import Any

from ncpcore._native import checks
from ncpcore._run.friction import FrictionMap
from ncpcore._run.lifted import LiftedMap
from ncpcore._run.maps import FunctionMap, LinearMap, Map
from ncpcore._run.memory import Memory
from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.friction import Friction
from ncpcore.problems import GCP, LCP, Problem


def map_and_start(problem: Problem, x0: Any, memory: Memory | None = None) -> tuple[Map, Array]:
    """The default start is the point of the region nearest to zero."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an LCP, NCP, GCP or Friction, not {type(problem).__name__}")
    n = problem.n
    if x0 is not None:
        start = validate.finite_vector("x0", x0, n)
    elif n is not None:
        start = checks.filled(n, 0.0)
    else:
        raise ValueError("x0 is needed, since nothing else in this problem tells the number of unknowns")
    if isinstance(problem, GCP):
        lifted = LiftedMap(problem, start.size, (memory or Memory()).sparsity(start.size))
        return lifted, lifted.lift(start)
    if isinstance(problem, Friction):
        return FrictionMap(problem), problem._scaled(start)
    if isinstance(problem, LCP):
        problem._check_unchanged()
        view: Map = LinearMap(problem)
    else:
        region, known = problem._region_of_size(start.size), (memory or Memory()).sparsity(start.size)
        view = FunctionMap(problem.F, problem.jac, region, problem.jac_sparsity, sparsity=known["F"])
    return view, view.region.project(start) if x0 is None else start
