"""One instance of each solver class."""

import ncpcore as nc

SOLVERS = [
    nc.Auto(),
    nc.SemismoothNewton(),
    nc.Multilevel(),
    nc.ProjectedSOR(),
    nc.InteriorPoint(),
    nc.Lemke(),
    nc.RegularizedNewton(),
    nc.SmoothingNewton(),
    nc.DerivativeFreeDescent(),
    nc.GCPDescent(),
    nc.ImplicitLagrangianDescent(),
]
