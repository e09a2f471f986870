import json
import shutil
import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from ncpcore._algebra.model import jacobian
from ncpcore._algebra.nl import NlFile
from ncpcore._native.algebra import Program
from ncpcore.cli import main

ASL = Path("/usr/include/ampl-netlib-solvers")


def nl_text(
    variables, rows, segments, *, entries=0, objectives=0, gradients=0, defined=0, discrete="0 0 0 0 0"
):
    header = [
        "g3 1 1 0\t# a model",
        f"{variables} {rows} {objectives} 0 0",
        f"{rows} 0 0 {segments.count('; 5 ')} 0 0",
        "0 0",
        f"{variables} 0 0",
        "0 0 0 1",
        discrete,
        f"{entries} {gradients}",
        "0 0",
        f"0 {defined} 0 0 0",
    ]
    return "\n".join(header) + "\n" + "".join(f"{line.strip()}\n" for line in segments.split(";"))


# 0 <= x complements x^2 + y - 5, and y - x = -1: x = 2 and y = 1. Written as JuMP does, with an objective.
SEGMENTS = "C0; o0; o5; v0; n2; n-5; C1; n0; O0 0; n0; x1; 0 1; r; 5 3 1; 4 -1; b; 2 0; 3; k1; 2;"
SEGMENTS += "J0 2; 0 0; 1 1; J1 2; 0 -1; 1 1"
SMALL = nl_text(2, 2, SEGMENTS, entries=4, objectives=1)


@pytest.fixture
def ampl(tmp_path, monkeypatch, capsys):
    """Returns the exit status, the result code, the values and all that was printed."""
    monkeypatch.chdir(tmp_path)

    def run(content, *options):
        Path("m.nl").write_bytes(content.encode() if isinstance(content, str) else content)
        Path("m.sol").unlink(missing_ok=True)
        status, printed = main(["m", "-AMPL", *options]), "".join(capsys.readouterr())
        assert Path("m.sol").exists() == (status == 0)
        if status:
            return status, None, None, printed
        lines = Path("m.sol").read_text().partition("\nOptions\n")[2].splitlines()
        return (
            status,
            int(lines[-1].split()[2]),
            [float(line) for line in lines[int(lines[0]) + 5 : -1]],
            printed,
        )

    return run


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_model_is_solved(ampl, line_end, capsys):
    status, code, x, _ = ampl(SMALL.replace("\n", line_end))
    assert (status, code, x) == (0, 0, pytest.approx([2, 1]))
    assert main(["solve", "m.nl", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["x"] == pytest.approx([2, 1])


@pytest.mark.parametrize(("constant", "expected"), [(-4, 1), (4, -1), (0.5, -0.5)])
def test_a_condition_on_a_range(ampl, constant, expected):
    assert ampl(nl_text(1, 1, f"C0; n{constant}; r; 5 3 1; b; 0 -1 1; J0 1; 0 1"))[1:3] == (0, [expected])


def test_result_codes(ampl):
    one = "C0; {}; x1; 0 {}; r; 5 1 1; b; 2 0; J0 1; 0 {}"
    assert ampl(nl_text(1, 1, one.format("n-1", 0, -1)))[:2] == (0, 201)
    assert ampl(nl_text(1, 1, one.format("o43; o16; o44; v0", 1, 0)))[:2] == (0, 503)
    assert ampl(nl_text(1, 1, "C0; o5; v0; n2; x1; 0 1; r; 4 -1; b; 3; J0 1; 0 0"))[1] in (400, 510)
    assert ampl(SMALL, "time_limit=0")[:2] == (0, 402)


def test_zero_iterations_check_the_start(ampl):
    assert ampl(SMALL, "major_iteration_limit=0")[1:3] == (400, [1, 0])
    assert ampl(SMALL.replace("x1\n0 1\n", "x2\n0 2\n1 1\n"), "cumulative_iteration_limit=0")[1:3] == (
        0,
        [2, 1],
    )
    assert ampl(SMALL, "cum_ite_lim=0", "maj_ite_lim=5")[1] == 401
    assert ampl(SMALL, "cum_ite_lim=5", "maj_ite_lim=0")[1] == 400


@pytest.mark.parametrize(
    "lines",
    [
        "# a remark\nmajor_iteration_limit 0\ncrash_method none",
        "crash_method none crash\nmajor_iteration_limit = 0 steps",
        "crash_method none don't crash\r\nmaj_ite_lim 0;\r\n* max_iter 50",
        "\ufeffmajor_iteration_limit 0d0 * no more",
    ],
)
def test_each_line_of_an_option_file_is_one_option(ampl, lines):
    Path("path.opt").write_text(lines, "utf-8")
    assert ampl(SMALL, "optfile=path.opt")[1] == 400


@pytest.mark.parametrize(
    "text",
    [
        "logfile=run#1.log max_iter 0",
        "logfile don't max_iter=0",
        "crash max_iter 0",
        'log="a b" max_iter = 0',
    ],
)
def test_no_odd_word_hides_a_later_option(ampl, monkeypatch, text):
    monkeypatch.setenv("path_options", text)
    assert ampl(SMALL)[1] == 400


def test_paths_spellings(ampl):
    quiet = ampl(SMALL)[3]
    assert ampl(SMALL, "output=n", "convergence_tolerance=1d-8")[3].count("\n") == 1
    assert ampl(SMALL, "output=y", "out=no")[3] == quiet != ampl(SMALL, "out=y")[3]
    assert "by semismooth Newton" in ampl(SMALL, "subsolver=SemismoothNewton")[3]
    Path("path.opt").write_text("output no max_iter 0")
    assert "max_iter is ignored" in ampl(SMALL, "optfile=path.opt")[3]


def test_a_row_takes_all_the_bounds_of_its_variable(ampl):
    assert ampl(nl_text(1, 1, "C0; n-3; r; 5 1 1; b; 0 0 1; J0 1; 0 1"))[1:3] == (0, [1])


def test_rows_and_variables_that_only_make_a_model_square(ampl):
    absent = "C0; n-1; C1; n-2; r; 5 0 1; 5 1 2; b; 3; 2 0; J0 1; 1 2; J1 1; 1 4"
    assert ampl(nl_text(2, 2, absent))[1:3] == (0, [0, pytest.approx(0.5)])
    assert ampl(nl_text(2, 2, absent.replace("n-2", "n-3")))[1] == 500
    constant = "C0; n-1; C1; n-2; r; 5 0 1; 5 1 3; b; 3; 4 1; 2 0; J0 1; 1 1; J1 2; 0 -1; 2 1"
    _, code, (free, fixed, x), _ = ampl(nl_text(3, 2, constant))
    assert (code, fixed, min(x, x - free - 2)) == (0, 1, pytest.approx(0))


@pytest.mark.parametrize("start", [-30, -1, 0, 50])
def test_the_logistic_function_and_the_signed_power(ampl, start):
    for row, root in (("o79; v0; r; 4 0.75", np.log(3)), ("o80; v0; n2.5; r; 4 -32", -4)):
        segments = f"C0; {row}; b; 3; x1; 0 {start}; K0; J0 1; 0 0"
        assert ampl(nl_text(1, 1, segments))[1:3] == (0, [pytest.approx(root)])


def in_binary(text, header):
    """For the segments of SMALL. With z, operators take two bytes; with h, other integers take eight too."""
    lines, index = text.splitlines(), "q" if header in "hH" else "i"
    lines[0], lines[5] = header + lines[0][1:], "0 0 1 1"
    parts, segment = [], ""
    for line in lines[10:]:
        segment = line[0] if line[0].isalpha() else segment
        has_letter = line[0].isalpha() or segment in "rb"
        for k, word in enumerate(words := line[has_letter:].split()):
            is_real = segment == "n" or (line[0] != "5" if segment in "rb" else k == 1 and not has_letter)
            kind = "d" if is_real else "h" if segment == "o" and header not in "bB" else index
            words[k] = struct.pack("<" + kind, float(word) if is_real else int(word))
        parts += [line[:has_letter].encode(), *words]
    return "\n".join(lines[:10]).encode() + b"\n" + b"".join(parts)


@pytest.mark.parametrize("header", "GbBhHzZ")
def test_every_kind_of_header(ampl, header):
    content = "G" + SMALL[1:] if header == "G" else in_binary(SMALL, header)
    assert ampl(content)[1:3] == (0, pytest.approx([2, 1]))


@pytest.mark.parametrize("header", "bhz")
def test_the_ampl_solver_library_reads_those_binary_forms_alike(asl_probe, tmp_path, header):
    (tmp_path / "text.nl").write_text(SMALL)
    (tmp_path / "binary.nl").write_bytes(in_binary(SMALL, header))
    assert asl_probe(tmp_path / "binary") == asl_probe(tmp_path / "text")


def test_a_call_from_ampl_imports_only_the_solver(tmp_path):
    (tmp_path / "m.nl").write_text(SMALL)
    script = "import sys, ncpcore.cli; ncpcore.cli.main(['m', '-AMPL']); print(*sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert {"ncpcore._algebra.nl", "ncpcore.io", "ncpcore.american", "scipy.special"} & set(
        run.stdout.split()
    ) == {"ncpcore._algebra.nl"}


def test_options_from_everywhere(ampl, monkeypatch):
    monkeypatch.setenv("path_options", "maj_ite_lim 0 crash_method = none")
    _, code, _, printed = ampl(SMALL)
    assert (code, "crash_method means nothing" in printed) == (400, True)
    monkeypatch.setenv("ncpcore_options", "max_iter=50")
    assert ampl(SMALL)[1] == 0
    assert ampl(SMALL, "max_iter=0", "logfile=a b")[1] == 400
    Path("path.opt").write_text("* loose\nconvergence_tolerance 10;\n")
    assert ampl(SMALL, "optfile=path.opt", "max_iter=0")[1] == 0
    assert "time_limit must be a number" in ampl(SMALL, "time_limit=soon")[3]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SMALL.replace("O0 0\nn0", "O0 0\nv1"), "the objective cost"),
        (SMALL + "G0 1\n0 3\n", "the objective cost"),
        (nl_text(2, 2, SEGMENTS, objectives=1, discrete="0 1 0 0 0"), "the variable trucks is an integer"),
        (SMALL.replace("C0\n", "F0 1 -1 gsl_erf\nC0\n"), "the function 'gsl_erf'"),
        (SMALL.replace("4 -1", "2 -1"), "the inequality link complements nothing"),
        (SMALL.replace("4 -1", "3"), "nothing is left to pair with trucks"),
        (SMALL.replace("o5", "o57"), "line 13: the model uses round"),
        (SMALL.replace("2 2 1 0 0", "2 2 1 0 0 1"), "logical constraints"),
        (SMALL.replace("2 0\n3\n", "0 1 0\n3\n"), "price has its lower bound above"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(ampl, content, cause):
    Path("m.row").write_text("market\nlink\ncost\n")
    Path("m.col").write_text("price\ntrucks\n")
    assert ampl(content)[:2] == (0, 200 if "lower bound" in cause else 500)
    assert cause in Path("m.sol").read_text().splitlines()[0]
    assert main(["solve", "m.nl"]) == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (SMALL.replace("v0", "v2"), "line 14: a variable's number is 2"),
        (SMALL.replace("n-5", "n-5x"), "line 16: '-5x' is not a number"),
        (SMALL.replace("2 2 1 0 0", "2000000000 2 1 0 0"), "line 2: a count in the header is 2000000000"),
        (nl_text(1, 1, "V1 0 0; v1; C0; v1; r; 4 0; b; 3", defined=1), "used before its definition"),
    ],
)
def test_a_malformed_file_is_an_error(ampl, content, cause):
    status, _, _, printed = ampl(content)
    assert status == 2
    assert cause in printed


def test_every_truncation_is_an_error_with_its_line(ampl):
    for length in range(len(SMALL)):
        status, _, _, printed = ampl(SMALL[:length])
        assert (status, "m.nl: line " in printed) == (2, True), length


def test_deep_expressions(ampl):
    def nested(depth):
        return nl_text(1, 1, "C0; DEEP v0; r; 4 2; b; 3").replace("DEEP ", "o16\n" * depth)

    assert ampl(nested(999_999))[2] == [-2]
    assert "nested more than 1,000,000 deep" in ampl(nested(1_000_001))[3]


def every_operator():
    """A row for each, on two variables and a defined one."""
    half, unary = "v2", [13, 14, 15, 16, 37, 38, 39, 40, 41, 42, 43, 44, 45, 46, 47, 49, 50, 51, 53]
    rows = [f"o{code}; {half}" for code in unary] + [
        "o52; o0; n1; v2",
        "o5; v2; n2",
        "o5; n2; v2",
        "o5; v2; n-1.5",
    ]
    rows += [
        f"o{code}; {a}; {b}"
        for code in (0, 1, 2, 3, 4, 5, 6, 48, 55)
        for a, b in (("v0", "v2"), ("v2", "v0"))
    ]
    rows += [f"o{code}; 3; v0; v2; o2; v1; v1" for code in (11, 12, 54)]
    tests = [f"o{code}; v0; v2" for code in (22, 23, 24, 28, 29, 30)]
    tests += ["o34; o22; v0; v1", "o20; o22; v0; v1; o29; v0; v1", "o21; o22; v0; v1; o29; v0; v1"]
    rows += [f"o35; {test}; o2; v0; v1; o41; v2" for test in tests]
    count = len(rows)
    segments = ["V2 1 0; 0 0.3; o2; v0; v1", *(f"C{k}; {row}" for k, row in enumerate(rows))]
    segments += ["x2; 0 0.7; 1 0.4; r", *["4 0"] * count, f"b; 3; 3; k1; {count}"]
    segments += [f"J{k} 2; 0 {k % 3}; 1 0" for k in range(count)]
    return nl_text(2, count, ";".join(segments), entries=2 * count, defined=1)


@pytest.fixture(scope="module")
def asl_probe(tmp_path_factory):
    if not (ASL.is_dir() and shutil.which("gcc")):
        pytest.skip("needs libamplsolver-dev")
    program, source = tmp_path_factory.mktemp("asl") / "probe", Path(__file__).with_name("asl_probe.c")
    subprocess.run(["gcc", f"-I{ASL}", source, "-o", program, "-lamplsolver", "-lm", "-ldl"], check=True)
    return lambda *arguments: subprocess.run([program, *arguments], check=True, capture_output=True).stdout


def test_values_and_jacobians_agree_with_the_ampl_solver_library(asl_probe, ampl):
    Path("text.nl").write_text(every_operator())
    asl_probe("text", "binary")
    assert Path("binary.nl").read_bytes().startswith(b"b")
    for stub in ("text", "binary"):
        file = NlFile(Path(stub + ".nl"))
        program = Program(file.graph, file.bodies(file.linear), [0, 1], file.start, 2)
        ours = np.column_stack([program.values(file.start), jacobian(program, file.start).toarray()])
        np.testing.assert_allclose(ours, np.loadtxt(asl_probe(stub).splitlines()), rtol=1e-13, atol=1e-15)
    Path("text.nl").write_text(SMALL)
    asl_probe("text", "binary")
    # The library's writer turns a complementarity row into a free one.
    binary = (
        Path("binary.nl").read_bytes().replace(b"r34", b"r5" + np.array([3, 1], np.int32).tobytes() + b"4")
    )
    assert ampl(binary)[2] == pytest.approx([2, 1])


def mutate(content, path, seed, count):
    rng, refused = np.random.default_rng(seed), 0
    words = [
        b"0",
        b"-1",
        b"7",
        b"2147483647",
        b"99999999999",
        b"1e999",
        b"nan",
        b"\n",
        b"o54\n",
        b"\xff\xff\xff\x7f",
        b"",
    ]
    for _ in range(count):
        mutant = bytearray(content)
        for at in rng.integers(0, len(content), rng.integers(1, 4)):
            mutant[at : at + rng.integers(0, 5)] = (
                words[rng.integers(len(words))] if rng.random() < 0.7 else rng.bytes(1)
            )
        path.write_bytes(mutant)
        try:
            file = NlFile(path)
            model = file.model()
            model.at([condition.outer for condition in model.conditions], file.start)
        except ValueError:
            refused += 1
    assert count / 2 < refused < count


def test_mutated_text_is_read_or_refused(tmp_path):
    mutate(SMALL.encode(), tmp_path / "m.nl", 0, 1500)
    mutate(every_operator().encode(), tmp_path / "m.nl", 1, 1500)


def test_mutated_binary_is_read_or_refused(tmp_path, asl_probe):
    (tmp_path / "text.nl").write_text(every_operator())
    asl_probe(tmp_path / "text", tmp_path / "binary")
    mutate((tmp_path / "binary.nl").read_bytes(), tmp_path / "m.nl", 2, 1500)
