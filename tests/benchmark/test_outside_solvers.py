"""The benchmark with anyone's solvers, on executors, and across interruptions."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client

import ncpcore as nc
from ncpcore.benchmark import QuantEconLemke, Row, ScipyRoot, Table, run


def without_times(table):
    return [row._replace(seconds=0) for row in table.rows]


def test_a_function_is_counted_and_judged_from_outside():
    def newton(problem, x):
        for _ in range(4):
            x -= np.linalg.solve(problem.jac(x), problem.F(x))
        return x

    def endless(problem, x):
        while True:
            problem.F(x)

    start, problem = np.array([10.5]), nc.gallery.cycle().problem
    solvers = [
        newton,
        lambda problem, x: x,
        lambda problem, x: x * np.nan,
        lambda problem, x: [1, 2],
        endless,
    ]
    rows = run(solvers, [(problem, start)], time_limit=0.5).rows
    assert [row.status for row in rows] == ["SOLVED", "STALLED", "STALLED", "ERROR", "TIME_LIMIT"]
    assert (rows[0].solver, rows[0].nfev, rows[0].njev, start[0]) == ("newton", 4, 4, 10.5)
    assert rows[1].residual == pytest.approx(np.arctan(0.5))


def test_a_functions_answer_to_any_form_is_judged():
    polyhedral = nc.GCP(lambda x: x, lambda x: x - [1, -3], A=[[1, 1]])
    solvers = {"right": lambda problem, x0: nc.solve(problem, x0), "wrong": lambda problem, x0: x0 + 1}
    table = run(solvers, ["nearest_correlation", "outrata_zowe", polyhedral])
    assert [row.solved for row in table.rows] == [True, False] * (len(table.rows) // 2)


def test_the_adapters():
    table = run(
        [ScipyRoot(), ScipyRoot("lm", nc.functions.Minimum()), QuantEconLemke()],
        ["fathi", "cycle"],
        time_limit=None,
    )
    assert [row.status for row in table.rows] == ["SOLVED"] * 5 + ["UNSUPPORTED"]
    assert table.rows[0].nfev > 16


def test_a_papers_own_rule_or_any_other_can_be_the_criterion():
    solvers, example = [nc.DerivativeFreeDescent(stop="paper")], nc.gallery.josephy()
    assert 'solved 0 of 8\n8 runs stopped by their papers\' rules, which criterion="paper"' in str(
        run(solvers, [example])
    )
    table = run(solvers, [example], criterion="paper")
    assert "solved 8 of 8" in str(table)
    assert table.rows[0].nfev == 652
    assert not any(row.solved for row in run(solvers, [example], criterion="paper", max_iter=2).rows[:3])
    is_near = run([nc.Auto()], ["kojshin"], criterion=lambda problem, x: x[2] < 1)
    assert {row.status for row in is_near.rows} == {"CONVERGED", "STALLED"}


@pytest.mark.parametrize("solver", [nc.DerivativeFreeDescent, nc.RegularizedNewton, nc.SmoothingNewton])
def test_the_counts_under_a_papers_rule_leave_out_the_verdicts(solver):
    example = nc.gallery.nash()
    result = nc.solve(example.problem, example.starts[1], solver=solver(stop="paper"))
    assert (result.nfev, result.njev) == (
        result.history[-1].nfev,
        0 if solver is nc.DerivativeFreeDescent else result.nit,
    )


def test_repeats_and_seeded_random_starts():
    def starts(problems, **options):
        seen = []
        run([lambda problem, x0: seen.append(x0) or nc.solve(problem, x0)], problems, **options)
        return np.array(seen[-5:])

    alone = starts(["scarf"], random_starts=5)
    np.testing.assert_array_equal(alone, starts(["hs34", "scarf"], random_starts=5))
    assert len(np.unique([*alone, *starts(["scarf"], random_starts=5, seed=1)], axis=0)) == 10
    assert alone.min() > 0
    assert np.all(alone[:, 0] == 1)  # a price that is fixed
    assert len(starts(["cycle"], repeats=3)) == 3


def test_executors_give_the_same_rows():
    arguments = [nc.Auto(), ScipyRoot(), nc.Lemke()], "chen_gao_pan"
    expected = repr(without_times(run(*arguments)))
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert repr(without_times(run(*arguments, executor=pool))) == expected
        assert run([lambda problem, x0: x0], ["cycle"], executor=pool).rows[0].status == "ERROR"
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        assert repr(without_times(run(*arguments, executor=client))) == expected


def test_an_interrupted_run_resumes(tmp_path):
    calls, path = [], tmp_path / "rows.jsonl"

    def fragile(problem, x0):
        calls.append(x0)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return nc.solve(problem, x0)

    with pytest.raises(KeyboardInterrupt):
        run([fragile], "josephy", resume=path)
    path.write_bytes(path.read_bytes()[:-20])  # as if the machine had stopped within the third row
    resumed = run([fragile], "josephy", resume=path)
    assert len(calls) == 4 + 6
    assert run([fragile], "josephy", resume=path) == resumed
    assert len(calls) == 10
    assert without_times(run([fragile], "josephy")) == without_times(resumed)


def test_rows_of_other_settings_are_not_reused_and_other_files_not_touched(tmp_path):
    path, cases = tmp_path / "rows.jsonl", [(2, 1e-8, -1), (5, 1e-8, -1), (5, 1e-2, -1), (5, 1e-2, -30)]
    for p, tol, q in cases * 2:
        arguments = [nc.RegularizedNewton(p)], [nc.LCP([[2.0]], [q])]
        assert without_times(run(*arguments, tol=tol, resume=path)) == without_times(run(*arguments, tol=tol))
    assert len(path.read_text().splitlines()) == 1 + len(cases)
    path.write_text("my thesis")
    with pytest.raises(ValueError, match="a new file"):
        run([nc.Auto()], "cycle", resume=path)
    assert path.read_text() == "my thesis"


def test_tables_for_pandas_and_latex():
    table = Table(
        (Row("ehl_kost", 1, "50%", "SOLVED", nit=3, nfev=5, njev=4), Row("ehl_kost", 1, "b", "STALLED"))
    )
    assert table.to_pandas().set_index("solver").loc["50%", ["njev", "solved"]].tolist() == [4, True]
    assert table.to_latex(["nfev", "njev"]).splitlines() == [
        r"\begin{tabular}{lrrrr}",
        r"\hline",
        r" & \multicolumn{2}{c}{50\%} & \multicolumn{2}{c}{b} \\",
        r"problem & nfev & njev & nfev & njev \\",
        r"\hline",
        r"ehl\_kost(1) & 5 & 4 & -- & -- \\",
        r"\hline",
        r"solved & \multicolumn{2}{c}{1} & \multicolumn{2}{c}{0} \\",
        r"\hline",
        r"\end{tabular}",
    ]


@pytest.mark.parametrize(
    "example", nc.gallery.collection("classical") + nc.gallery.collection("mcplib"), ids=lambda own: own.name
)
def test_the_collections_have_their_known_solutions(example):
    for x0 in example.starts:
        result = nc.solve(example.problem, x0)
        assert result.success
        distances = [np.nanmax(np.abs(result.x - known)) for known in example.solutions]
        assert min(distances, default=0) < 1e-5
    if isinstance(example.problem, nc.NCP):
        assert nc.check_jacobian(example.problem, example.x0 + 0.1).ok
