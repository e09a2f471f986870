"""One instance of each solver class that can solve a small positive definite LCP."""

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
    nc.ActiveSetNewton(),
    nc.BlockPivoting(),
    nc.Chain([(nc.ProjectedSOR(), 2), nc.Stage(nc.SemismoothNewton(), from_best=True)]),
    nc.DenseNewton(),
    nc.Extragradient(),
    nc.LinearizedNewton(),
    nc.MultilevelNewton(),
    nc.GlobalizedNewton(),
    nc.BarrierNewton(),
    nc.ProjectedCG(),
    nc.ProximalPerturbation(),
    nc.Restarts(count=3),
    nc.SmoothedNormalMap(),
]
