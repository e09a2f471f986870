import numpy as np
from matplotlib.figure import Figure

import ncpcore as nc
from ncpcore.benchmark import Row, Table


def test_failures_and_time_outs_are_rows():
    answers = iter([0.0])
    problems = {
        "slow": nc.gallery.obstacle(60),
        "raises": (nc.NCP(np.linalg.inv), [1.0]),
        "liar": (nc.NCP(lambda x: x - 1 + next(answers, 1.0)), [1.0]),
    }
    table = nc.benchmark.run([nc.ProjectedSOR(), nc.SemismoothNewton()], problems, time_limit=0)
    assert [row.status for row in table.rows] == ["TIME_LIMIT"] * 2 + [
        "UNSUPPORTED",
        "ERROR",
        "UNSUPPORTED",
        "WRONG",
    ]


def test_cone_and_generalized_problems_are_checked_too():
    polyhedral = nc.GCP(lambda x: x, lambda x: x - [1, -3], A=[[1, 1]])
    table = nc.benchmark.run([nc.Auto()], ["nearest_correlation", "outrata_zowe", polyhedral])
    assert all(row.solved and row.residual < 1e-8 for row in table.rows)


def test_performance_profile():
    costs = {"a": [1, 4, None], "b": [2, 1, 5]}
    table = Table(
        tuple(
            Row(str(k), 1, name, "SOLVED" if nit else "STALLED", nit=nit or 0)
            for name in costs
            for k, nit in enumerate(costs[name])
        )
    )
    (ratios, first), (_, second) = table.profile("nit").values()
    assert (ratios[:3].tolist(), (3 * first).tolist(), (3 * second).tolist()) == (
        [1, 2, 4],
        [1, 1, 2, 2],
        [2, 3, 3, 3],
    )
    assert len(nc.plot.performance_profile(table, Figure().subplots(), metric="nit").lines) == 2


def test_plots_draw_the_data_on_the_given_axes():
    problem, axes = nc.gallery.obstacle(12).problem, Figure().subplots(6)
    result, quote = nc.solve(problem), nc.american.price("put", [90, 100], 100, 1, rate=0.05, vol=0.2)
    assert nc.plot.convergence(result, axes[0]) is axes[0]
    assert axes[0].lines[0].get_ydata()[0] == result.history[0].residual
    image = nc.plot.active_set(problem, result, axes[1], shape=(12, 12)).images[0].get_array()
    assert np.array_equal(image.ravel() == 0, result.x == problem.lower)
    assert sum(len(line.get_xdata()) for line in nc.plot.active_set(problem, result, axes[2]).lines) == 144
    assert np.array_equal(nc.plot.greek(quote, "vega", axes[3]).lines[0].get_ydata(), quote.vega)
    assert (
        nc.plot.exercise_boundary(quote.boundary(0), axes[4]).lines[1].get_ydata()[0]
        == quote.boundary(0).upper[0]
    )
    assert nc.plot.value_surface(quote.surface(0), axes[5]).collections
