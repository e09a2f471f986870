"""The default verdict on friction: that of an LCP on cones, since sliding adds no term that W and q lack."""

from ncpcore._run.friction import FrictionMap
from ncpcore._run.verdict.jacobian import Jacobian
from ncpcore._run.verdict.judge import Verdict
from ncpcore._run.verdict.linear import LinearJudge
from ncpcore._run.verdict.rows import Rows


class FrictionJudge(LinearJudge):
    def __init__(self, view: FrictionMap) -> None:
        super().__init__(view, Jacobian(view.matrix, view.region), view.q)
        self.contacts = view.contacts

    def _apply_tests(self, rows: Rows, residual: float) -> Verdict:
        verdict = super()._apply_tests(rows, residual)
        if verdict.test:
            verdict.excess = max(verdict.excess, self.contacts.roughness_excess(rows.x, rows.f, self.q))
            verdict.test = verdict.test if verdict.excess <= 1 else None
        return verdict
