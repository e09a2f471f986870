"""Draws docs/front.svg, the README's picture, from its three examples."""

import io
import re
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure

import ncpcore as nc

matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "front", "font.size": 10})
market, membrane, put = Figure((10.5, 3), layout="constrained").subplots(1, 3, width_ratios=[5, 4, 5])

costs, sizes = np.array([1, 2, 3]), np.linspace(1, 24, 93)[:, None]
outputs = nc.solve_ncps(
    lambda x, size: costs - size * (1 + (total := x.sum(1, keepdims=True)) - x) / (1 + total) ** 2,
    np.ones((sizes.size, 3)),
    upper=3,
    args=[sizes],
).x
market.plot(sizes, outputs, label=[f"cost {cost}" for cost in costs])
market.set(title="Firms enter, and reach capacity", xlabel="size of the market", ylabel="output")
market.legend(frameon=False)

m, problem = 100, nc.gallery.obstacle(100).problem
x = nc.solve(problem).x
membrane.contour(x.reshape(m, m), 9, colors="0.5", linewidths=0.6)
for bound, colour in ((problem.lower, "C0"), (problem.upper, "C1")):
    membrane.contourf((x == bound).reshape(m, m), [0.5, 1.5], colors=colour, alpha=0.7)
membrane.set(title="A membrane meets obstacles", xticks=[], yticks=[], aspect=1)

quote = nc.american.price("put", 100, 100, 1.0, rate=0.05, vol=0.2, dividends=[(0.5, 0.7)])
nc.plot.exercise_boundary(quote.boundary(), put)
put.set(title="When to exercise a put")

put.figure.savefig(text := io.StringIO(), format="svg", metadata={"Date": None})
# A tenth of a point is fine enough, and a line for each path keeps the file short.
paths = re.sub(
    r' d="[^"]*"', lambda path: " " + " ".join(re.sub(r"(\.\d)\d+", r"\1", path[0]).split()), text.getvalue()
)
(Path(__file__).parents[1] / "front.svg").write_text(paths)
