"""What pandas, Excel, MATLAB and compressors write; and the fast readers beside the forgiving ones."""

import bz2
import datetime
import gzip
import itertools
import json
import lzma
import struct
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from test_files import BOOK, command, write  # noqa: F401

import ncpcore as nc
from ncpcore._native.text import joined_numbers
from ncpcore.io import _clean, _csv, _matrix_market, _sheet, _text
from ncpcore.io._sources import Source

M, Q = np.array([[4.5, -1, 0.25], [-2, 5, -1], [0.5, -1, 3]]), np.array([-5.0, -7, -9])
LABELS = {
    "count": None,
    "names": ["a", "b b", "c, d"],
    "numbers": [7, 3, 12],
    "dates": pd.date_range("2027-01-01", periods=3),
    "levels": pd.MultiIndex.from_tuples([("x", "p"), ("x", "q"), ("y", "p")]),
}
QUICK = settings(max_examples=300, derandomize=True, deadline=None)


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("kind", LABELS)
def test_whatever_pandas_writes(kind):
    for index, header, index_name, name, separator in itertools.product(
        [True, False], [True, False], [None, "node"], [None, "cost"], ",;\t"
    ):
        frame, series = pd.DataFrame(M, LABELS[kind], LABELS[kind]), pd.Series(Q, LABELS[kind], name=name)
        names = [index_name] * frame.index.nlevels
        frame.rename_axis(names).to_csv("M.csv", index=index, header=header, sep=separator)
        series.rename_axis(names).to_csv("q.csv", index=index, header=header, sep=separator)
        # Bare numbers on one side only could be data.
        is_unclear = kind == "numbers" and index != header
        problem = nc.io.read_problem("M.csv", "q.csv", labels="both" if is_unclear else None)
        np.testing.assert_array_equal(problem.M, M, Path("M.csv").read_text())
        np.testing.assert_array_equal(problem.q, Q, Path("q.csv").read_text())


@pytest.mark.parametrize("kind", LABELS)
def test_files_are_matched_by_their_labels(kind):
    pd.DataFrame(M, LABELS[kind], LABELS[kind]).iloc[:, [2, 0, 1]].to_csv("M.csv")
    pd.Series(Q, LABELS[kind]).iloc[[1, 2, 0]].to_csv("q.csv")
    pd.Series([1, 2, np.inf], LABELS[kind]).iloc[::-1].to_csv("upper.csv")
    problem = nc.io.read_problem("M.csv", "q.csv", upper="upper.csv")
    np.testing.assert_array_equal(
        np.column_stack([problem.M, problem.q, problem.upper]), np.c_[M, Q, [1, 2, np.inf]]
    )
    np.testing.assert_array_equal(nc.io.read_problem("M.csv", "q.csv", by_position=True).q, Q[[1, 2, 0]])


@pytest.mark.parametrize(
    ("matrix", "vector", "cause", "flag"),
    [
        ("7,1,0\n3,0,1\n", "-1\n-2\n", "2 rows and 3 columns", ["--labels", "rows"]),
        ("1,0\n0,1\n", "2027\n-1\n-2\n", "one row too many", ["--labels", "columns"]),
        ("1,0\n0,1\n", "0,1\n1,2\n", "decimal marks", ["--labels", "rows"]),
        (",a,b\na,1,0\nb,0,1\n", "a,-1\nz,-2\n", "different labels, such as 'z'", ["--by-position"]),
    ],
)
def test_an_unclear_file_names_the_flag_that_settles_it(command, matrix, vector, cause, flag):  # noqa: F811
    files = write("M.csv", matrix), write("q.csv", vector)
    status, _, error = command("solve", *files)
    assert (status, cause in error, " ".join(flag) in error) == (2, True, True)
    assert command("solve", *files, *flag)[0] == 0


@pytest.mark.parametrize(
    ("matrix", "vector", "cause"),
    [
        ("n/a,1,0\n1,2,0.5\n0,0.5,3\n", "-4\n1\n-2\n", r"^M.csv: line 1: 'n/a' is not a number"),
        ("#REF!,1\n1,2\n", "-4\n1\n", r"^M.csv: line 1: '#REF!' is not a number"),
        ("2x,1,0\n1,2,0.5\n0,0.5,3\n", "-4\n1\n-2\n", "2 x 2, with the first row and column of M.csv"),
        ("1,0\n0,1\n", "about -4.5\n1\n", "'about -4.5' is not a number"),
    ],
)
def test_a_bad_first_cell_is_traced(matrix, vector, cause):
    with pytest.raises(nc.io.FileError, match=cause):
        nc.io.read_problem(write("M.csv", matrix), write("q.csv", vector))


@pytest.mark.parametrize(("suffix", "library"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(suffix, library):
    scipy.io.mmwrite("M.mtx", sp.coo_array(M))
    packed = library.compress(Path("M.mtx").read_bytes())
    files = write(f"M.mtx.{suffix}", packed), write(f"q.csv.{suffix}", library.compress(b"-5\n-7\n-9\n"))
    np.testing.assert_array_equal(nc.io.read_problem(*files).M.toarray(), M)
    assert nc.io.read_book(write(f"b.csv.{suffix}", library.compress(BOOK.encode()))).lines == [2, 3]
    with pytest.raises(nc.io.FileError, match="damaged or cut short"):
        nc.io.read_problem(write("cut", packed[:-9]), files[1])


@pytest.mark.filterwarnings("ignore:.*is not used")
def test_structures_and_unused_variables():
    np.save("q.npy", Q)
    scipy.io.savemat("s.mat", {"Problem": {"name": "x", "A": sp.csc_array(M), "b": Q, "aux": {"deep": 1}}})
    np.testing.assert_array_equal(nc.io.read_problem("s.mat", "q.npy").M.toarray(), M)
    scipy.io.savemat("c.mat", {"M": M, "q": Q, "eigenvalues": 1j * Q})
    np.savez("o.npz", M=M, q=Q, notes=np.array([{}]))
    for name in ("c.mat", "o.npz"):
        np.testing.assert_array_equal(nc.io.read_problem(name).q, Q)
    scipy.io.savemat("c.mat", {"M": M, "q": 1j * Q})
    with pytest.raises(nc.io.FileError, match="q must be real"):
        nc.io.read_problem("c.mat")


def test_a_logical_sparse_array_as_matlab_writes_it():
    scipy.io.savemat("l.mat", {"q": np.ones(5), "M": sp.eye_array(5, dtype=bool, format="csc")})
    content, as_bytes = Path("l.mat").read_bytes(), struct.pack("<II", 2, 5)
    assert content.count(as_bytes) == 1
    write("l.mat", content.replace(as_bytes, struct.pack("<II", 9, 5)))
    np.testing.assert_array_equal(nc.io.read_problem("l.mat").M.toarray(), np.eye(5))


def test_comments_above_and_below_a_table():
    np.savetxt("M.txt", M, delimiter=",", header="0,1,2", footer="rows 3, cols 3")
    np.savetxt("q.txt", Q, header="made in 2027, run 2")
    np.testing.assert_array_equal(nc.io.read_problem("M.txt", "q.txt").M, M)


def test_a_few_lines_cannot_claim_gigabytes(command):  # noqa: F811
    banner = "%%MatrixMarket matrix coordinate real general\n"
    files = (
        write("M.mtx", banner + "99999999 99999999 1\n1 1 2\n"),
        write("q.mtx", banner + "99999999 1 1\n1 1 -2\n"),
    )
    assert "holds only 2 values" in command("solve", *files)[2]
    assert "expands more than" in command("solve", write("zeros.bz2", bz2.compress(b"0" * 2**20) * 200))[2]


def test_the_time_limit_counts_the_reading(command):  # noqa: F811
    status, out, _ = command(
        "solve", write("M.csv", "1\n"), write("q.csv", "-1\n"), "--time-limit", "0", "--json"
    )
    assert (status, json.loads(out)["status"], "being read" in out) == (1, "TIME_LIMIT", True)


def test_running_out_of_memory_is_not_called_damage(command, monkeypatch):  # noqa: F811
    def exhausted(*arguments, **more):
        raise MemoryError

    np.save("M.npy", M)
    monkeypatch.setattr(np.lib.format, "read_array", exhausted)
    assert "not enough memory" in command("solve", "M.npy")[2]


def test_a_workbook_keeps_its_types(command):  # noqa: F811
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append(["code", "note", "kind", "spot", "strike", "expiry", "rate", "vol (%)", "qty"])
    sheet.append(["007", "=1+1", "put", 1.234, 1.3, datetime.date(2027, 3, 4), 0.05, 0.25, -1250.5])
    sheet["B2"].data_type = "s"
    sheet["G2"].number_format = sheet["H2"].number_format = "0.0%"
    book.save("in.xlsx")
    assert command("price", "in.xlsx", "--today", "2026-12-21", "--output", "out.xlsx")[0] == 0
    row = openpyxl.load_workbook("out.xlsx").active[2]
    price = nc.american.price("put", 1.234, 1.3, 0.2, rate=0.05, vol=0.25).price
    expected = ["007", "=1+1", "put", 1.234, 1.3, datetime.datetime(2027, 3, 4), 0.05, 0.25, -1250.5]
    assert [cell.value for cell in row[:10]] == [*expected, pytest.approx(price)]
    assert row[1].data_type == "s"
    assert "workbook is damaged" in command("price", write("cut.xlsx", Path("in.xlsx").read_bytes()[:-30]))[2]


def test_copied_numbers_stay_numbers(command):  # noqa: F811
    book = write(
        "b.csv", 'qty,code,kind,spot,strike,expiry,rate,vol\n"-1,250.50",007,put,100,100,1,0.05,0.2\n'
    )
    assert command("price", book)[1].splitlines()[1].startswith('"-1,250.50",007,')
    command("price", book, "--output", "out.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook("out.xlsx").active[2][:2]] == [-1250.5, "007"]


@pytest.mark.parametrize(
    ("output", "cause"),
    [("b.csv", "one of the inputs"), ("out.xls", "not as .xls"), ("/proc/out.csv", "cannot be written to")],
)
def test_outputs_are_refused_before_the_work(command, output, cause):  # noqa: F811
    if output.startswith("/proc") and sys.platform != "linux":
        pytest.skip("needs a folder that not even root can write to")
    assert cause in command("price", write("b.csv", "no book at all"), "--output", output)[2]


@QUICK
@given(st.lists(st.floats(allow_nan=False), min_size=1))
def test_numbers_are_written_as_python_writes_them(values):
    assert joined_numbers(np.array([values])) == [",".join(map(repr, values))]


NUMBERS = st.one_of(
    st.floats(-1e6, 1e6).map(repr),
    st.integers(-3, 3).map(str),
    st.sampled_from(["1.234", "1e5", "1E-03", "5.", "-0.0", "0.12345678901234567890123"]),
)
SLIPS = st.lists(
    st.tuples(st.integers(0, 400), st.sampled_from([*' ,.-+eD\n\r\t"#0x;', "", "inf", "1e999"])), max_size=2
)


def slipped(text, slips):
    for place, slip in slips:
        place = len(text) - 1 - place % len(text)
        text = text[:place] + slip + text[place + (not slip) :]
    return text


@QUICK
@given(
    st.sampled_from(
        ["real general", "real symmetric", "real skew-symmetric", "integer general", "pattern symmetric"]
    ),
    st.lists(st.tuples(st.integers(1, 3), st.integers(1, 3), NUMBERS), max_size=4),
    SLIPS,
)
def test_both_readers_of_matrix_market_agree(tmp_path_factory, kind, entries, slips):
    lines = "".join(" ".join(map(str, entry[: 2 if "pattern" in kind else 3])) + "\n" for entry in entries)
    text = f"%%MatrixMarket matrix coordinate {kind}\n" + slipped(f"3 3 {len(entries)}\n{lines}", slips)
    source = Source(write(tmp_path_factory.getbasetemp() / "m.mtx", text))
    fast = _clean.read_clean_market(source)
    assert (
        fast is not None or slips or kind != "real general" or "e-3" in text or "e-2" in text or "e-1" in text
    )
    if fast is not None:
        slow = _matrix_market.read_matrix_market(_text.decode(source.whole()))
        assert fast.shape == slow.shape
        np.testing.assert_allclose(fast.tocsr()[:3, :3].toarray(), slow.tocsr()[:3, :3].toarray(), 1e-9, 1e-9)


@QUICK
@given(
    st.lists(NUMBERS, min_size=9, max_size=9),
    st.sampled_from(["matrix", "", "q\n", ",0\n", "node,q\n"]),
    SLIPS,
)
def test_both_readers_of_csv_agree(tmp_path_factory, cells, header, slips):
    if header == "matrix":
        text, length = "".join(",".join(cells[k : k + 3]) + "\n" for k in (0, 3, 6)), None
    else:
        text, length = (
            header + "".join(f"{k}," * ("," in header) + f"{cell}\n" for k, cell in enumerate(cells)),
            9,
        )
    source = Source(write(tmp_path_factory.getbasetemp() / "m.csv", slipped(text, slips)))
    fast = _clean.read_clean_csv(source, length)
    assert fast is not None or slips
    if fast is not None:
        np.testing.assert_array_equal(
            fast.values, _csv.read_csv(_text.decode(source.whole()), None, length).values
        )


@QUICK
@given(st.lists(NUMBERS, min_size=3, max_size=3), SLIPS)
def test_both_readers_of_books_agree(tmp_path_factory, rates, slips):
    rows = "".join(f'"a,{k}",put,100,1.250,0.5,{rate},0.2\n' for k, rate in enumerate(rates))
    path = write(
        tmp_path_factory.getbasetemp() / "b.csv",
        "id,kind,spot,strike,expiry,rate,vol\n" + slipped(rows, slips),
    )

    def outcome():
        try:
            book = nc.io.read_book(path)
        except nc.io.FileError as error:
            return str(error).partition(": '")[0]
        return book.columns, book.lines

    fast = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_sheet, "gather_clean", lambda *arguments: None)
        assert outcome() == fast
