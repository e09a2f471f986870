"""Tawhid, Gu and Tran (2016): the steps of Tables 1 to 9, test problems 2 to 4, and Figures 1 to 3."""

import itertools

import numpy as np
import paper_tools as tools

import ncpcore as nc
from ncpcore import functions as fn

POWERS, ALPHAS, THETAS = (1.5, 2, 3), (0.01, 0.1, 1, 10), (0.25, 0.5, 0.75)
# The paper's steps at each p, a group for each row of Tables 4 to 6 and of Tables 7 to 9.
LINEAR = """
    24,17,20  16,17,15  19,15,20  18,13,14  13,14,16  3,3,4  16,15,13  10,15,11  13,10,8  9,14,20
    26,88,75  14,10,15  2,17,15  10,17,20  49,103,32  18,13,14  13,14,16  3,3,4  105,17,19  10,15,11
    13,10,8  9,14,20  26,88,75  14,10,15  2,17,15  10,7,20  49,103,32  16,13,13  13,15,14  12,12,16
    14,14,14  9,15,11  9,11,7  10,12,10  12,11,12  14,11,15  11,13,15  14,12,10  12,10,13  16,13,13
    13,15,14  12,12,16  14,14,14  9,15,11  9,11,7  10,12,10  12,11,12  14,11,15  11,13,15  14,12,10
    12,10,13  21,19,21  19,16,15  16,13,13  19,20,20  16,18,18  10,9,6  19,19,19  16,17,17  9,13,12
    21,19,21  17,14,16  14,14,14  19,21,22  18,19,18  12,8,12  21,19,16  30,27,25  9,13,13  14,14,13
    20,21,21  16,15,14  19,20,20  16,18,18  10,8,7  19,20,19  18,19,19  7,8,11  18,18,17  24,24,24
    10,9,8  13,13,13  19,19,19  14,13,12  19,19,19  16,17,17  14,13,12  19,19,19  16,16,16  13,12,12
    16,15,13  30,30,30  9,10,10  12,9,9  18,21,18  14,12,12
"""
NONLINEAR = """
    19,17,19  15,14,14  16,13,15  23,17,19  17,18,18  3,4,27  15,16,17  16,15,14  8,9,10  11,8,5
    18,35,28  14,10,16  2,15,15  9,26,80  43,12,13  23,17,19  17,18,18  3,4,27  25,14,23  16,15,14
    8,9,10  11,8,5  16,19,14  14,10,16  2,15,15  9,26,80  43,12,13  19,17,16  14,12,15  14,13,20
    14,14,13  15,13,14  11,11,12  10,16,17  13,12,11  13,10,16  11,15,10  9,8,6  13,11,12  19,17,16
    14,12,15  14,13,20  14,14,13  15,13,14  11,11,12  10,16,17  13,12,11  13,10,16  11,15,10  9,8,6
    13,11,12  19,20,20  25,26,22  15,13,10  15,18,18  16,24,24  10,9,8  17,17,17  21,17,22  11,8,11
    19,21,19  21,28,21  15,11,10  20,16,16  25,22,21  13,11,11  18,17,17  45,43,42  12,12,11  14,13,13
    20,19,19  16,15,15  15,18,18  20,25,22  11,9,7  19,17,18  24,23,28  9,7,7  18,16,15  45,46,46
    11,9,9  9,15,13  17,17,17  16,13,13  15,17,17  21,8,21  11,7,11  17,17,15  24,25,24  10,11,11
    16,15,16  44,46,47  7,9,6  18,18,17  19,17,17  15,13,13
"""
# Each family's class, and the parameters of its rows.
FAMILIES: dict[str, tuple[type, list[dict[str, float]]]] = {
    "phi_p": (fn.FischerBurmeister, [{}]),
    **{f"phi_{k}": (getattr(fn, f"Phi{k}"), [{"alpha": alpha} for alpha in ALPHAS]) for k in range(1, 5)},
    "phi_theta,p": (fn.FischerBurmeister, [{"theta": theta} for theta in THETAS]),
    "psi_alpha,theta,p": (fn.FischerBurmeister, [{"alpha": a, "theta": t} for a in ALPHAS for t in THETAS]),
}

options = tools.arguments(__doc__)


def run(example: nc.gallery.Example, x0: np.ndarray, function: fn.NCPFunction) -> nc.Result:
    solver = nc.GCPDescent(function, stop="paper")
    return nc.solve(example.problem, x0, solver=solver, max_iter=100 if options.quick else 20_000)


linear, nonlinear, nash = nc.gallery.outrata_zowe(), nc.gallery.outrata_zowe(True), nc.gallery.nash()
for case, example, table in (("linear", linear, LINEAR), ("nonlinear", nonlinear, NONLINEAR)):
    print(f"\nTest problem 1, {case}: steps (the paper's) and final merit at p = {POWERS}")
    printed = iter(table.split())
    for name, (family, settings) in list(FAMILIES.items())[: 2 if options.quick else None]:
        steps = []
        print(name)
        for (start, x0), parameters in itertools.product(zip("abc", example.starts, strict=True), settings):
            results = [run(example, x0, family(p, **parameters)) for p in POWERS]
            steps += [result.nit for result in results if tools.met_its_rule(result)]
            pairs = zip(results, next(printed).split(","), strict=True)
            label = " ".join(f"{key} {value}" for key, value in parameters.items())
            tools.row(
                f" ({start}) {label}",
                (f"{tools.count(r)} ({n}) {r.history[-1].merit:.2e}" for r, n in pairs),
                22,
            )
        print(f" mean steps, as in Table 3: {np.mean(steps):.2f}")

print("\nTest problems 2 to 4 with phi_p; the paper prints no table")
for example, value in itertools.product((nash, nc.gallery.kojshin(), nc.gallery.mathiesen()), (0, 1)):
    results = [run(example, np.full(example.x0.size, value), fn.FischerBurmeister(p)) for p in POWERS]
    tools.row(
        f"{example.name} from {value}", (r.nit if tools.met_its_rule(r) else r.status.name for r in results)
    )

# The paper starts nash at zero, where F is undefined; these start at 1.
axes, powers = tools.panels(3, 2), np.linspace(1.2, 10, 4 if options.quick else 23)
for ax, example, kind, alpha in ((axes[0], nonlinear, fn.Phi1, 1), (axes[1], nash, fn.Phi3, 0.1)):
    ax.plot(powers, [run(example, example.x0, kind(p, alpha)).nit for p in powers], "o")
    ax.set(xlabel="p", ylabel="steps", title=f"Figure 1: {example.name}, {kind.__name__}")
curves = [
    (2, linear, 2, fn.Phi1(3, 1)),
    (2, nonlinear, 2, fn.Phi1(3, 1)),
    (3, nash, 0, fn.FischerBurmeister(4)),
    (3, nash, 0, fn.FischerBurmeister(1.5, 0.75)),
]
for ax, (figure, example, index, function) in zip(axes[2:], curves, strict=True):
    nc.plot.convergence(run(example, example.starts[index], function), ax, quantity="merit")
    ax.set_title(f"Figure {figure}: {example.name}, {type(function).__name__}")
tools.save(axes, options.output, "tawhid_gu_tran")
