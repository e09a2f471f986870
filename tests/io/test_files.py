import csv
import io
import json
import os
import struct
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import ncpcore as nc
from ncpcore.cli import main

M, Q, X = np.array([[2.5, 1], [1, 2]]), np.array([-5.0, 1.5]), [2, 0]
BOOK = (
    "id,kind,spot,strike,expiry,rate,vol\nZürich,put,1036.5,1040,0.5,0.06,0.2\nb,call,100,90,1,-0.01,0.35\n"
)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: (main(arguments), *capsys.readouterr())


def write(name, content):
    with open(name, "wb") as file:
        file.write(content.encode() if isinstance(content, str) else content)
    return name


def test_every_format_gives_the_same_answer(command):
    sparse = sp.csr_array(M)
    scipy.io.savemat("p.mat", {"M": sparse, "q": Q[:, None], "note": "text"})
    scipy.io.savemat("z.mat", {"M": M, "q": Q, "lower": 0}, do_compression=True)
    np.savez("p.npz", M=M, q=Q)
    np.savez(
        "s.npz", M_data=sparse.data, M_indices=sparse.indices, M_indptr=sparse.indptr, M_shape=(2, 2), q=Q
    )
    sp.save_npz("M.npz", sparse.tocoo())
    scipy.io.mmwrite("M.mtx", sparse)
    scipy.io.mmwrite("q.mtx", Q[:, None])
    np.save("M.npy", M)
    np.save("q.npy", Q)
    np.savetxt("M.csv", M, delimiter=",")
    np.savetxt("q.txt", Q)
    write("de.csv", "Matrix 2026\n\na;b\n2,5;1\n1;2\n;\n".encode("utf-16"))
    write("deq.csv", "\ufeffq\r\n-5\r\n1,5\r\n")
    write("pandas.csv", ",0,1\n0,2.5,1\n1,1,2\n")
    write("row.csv", "-5,1.5")
    for files in [
        "p.mat",
        "z.mat",
        "p.npz",
        "s.npz",
        "M.npz q.npy",
        "M.mtx q.mtx",
        "M.npy q.txt",
        "M.csv row.csv",
        "de.csv deq.csv",
        "pandas.csv q.npy",
    ]:
        status, out, _ = command("solve", *files.split(), "--json")
        assert (status, json.loads(out)["status"], json.loads(out)["x"]) == (0, "SOLVED", pytest.approx(X)), (
            files
        )
    assert json.loads(out)["test"] == "componentwise"
    write("lower.csv", "-inf\n1\n")
    assert json.loads(command("solve", "M.npy", "q.npy", "lower.csv", "--json")[1])["x"] == pytest.approx(
        [1.6, 1]
    )


def test_outputs_and_exit_statuses(command):
    np.savez("p.npz", M=M, q=Q)
    np.savez("none.npz", M=[[0]], q=[-1])
    for name, read in (
        ("x.csv", np.loadtxt),
        ("x.npy", np.load),
        ("x.mat", lambda path: scipy.io.loadmat(path)["x"].ravel()),
    ):
        assert command("solve", "p.npz", "--output", name)[0] == 0
        status, out, _ = command("solve", "none.npz", "--json", "--output", name)
        assert (status, json.loads(out)["status"], json.loads(out)["test"]) == (1, "INFEASIBLE", None)
        assert read(name) == pytest.approx(X)
    for arguments in (
        ["absent.mat"],
        ["p.npz", "--output", "x.txt"],
        ["p.npz", "--output", "no/x.csv"],
        ["p.npz", "--tol", "-1"],
        ["x.npy"],
    ):
        status, out, error = command("solve", *arguments)
        assert (status, out, error[:15]) == (2, "", "ncpcore: error:")


def test_a_failed_write_keeps_the_old_file(command, monkeypatch):
    np.savez("p.npz", M=M, q=Q)
    write("x.csv", "7\n")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    assert command("solve", "p.npz", "--output", "x.csv")[0] == 2
    assert (np.loadtxt("x.csv"), sorted(os.listdir())) == (7, ["p.npz", "x.csv"])


def huge_npy():
    content = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        content, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    )
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("M.npy", huge_npy(), "limit"),
        (
            "M.mtx",
            "%%MatrixMarket matrix coordinate real general\n99999999999 99999999999 1\n1 1 1\n",
            "limit",
        ),
        ("M.mtx", "%%MatrixMarket matrix array real general\n20000 20000\n1\n", "promises"),
        ("M.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 2,5\n", "line 3"),
        ("M.mtx", "%%MatrixMarket matrix coordinate real general\n2 2 1\n3 1 2\n", "Line 3"),
        ("M.csv", "1,2\n3\n", "line 2"),
        ("M.csv", "1,x\n3,4\n", "line 1"),
        ("M.csv", "1.250;2\n3;4\n", "--decimal"),
        ("M.csv", "1,nan\n3,4\n", "line 1"),
        ("M.csv", "", "no numbers"),
        ("M.mat", "not a MATLAB file", "version 5"),
    ],
)
def test_bad_files_are_refused_with_the_cause(command, name, content, cause):
    np.save("q.npy", Q)
    status, _, error = command("solve", write(name, content), "q.npy")
    assert status == 2
    assert cause in error


def test_a_bad_first_value_is_not_taken_for_a_header(command):
    np.save("M.npy", M)
    assert "line 1: 'n/a'" in command("solve", "M.npy", write("q.csv", "n/a\n1.5\n"))[2]


def test_nothing_is_unpickled(command):
    class Trap:
        def __reduce__(self):
            return os.mkdir, ("sprung",)

    np.savez("p.npz", M=np.array([Trap()]), q=Q)
    assert "pickled" in command("solve", "p.npz")[2]
    assert not os.path.exists("sprung")


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("compressed", [False, True])
def test_a_damaged_mat_file_never_crashes(tmp_path, compressed):
    path, rng, refused = tmp_path / "p.mat", np.random.default_rng(0), 0
    scipy.io.savemat(path, {"M": sp.csc_array(M), "q": Q}, do_compression=compressed)
    content = path.read_bytes()
    for at in range(128, len(content) - 4):
        path.write_bytes(content[:at] + struct.pack("<I", int(2 ** rng.uniform(0, 32))) + content[at + 4 :])
        try:
            assert nc.io.read_problem(path).n == 2
        except nc.io.FileError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    "content",
    [
        BOOK.encode("utf-8-sig"),
        BOOK.encode("utf-16"),
        BOOK.encode("utf-16-be"),
        BOOK.encode("cp1252"),
        BOOK.replace("\n", "\r"),
        BOOK.replace(",", "\t"),
        BOOK.replace(",", ";").replace(".", ","),
        "sep=;\n"
        + BOOK.replace(",", ";").replace(".", ",").replace("1036", "1.036").replace("1040", "1.040"),
        BOOK.replace("1036.5", '"1,036.50"').replace("1040", '"$1,040"'),
        BOOK.replace("kind,spot", " Kind , SPOT ").replace(",put", ", P").replace("call", "Call"),
        "Options, as of Friday\n\n" + BOOK.replace("\nb", "\n,,,,,,\nb") + "\n\n",
        BOOK.replace("0.06,0.2", "6%,20 %").replace("-0.01", "\u22121%"),
        BOOK.replace("vol", "Vol (%)").replace("0.2\n", "20\n").replace("0.35", "35"),
    ],
)
def test_books_as_people_save_them(command, content):
    assert command("price", write("saved.csv", content))[:2] == command("price", write("clean.csv", BOOK))[:2]


def test_a_priced_book(command):
    assert command(
        "price",
        write("book.csv", BOOK.replace("Zürich", "=1+1").replace("id", "@price")),
        "--output",
        "out.csv",
    )[:2] == (0, "")
    with open("out.csv") as file:
        first, second = csv.DictReader(file)
    assert (first["'@price"], second["rate"]) == ("'=1+1", "-0.01")
    quote = nc.american.price("put", 1036.5, 1040, 0.5, rate=0.06, vol=0.2)
    assert [float(first[name]) for name in ("price", "delta", "gamma", "theta")] == pytest.approx(
        [quote.price, quote.delta, quote.gamma, quote.theta]
    )
    assert "input_price" in command("price", "out.csv")[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (BOOK.replace("vol", "sigma"), "line 1: the header lacks the column vol"),
        (BOOK.replace("id", "Spot"), "spot appears twice"),
        (BOOK.replace("call", "swap"), "line 3, column kind"),
        (BOOK.replace("100,90", "-100,90"), "line 3, column spot"),
        (BOOK.replace("0.5,", "2027-06-18,"), "is a date"),
        (BOOK.replace("0.35", "0,35"), "line 3 has 8 cells"),
        (BOOK.replace("0.35", ""), "line 3, column vol"),
        (BOOK.replace("\nb", '\n"b'), "line 3"),
        ("kind;spot;strike;expiry;rate;vol\nput;1,250;1000;1;5%;20%\n", "line 2, column spot"),
    ],
)
def test_bad_books_name_the_line(command, content, cause):
    status, out, error = command("price", write("book.csv", content))
    assert (status, out) == (2, "")
    assert cause in error


def test_demo_and_bench(command):
    status, out, _ = command("demo", "--size", "60")
    assert (status, "checked" in out, os.path.getsize("obstacle.png") > 10_000) == (0, True, True)
    status, out, _ = command(
        "bench",
        "--solvers",
        "Auto",
        "Lemke",
        "--problems",
        "nash",
        "obstacle:8",
        "--output",
        "t.csv",
        "--profile",
        "p.png",
    )
    assert (status, "Auto: solved 5 of 5" in out, os.path.exists("p.png")) == (0, True, True)
    with open("t.csv") as file:
        assert [row["status"] for row in csv.DictReader(file)].count("UNSUPPORTED") == 4


def solution(command, *arguments):
    status, out, err = command("solve", *arguments, "--json")
    assert status == 0, err
    return json.loads(out)["x"], err


@pytest.fixture
def identity(command):
    write("I.csv", "1,0,0\n0,1,0\n0,0,1\n")
    write("q.csv", "-5\n-7\n-9\n")
    return "I.csv", "q.csv"


@pytest.mark.parametrize("header", [",cap", ",0", '"","cap"', "Capacities\n,cap"])
@pytest.mark.parametrize("labels", ["023", "012", "951"])
def test_a_series_labels_are_no_part_of_its_numbers(command, identity, header, labels):
    write("series.csv", header + "".join(f"\n{k},{cap}" for k, cap in zip(labels, "348", strict=True)))
    assert solution(command, *identity, "--upper", "series.csv") == ([3, 4, 8], "")


def test_commas_that_could_follow_labels_are_never_read_silently(command, identity):
    write("bare.csv", "0,3\n2,4\n3,8\n")
    assert "--decimal" in solution(command, *identity, "--upper", "bare.csv")[1]
    assert solution(command, *identity, "--upper", "bare.csv", "--decimal", ",") == ([0.3, 2.4, 3.8], "")
    write("titled.csv", "cap\n0,3\n2,4\n3,8\n")
    assert solution(command, *identity, "--upper", "titled.csv") == ([0.3, 2.4, 3.8], "")
    write("two.csv", "lower,upper\n0,3\n2,4\n3,8\n")
    assert command("solve", *identity, "--upper", "two.csv")[0] == 2


def test_a_variables_name_outranks_its_place(command):
    scipy.io.savemat("Mq.mat", {"M": np.eye(3), "q": [-5, -7, -9]})
    scipy.io.savemat("caps.mat", {"upper": np.ones(3)})
    np.savez("caps.npz", ub=np.ones(3))
    np.savez("other.npz", u=np.ones(3))
    np.savez("again.npz", q=np.ones(3))
    np.savetxt("upper.txt", np.ones(3))
    for name in ("caps.mat", "caps.npz"):
        assert solution(command, "Mq.mat", name) == ([1, 1, 1], "")
    for name in ("other.npz", "upper.txt"):
        assert "read as lower" in solution(command, "Mq.mat", name)[1]
    assert "already given q" in command("solve", "Mq.mat", "again.npz")[2]


def octave(name, kind, body, **fields):
    lines = [f"# {key}: {value}" for key, value in {"name": name, "type": kind, **fields}.items()]
    return "\n".join([*lines, body, "", ""])


def test_octaves_text_format(command, identity):
    title, square = "# Created by Octave\n", {"rows": 3, "columns": 3}
    matrices = [
        octave("M", "sparse matrix", "1 1 4\n2 2 5\n3 3 6", nnz=3, **square),
        octave("A", "diagonal matrix", "4\n5\n6", **square),
        octave("M", "matrix", " 4 0 0\n 0 5 0\n 0 0 6", **square),
    ]
    for matrix in matrices:
        assert solution(command, write("M.txt", title + matrix), "q.csv")[0] == pytest.approx(
            [1.25, 1.4, 1.5]
        )
    q, upper = octave("q", "matrix", " -5 -7 -9", rows=1, columns=3), octave("upper", "scalar", "1.3")
    assert solution(command, write("all.mat", title + matrices[0] + q + upper))[0] == [1.25, 1.3, 1.3]
    for damage, cause in (("3 3 6", "promises"), ("3 4 6\n2 2 5", "outside")):
        write("M.txt", octave("M", "sparse matrix", "1 1 4\n" + damage, nnz=3, **square))
        assert cause in command("solve", "M.txt", "q.csv")[2]


@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
def test_a_triangle_is_mirrored_once(command, identity, symmetry):
    banner, sign = f"%%MatrixMarket matrix coordinate real {symmetry}\n", -1 if "skew" in symmetry else 1
    write("M.mtx", banner + "3 3 2\n2 1 4\n2 3 5\n")
    expected = [[0, 4 * sign, 0], [4, 0, 5], [0, 5 * sign, 0]]
    assert nc.io.read_problem("M.mtx", "q.csv").M.toarray().tolist() == expected
    write("M.mtx", banner + f"3 3 2\n2 1 4\n1 2 {4 * sign}\n")
    status, _, err = command("solve", "M.mtx", "q.csv")
    assert (status, "both (2, 1) and (1, 2)" in err) == (2, True)


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("arguments", [["solve", "p.npz", "--json"], ["price", "book.csv"], ["--help"]])
def test_output_that_is_cut_short_is_an_error(command, unbuffered, arguments, monkeypatch):
    monkeypatch.delenv("COVERAGE_PROCESS_CONFIG", raising=False)  # the limit would cut its file short too
    np.savez("p.npz", M=M, q=Q)
    write("book.csv", BOOK)
    # LLVM's OpenMP writes a file of its own when it starts, so it starts before the limit.
    program = (
        "import resource, sys; from ncpcore.cli import main; "
        "from ncpcore._kernels import thread_count; thread_count(); "
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50, 50)); sys.exit(main())"
    )
    with open("out.txt", "wb") as file:
        done = subprocess.run(
            [sys.executable, "-B", "-c", program, *arguments],
            stdout=file,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
        )
    assert done.returncode == 2
    assert done.stderr.startswith("ncpcore: error:")
    assert len(done.stderr.splitlines()) == 1


KINDS, SIZES = ["free", "nonnegative", "soc", "psd"], [1, 2, 3, 2]
CONES = (nc.Free(1), nc.Nonnegative(2), nc.SecondOrder(3), nc.PSD(2))


def save_cones(path, kinds=KINDS, sizes=SIZES, **more):
    fields = {"M": np.eye(9), "q": np.ones(9), "cone_kinds": kinds, "cone_sizes": sizes, **more}
    fields = {name: value for name, value in fields.items() if value is not None}
    np.savez(path, **fields) if path.suffix == ".npz" else scipy.io.savemat(path, fields)
    return path


@pytest.mark.parametrize(
    ("suffix", "kinds"),
    [
        (".npz", KINDS),
        (".npz", np.array(KINDS, "S")),
        (".mat", KINDS),
        (".mat", np.array(KINDS, object)),
        (".mat", "Free, nonnegative, SOC, PSD"),
    ],
)
def test_cones_in_a_problem_file(tmp_path, suffix, kinds):
    assert nc.io.read_problem(save_cones(tmp_path / f"p{suffix}", kinds)).cone == CONES


def test_cones_in_octaves_text(tmp_path):
    def variable(name, kind, body):
        return f"# name: {name}\n# type: {kind}\n{body}\n\n\n"

    text = variable("cone_kinds", "cell", "# rows: 1\n# columns: 2")
    for word in ("free", "soc"):
        text += variable("<cell-element>", "sq_string", f"# elements: 1\n# length: {len(word)}\n{word}")
    text += variable("cone_sizes", "matrix", "# rows: 1\n# columns: 2\n 1 2")
    text += variable("M", "diagonal matrix", "# rows: 3\n# columns: 3\n1\n1\n1")
    (tmp_path / "p.txt").write_text(text + variable("q", "matrix", "# rows: 1\n# columns: 3\n 1 2 3"))
    assert nc.io.read_problem(tmp_path / "p.txt").cone == (nc.Free(1), nc.SecondOrder(2))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kinds": None}, "together"),
        ({"sizes": [1, 2, 3]}, "4 entries, but cone_sizes has 3"),
        ({"sizes": [1, 2, 3, 3]}, "12 unknowns"),
        ({"sizes": [1, 2, 2.5, 2]}, r"cone_sizes\[2\]"),
        ({"kinds": ["free", "exp", "soc", "psd"]}, r"cone_kinds\[1\].*exp"),
        ({"kinds": [0, 1, 2, 3]}, "must be text"),
        ({"soc": [9]}, "soc cannot be combined"),
        ({"upper": 1.0}, "cannot be combined with lower or upper"),
        ({"q": "123456789"}, "q must be a numeric array"),
    ],
)
def test_bad_cones_in_a_problem_file(tmp_path, suffix, fields, message):
    with pytest.raises(ValueError, match=message):
        nc.io.read_problem(save_cones(tmp_path / f"p{suffix}", **fields))
