"""Pan and Chen: Figures 1 to 4, and the means behind them. The paper has no tables."""

import numpy as np
import paper_tools as tools

import ncpcore as nc

options = tools.arguments(__doc__)
seeds, cones = (range(2), 10) if options.quick else (range(50), 100)
alphas = [10, 50] if options.quick else [2, 5, 10, 20, 40, 50, 60, 80, 100, 150, 200]
thetas = [0.05, 0.95] if options.quick else [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]


def means(label: str, solver: nc.Solver, examples: list[nc.gallery.Example]) -> tuple[float, float]:
    """Evaluations and iterations, over the runs that meet the paper's rule."""
    results = nc.solve_many([(example.problem, example.x0) for example in examples], solver=solver)
    ended = [(result.nfev, result.nit) for result in results if tools.met_its_rule(result)]
    evaluations, iterations = np.mean(ended, axis=0) if ended else (np.nan, np.nan)
    tools.row(label, (f"{evaluations:.0f}", f"{iterations:.0f}", len(examples) - len(ended)), 13)
    return evaluations, iterations


axes, strong = tools.panels(2, 2), [nc.gallery.pan_chen(cones, seed=seed) for seed in seeds]
tools.row("", ("evaluations", "iterations", "failures"), 13)
for name, monotone in (("4.1", False), ("4.2", True)):
    found = [
        means(f"{name}, alpha {a}", nc.ImplicitLagrangianDescent(a, monotone=monotone, stop="paper"), strong)
        for a in alphas
    ]
    for ax, values in zip(axes, np.transpose(found), strict=False):
        ax.plot(alphas, values, "o-", label=f"Algorithm {name}")
axes[0].set(title="Figure 1", xlabel="alpha", ylabel="evaluations")
axes[1].set(title="Figure 2", xlabel="alpha", ylabel="iterations")

example = nc.gallery.pan_chen(cones, tau=0.01)
solvers = {
    f"theta = {theta}": nc.ImplicitLagrangianDescent(theta=theta, stop="paper")
    for theta in (1e-4, 0.01, 0.1, 0.5)
}
results = {label: nc.solve(example.problem, example.x0, solver=solver) for label, solver in solvers.items()}
nc.plot.convergence(results, axes[2], quantity="merit").set_title("Figure 3")

weak = [nc.gallery.pan_chen(cones, tau=0, seed=seed) for seed in seeds]
found = [
    means(f"4.1, tau 0, theta {t}", nc.ImplicitLagrangianDescent(theta=t, stop="paper"), weak) for t in thetas
]
axes[3].plot(thetas, found, "o-", label=["evaluations", "iterations"])
axes[3].set(title="Figure 4", xlabel="theta")
for ax in axes:
    ax.legend()
tools.save(axes, options.output, "pan_chen")
