"""A regularised primal-dual interior-point method; `_parts/interior.py` drives its compiled steps."""

from dataclasses import KW_ONLY, dataclass

from ncpcore._run.endings import OutOfDigits, Stall
from ncpcore._run.state import Run
from ncpcore._support import matrices, validate
from ncpcore._support.types import Array
from ncpcore.linalg import LinearSolver
from ncpcore.linalg._choice import check_linear_solver
from ncpcore.solvers._base import Solver
from ncpcore.solvers._parts.infeasible import stop_at_ray, stop_if_infeasible
from ncpcore.solvers._parts.interior import interior_point
from ncpcore.solvers._parts.starts import defined_start


@dataclass(frozen=True)
class InteriorPoint(Solver):
    """For a monotone LCP or NCP, on bounds or cones: markets, networks, friction and optimality conditions.

    The matrix need not be symmetric or regular, nor the solution unique. The method ends on the boundary
    exactly where it can, and proves a linear problem infeasible. It chooses its own start: `x0` serves only
    to linearise a nonlinear F, which is evaluated inside the set alone.

    Parameters
    ----------
    linear_solver : str or LinearSolver
        As for `SemismoothNewton`. By default, compiled sparse factors.
    certify : bool
        After a failure, run `InfeasibilitySearch`. Iterates that run off are tried as a proof in any case.
    """

    linear_solver: str | LinearSolver = "auto"
    _: KW_ONLY
    certify: bool = True

    name = "interior point"
    max_iter = 500

    def __post_init__(self) -> None:
        check_linear_solver(self.linear_solver)
        validate.flag("certify", self.certify)

    def check(self, run: Run) -> None:
        view = run.map
        if view.linear is not None and view.linear._compiled is None:
            self._refuse(run, "a problem with an explicit matrix")
        if not view.region.is_box and view.region.compiled is None:
            self._refuse(run, "a problem with bounds, or with the package's own cones")

    def _start(self, run: Run, x0: Array) -> tuple[Array, Array]:
        return defined_start(run, x0)

    def solve(self, run: Run) -> None:
        if matrices.is_operator(run.jacobian(run.x0, run.f0)):
            self._refuse(run, "a problem whose Jacobian is explicit, or has a jac_sparsity")
        try:
            interior_point(run, stop_at_ray, self.linear_solver)
        except Stall as stall:
            if self.certify and not (run.has_passed_at_rest() or isinstance(stall, OutOfDigits)):
                stop_if_infeasible(run)
            raise
