import csv
import io

import numpy as np
import pytest
from scipy.stats import norm

from ncpcore import american
from ncpcore.cli import main

HEADER = "underlying,kind,spot,strike,expiry,rate,dividend_yield,vol"
BOOK = f"""{HEADER}
ABC,put,100,105,1.5,0.04,0.01,0.25
xyz,call,50,45,0.75,0.04,,0.3
abc,call,100,95,1.5,0.04,0.03,0.25
NONE,put,20,20,0.5,0.04,0.02,0.2
"""
BORROW = "ticker,time,borrow\nabc,1,2%\nXYZ,0.5,-1%\nabc,2,3%\nxyz,0.75,6%\n"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, book, *arguments, borrow=BORROW):
        (tmp_path / "book.csv").write_text(book)
        (tmp_path / "borrow.csv").write_text(borrow)
        status = main([name, "book.csv", *arguments])
        out, error = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), error

    return run


def numbers(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def black_scholes(yields):
    """The prices, vegas and rhos of BOOK."""
    sign, spot, strike = np.array([[-1, 1, 1, -1], [100, 50, 100, 20], [105, 45, 95, 20]])
    expiry, vol = np.array([[1.5, 0.75, 1.5, 0.5], [0.25, 0.3, 0.25, 0.2]])
    stock, bond, spread = spot * np.exp(-expiry * yields), strike * np.exp(-0.04 * expiry), vol * expiry**0.5
    upper = np.log(stock / bond) / spread + spread / 2
    held, owed = sign * stock * norm.cdf(sign * upper), sign * bond * norm.cdf(sign * (upper - spread))
    return held - owed, stock * norm.pdf(upper) * expiry**0.5, owed * expiry


def test_vega_and_rho_come_on_request(command):
    _, plain, _ = command("price", BOOK)
    status, rows, _ = command("price", BOOK, "--exercise", "european", "--greeks", "vega", "rho")
    assert status == 0
    assert list(rows[0]) == [*plain[0], "vega", "rho"]
    for name, expected in zip(("price", "vega", "rho"), black_scholes([0.01, 0, 0.03, 0.02]), strict=True):
        assert numbers(rows, name) == pytest.approx(expected, rel=1e-3)


def test_each_underlying_adds_its_own_borrow_to_the_yield(command):
    status, rows, error = command("price", BOOK, "--exercise", "european", "--borrow", "borrow.csv")
    abc = (0.02 + 0.5 * 0.04) / 1.5
    assert (status, error) == (0, "")
    assert numbers(rows, "price") == pytest.approx(
        black_scholes([0.01 + abc, 0.06, 0.03 + abc, 0.02])[0], 1e-4
    )


def test_a_forward_borrow_reaches_early_exercise(command):
    book, borrow = (
        "kind,spot,strike,expiry,rate,vol\ncall,100,90,1,0.01,0.2\n",
        "time,forward\n0.5,0.2\n1,0\n",
    )
    _, rows, _ = command("price", book, "--borrow", "borrow.csv", borrow=borrow)
    curve = american.Curve([0.5, 1], [0.2, 0])
    assert numbers(rows, "price") == pytest.approx(
        american.price("call", 100, 90, 1, rate=0.01, vol=0.2, dividend_yield=curve).price
    )


@pytest.mark.parametrize(
    ("borrow", "words"),
    [
        ("time,borrow\n1,0.02\n", "needs a column underlying"),
        ("ticker,time,borrow\nabc,1,2\n", "for a percentage"),
        ("ticker,time,borrow\nabc,1,0.02\nxyz,0,0.02\n", "the curve of xyz has no rate"),
        ("ticker,time,borrow\n", "has no rate"),
    ],
)
def test_a_doubtful_borrow_is_refused(command, borrow, words):
    status, _, error = command("price", BOOK, "--borrow", "borrow.csv", borrow=borrow)
    assert status == 2
    assert words in error


def test_bid_and_ask_each_get_a_volatility_or_a_reason(command):
    bid, ask = american.price("put", 36, 40, 1, rate=0.06, vol=[0.19, 0.21]).price
    book = f"kind,spot,strike,expiry,rate,Bid,Ask\nput,36,40,1,0.06,{bid},{ask}\nput,36,40,1,0.06,-,{ask}\n"
    status, rows, _ = command("implied", book, "--quotes", "bid", "ask")
    assert status == 0
    assert numbers(rows, "bid_vol") == pytest.approx([0.19, np.nan], abs=1e-5, nan_ok=True)
    assert numbers(rows, "ask_vol") == pytest.approx([0.21, 0.21], abs=1e-5)
    assert [(bool(row["bid_reason"]), bool(row["ask_reason"])) for row in rows] == [(0, 0), (1, 0)]


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ("ABC,put,100,105,2026-12-01,0.04,0,0.25", "before today"),
        ("ABC,put,100,105,,0.04,0,0.25", "column expiry"),
        ("ABC,put,,105,1,0.04,0,0.25", "column spot"),
        ("ABC,put,100,-5,1,0.04,0,0.25", "column strike"),
        ("ABC,future,100,105,1,0.04,0,0.25", "neither put nor call"),
        ("ABC,put,100,105,1,0.04,n/a,#N/A", "column dividend_yield"),
        (",put,100,105,1,0.04,0,0.25", "column underlying"),
        ("NONE,put,100,105,900,0.5,0,0.25", "rate * expiry"),
    ],
)
def test_a_bad_row_can_cost_only_itself(command, bad, words):
    market = "--today", "2026-12-20", "--borrow", "borrow.csv", "--greeks", "vega"
    book = BOOK.replace("xyz", f"{bad}\nxyz")
    assert command("price", book, *market)[0] == 2
    status, rows, _ = command("price", book, *market, "--keep-going")
    spoilt = rows.pop(1)
    assert status == 0
    assert words in spoilt["reason"]
    assert spoilt["price"] == spoilt["vega"] == ""
    for name, cell in zip(HEADER.split(","), bad.split(","), strict=True):
        assert spoilt[name] == cell or float(spoilt[name]) == float(cell)
    assert rows == [row | {"reason": ""} for row in command("price", BOOK, *market)[1]]


def test_bad_rows_are_counted_and_a_book_of_them_is_refused(command):
    book = "kind,spot,strike,expiry,rate,price\nput,36,40,2027-06-01,0.06,4.5\n"
    status, _, error = command("implied", book, "--keep-going")
    assert status == 2
    assert "--today" in error
    status, rows, error = command("implied", book + "put,36,40,1,0.06,4.4867\n", "--keep-going")
    assert "1 of 2 rows" in error
    assert numbers(rows, "implied_vol") == pytest.approx([np.nan, 0.2], abs=1e-4, nan_ok=True)


def test_a_workbook_takes_bad_rows(command):
    openpyxl = pytest.importorskip("openpyxl")
    command("price", BOOK + "ABC,put,soon,105,1,0.04,0,0.25\n", "--keep-going", "--output", "out.xlsx")
    *_, sound, spoilt = openpyxl.load_workbook("out.xlsx").active.values
    assert (sound[2], spoilt[2], spoilt[3]) == (20, "soon", 105)
    assert "column spot" in spoilt[-1]
