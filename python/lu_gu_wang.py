"""Lu, Gu and Wang (2012): iteration counts, and the performance profiles over p, theta and mu0.

The paper has no table, and draws its profiles over MCPLIB. These are over the gallery's small problems.
"""

import paper_tools as tools

import ncpcore as nc

options = tools.arguments(__doc__)
names = ["josephy", "kojshin", "nash"] + (
    [] if options.quick else ["billups", "munson1", "colville", "mathiesen", "traffic"]
)
print("Iterations from each start, with p = 5, theta = 0.5 and mu0 = 0.1")
for name in names:
    example, solver = nc.gallery.get(name), nc.RegularizedNewton(stop="paper")
    tools.row(
        name,
        (tools.count(nc.solve(example.problem, x0, solver=solver, max_iter=200)) for x0 in example.starts),
        7,
    )

axes, mus = tools.panels(2, 2), (0, 1e-5, 0.1)
studies: list[dict[str, list[tuple[float, float, float]]]] = [
    {f"p = {p}": [(p, 0.5, 0.1)] for p in (1.1, 2, 5)},
    {f"theta = {theta}": [(5, theta, 0.1)] for theta in (0, 0.25, 0.5, 0.75, 1)},
    {f"mu0 = {mu0}": [(5, 0.5, mu0)] for mu0 in mus},
    {f"mu0 = {mu0}": [(5, theta, mu0) for theta in (0, 0.5, 1)] for mu0 in mus},
]
for figure, (ax, study) in enumerate(zip(axes, studies, strict=True), 1):
    rows = []
    for label, settings in study.items():
        for k, parameters in enumerate(settings):
            table = nc.benchmark.run(
                {label: nc.RegularizedNewton(*parameters, stop="paper")}, names, tol=1e-4, max_iter=200
            )
            rows += [row._replace(problem=f"{row.problem} {k}") for row in table.rows]
    nc.plot.performance_profile(nc.benchmark.Table(tuple(rows)), ax, metric="nit").set_title(
        f"Figure {figure}"
    )
tools.save(axes, options.output, "lu_gu_wang")
