"""The methods that a plan can name, each with the name that results give it."""

from ncpcore.solvers._auto import energy, newton
from ncpcore.solvers._auto.block_pivoting import block_pivoting
from ncpcore.solvers._auto.condensation import condensed_pivoting
from ncpcore.solvers._auto.escapes import proximal_steps
from ncpcore.solvers._auto.extragradient import extragradient
from ncpcore.solvers._auto.runner import Method
from ncpcore.solvers._auto.thresholds import LARGEST_FOR_LEMKE
from ncpcore.solvers._lemke import lemke
from ncpcore.solvers._parts.infeasible import stop_at_ray, stop_if_infeasible
from ncpcore.solvers._parts.interior import interior_point
from ncpcore.solvers._parts.linearized import linearized_newton
from ncpcore.solvers._parts.multigrid_steps import multilevel
from ncpcore.solvers._parts.normal_map import active_set_steps, smoothing_newton

BLOCK_PIVOTING = Method("block pivoting", lambda t: block_pivoting(t.run, t.lcp))
CONDENSATION = Method("condensed pivoting", lambda t: condensed_pivoting(t.run, t.lcp, t.facts.bounded))
MULTILEVEL = Method("multilevel Newton", lambda t: multilevel(t.run, t.facts.matrix))
CYCLES = Method("multigrid on nodes", lambda t: energy.by_cycles(t.run, t.symmetric, t.products_worth))
SWEEPS = Method("projected CG", lambda t: energy.by_sweeps(t.run, t.symmetric, t.products_worth))
PRODUCTS = Method("projected CG", lambda t: energy.by_products(t.run, t.lcp))
EXTRAGRADIENT = Method("extragradient", lambda t: extragradient(t.model, t.model.x0, t.model.f0))
ACTIVE_SETS = Method(
    "active-set Newton", lambda t: active_set_steps(t.model, t.model.x0 - t.model.f0, t.run.steps_left)
)
NEWTON_FROM_BEST = Method("semismooth Newton", lambda t: newton.newton_from_best(t.run))
INTERIOR_POINT = Method("interior point", lambda t: interior_point(t.run, stop_at_ray))
LINEARIZED = Method("linearized Newton", lambda t: newton.with_rescaling(t.run, t.model, linearized_newton))
SEMISMOOTH = Method(
    "semismooth Newton", lambda t: newton.with_rescaling(t.run, t.model, newton.semismooth_newton)
)
LEMKE = Method("Lemke", lambda t: lemke(t.run, t.model))
CERTIFICATE = Method("infeasibility search", lambda t: stop_if_infeasible(t.run, t.scaling))
SMOOTHING = Method(
    "smoothing Newton", lambda t: smoothing_newton(t.model, t.model.x0, 1.0 if t.facts.is_linear else 0.1)
)
REFINEMENT = Method("active-set Newton", lambda t: newton.refine_best(t.run))
PROXIMAL = Method("proximal perturbation", lambda t: proximal_steps(t.model, t.model.x0))
RESTARTS = Method(
    "restarts",
    lambda t: newton.restarts(t.run, t.model, t.facts.is_box_lcp and t.facts.n <= LARGEST_FOR_LEMKE),
)
