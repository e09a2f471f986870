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
from ncpcore.solvers._parts.interior import DEFAULTS, Settings, interior_point
from ncpcore.solvers._parts.starts import defined_start

_REGULARIZATION, _STEP_FRACTION, _BY_COST, _MAX_REFINEMENTS = DEFAULTS.options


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
    regularization : float
        The first amount added to the diagonal of the equilibrated Newton matrix. It then follows the accuracy
        of the solves. More helps where equations are dependent; less where the problem is badly conditioned.
    step_fraction : float
        The largest share of the way to the boundary that a step goes. Less keeps the iterates better centred.
    max_correctors : int, optional
        Gondzio's centrality correctors in a step. By default 1 to 10, the more the dearer the factors are.
    max_refinements : int
        Steps of iterative refinement for one solve.
    """

    linear_solver: str | LinearSolver = "auto"
    _: KW_ONLY
    certify: bool = True
    regularization: float = _REGULARIZATION
    step_fraction: float = _STEP_FRACTION
    max_correctors: int | None = None
    max_refinements: int = _MAX_REFINEMENTS

    name = "interior point"
    max_iter = 500

    def __post_init__(self) -> None:
        check_linear_solver(self.linear_solver)
        validate.flag("certify", self.certify)
        validate.fields(self, regularization="(0, 1)", step_fraction="(0, 1)")
        validate.counts(self, max_refinements=0)
        if self.max_correctors is not None:
            validate.counts(self, max_correctors=0)

    @property
    def _settings(self) -> Settings:
        correctors = _BY_COST if self.max_correctors is None else self.max_correctors
        return Settings(
            self.linear_solver, (self.regularization, self.step_fraction, correctors, self.max_refinements)
        )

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
            interior_point(run, stop_at_ray, self._settings)
        except Stall as stall:
            if self.certify and not (run.has_passed_at_rest() or isinstance(stall, OutOfDigits)):
                stop_if_infeasible(run)
            raise
