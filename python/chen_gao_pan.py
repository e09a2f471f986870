"""Chen, Gao and Pan (2009): Tables 1 to 4 for the problems that the gallery has, and Figures 1 to 4."""

import paper_tools as tools

import ncpcore as nc

POWERS = (1.5, 2, 3)
# By (gamma, beta) and problem: the paper's evaluations of F from each start, at each p.
# fmt: off
PAPER = {
    (0.1, 0.2): {
        "bertsekas": [(90679, 92986, 98657), (83681, 96880, 86855)],
        "cycle": [(9, 6, 5)],
        "explcp": [(46, 61, 73)],
        "gafni": [(92784, 68063, 68230), (91011, 77193, 78908), (108748, 72459, 71950)],
        "josephy": [(720, 652, 57), (841, 745, 731), (1071, 580, 70),
                    (773, 652, 644), (748, 51, 50), (842, 748, 107)],
        "kojshin": [(702, 600, 586), (921, 643, 621), (910, 588, 588),
                    (470, 112, 121), (646, 590, 586), (81, 102, 102)],
        "nash": [(26, 28, 29), (28, 23, 23)],
    },
    (0.2, 0.1): {
        "cycle": [(9, 6, 5)],
        "explcp": [(13, 43, 55)],
        "gafni": [(31661, 30961, 30345), (32952, 31181, 32504), (35341, 31780, 34411)],
        "josephy": [(819, 1071, 745), (877, 763, 743), (1254, 1081, 747),
                    (727, 661, 651), (114, 1029, 3079), (879, 765, 745)],
        "kojshin": [(58810, 52291, 45272), (949, 749, 705), (49731, 45386, 45274),
                    (238, 255, 237), (108267, 45279, 44989), (107, 244, 236)],
        "nash": [(451, 352, 301), (184, 106, 56)],
    },
}
# fmt: on

options = tools.arguments(__doc__)
for (gamma, beta), table in PAPER.items():
    tools.row(f"\ngamma {gamma}, beta {beta}", (f"p = {p}" for p in POWERS))
    equal = total = 0
    for name, rows in table.items():
        if options.quick and (name, gamma) in [("kojshin", 0.2), ("bertsekas", 0.1), ("gafni", 0.1)]:
            continue
        example = nc.gallery.get(name)
        for number, (x0, printed) in enumerate(zip(example.starts, rows, strict=False), 1):
            solvers = [nc.DerivativeFreeDescent(p, gamma=gamma, beta=beta, stop="paper") for p in POWERS]
            ours = [tools.count(nc.solve(example.problem, x0, solver=solver), "nfev") for solver in solvers]
            tools.row(f"{name}({number})", (f"{a} ({b})" for a, b in zip(ours, printed, strict=True)))
            equal, total = equal + sum(a == str(b) for a, b in zip(ours, printed, strict=True)), total + 3
    print(f"Evaluations of F, the paper's in brackets: {equal} of {total} equal")

gafni, ring = nc.gallery.gafni(), nc.gallery.bertsekas()
runs = [(gafni.problem, gafni.x0, p, 0.01) for p in (1.1, 1000)]
runs += [(ring.problem, ring.starts[1], 4, alpha) for alpha in (1, 0)]
axes = tools.panels(2, 2)
for figure, (ax, (problem, x0, p, alpha)) in enumerate(zip(axes, runs, strict=True), 1):
    solver = nc.DerivativeFreeDescent(p, alpha, gamma=0.1, beta=0.2, stop="paper")
    result = nc.solve(problem, x0, solver=solver, max_iter=500 if options.quick else 100_000)
    nc.plot.convergence(result, ax, quantity="merit").set_title(f"Figure {figure}: p = {p}, alpha = {alpha}")
tools.save(axes, options.output, "chen_gao_pan")
