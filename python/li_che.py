"""Li and Che (2012): Tables 1 to 4. The paper has no figures; one here shows the runs of Table 4."""

import itertools

import paper_tools as tools

import ncpcore as nc

# The paper's iterations by n: for each start, with the linear and the nonlinear map.
PAPER = {
    4: (9, 9, 12, 13, 15, 19, 13, 12),
    8: (19, 15, 17, 17, 19, 22, 33, 27),
    12: (24, 22, 18, 19, 21, 23, 45, 32),
}
PAPER_AT_800 = {"a": {True: 36, False: 87}, "b": {True: 31, False: 79}}

options = tools.arguments(__doc__)
tools.row("", ("iterations", "the paper's", "final T"))
for n, counts in PAPER.items():
    for ((index, start), nonlinear), printed in zip(
        itertools.product(enumerate("abcd"), (False, True)), counts, strict=True
    ):
        example = nc.gallery.li_che(n, nonlinear)
        result = nc.solve(example.problem, example.starts[index], solver=nc.SmoothingNewton(stop="paper"))
        tools.row(
            f"n = {n}, map {1 + nonlinear}, start ({start})",
            (tools.count(result), printed, f"{result.history[-1].merit:.1e}"),
        )

example, axes = nc.gallery.li_che(800), tools.panels(1, 2)
for ax, x0, (start, by_method) in zip(axes, example.starts, PAPER_AT_800.items(), strict=False):
    results = {}
    for label, inexact in (("inexact", True), ("exact", False)):
        result = results[label] = nc.solve(
            example.problem, x0, solver=nc.SmoothingNewton(inexact=inexact, stop="paper")
        )
        tools.row(
            f"n = 800, {label}, ({start})",
            (tools.count(result), by_method[inexact], f"{result.history[-1].merit:.1e}"),
        )
    nc.plot.convergence(results, ax, quantity="merit").set_title(f"n = 800, start ({start})")
tools.save(axes, options.output, "li_che")
