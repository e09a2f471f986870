import csv
import datetime
import io

import numpy as np
import pytest

from ncpcore import american
from ncpcore import io as files
from ncpcore.cli import main

BOOK = """underlying,kind,spot,strike,expiry,vol
ABC,put,100,105,{},0.25
xyz,call,50,45,{},0.3
NONE,put,20,20,0.5,0.2
"""
DIVIDENDS = """underlying,ex_date,amount
abc,2026-10-01,9
XYZ,2027-02-15,1.5
abc,2027-01-20,0.8
other,2027-01-20,5
"""
CURVE = "tenor,rate\n1Y,4%\n3M,4.5%\n"
RATES = american.Curve.from_zero_rates([90 / 365, 1], [0.045, 0.04])
MARKET = "--today", "2026-12-20", "--dividends", "dividends.csv", "--curve", "curve.csv"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, book, *arguments, dividends=DIVIDENDS, curve=CURVE):
        for file, text in {"book.csv": book, "dividends.csv": dividends, "curve.csv": curve}.items():
            (tmp_path / file).write_text(text)
        status = main([name, "book.csv", *arguments])
        out, error = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out))), error

    return run


def expected_prices():
    return [
        american.price("put", 100, 105, 89 / 365, rate=RATES, vol=0.25, dividends=[(31 / 365, 0.8)]).price,
        american.price("call", 50, 45, 166 / 365, rate=RATES, vol=0.3, dividends=[(57 / 365, 1.5)]).price,
        american.price("put", 20, 20, 0.5, rate=RATES, vol=0.2).price,
    ]


@pytest.mark.parametrize(
    "dates",
    [
        ("2027-03-19", "2027-06-04"),
        ("2027/3/19", "2027.06.04"),
        ("19/03/2027", "04/06/2027"),
        ("3/19/27", "6/4/27"),
        ("19.03.2027", "4. 6. 2027"),
        ("19 Mar 2027", '"June 4th, 2027"'),
        ("19-Mar-27", "04JUN2027"),
        ("20270319", "2027-06-04 00:00:00"),
        ("46465", "46542"),
    ],
)
def test_each_underlying_takes_its_own_dividends_however_dates_are_typed(command, dates):
    status, rows, _ = command("price", BOOK.format(*dates), *MARKET)
    assert status == 0
    assert [row["expiry"] for row in rows] == ["2027-03-19", "2027-06-04", "0.5"]
    assert [float(row["price"]) for row in rows] == pytest.approx(expected_prices(), abs=1e-10)


def test_ambiguous_dates_are_refused_until_the_order_is_given(command):
    book = BOOK.format("2027-03-19", "04/06/2027")
    status, _, error = command("price", book, *MARKET)
    assert status == 2
    assert all(part in error for part in ("line 3", "ambiguous", "6 April or 4 June", "--date-order"))
    assert command("price", book, *MARKET, "--date-order", "mdy")[1][1]["expiry"] == "2027-04-06"
    assert "--today: '01/02/2027' is ambiguous" in command("price", book, "--today", "01/02/2027")[2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"book": BOOK.format("2026-12-19", "1")}, "line 2, column expiry: 2026-12-19 is before today"),
        ({"book": BOOK.format("March 2027", "1")}, "not a date with a day"),
        ({"book": BOOK.format("2027-02-30", "1")}, "not a date"),
        ({"book": BOOK.format(1, 1).replace("underlying", "desk")}, "the book has no column underlying"),
        ({"dividends": "date,amount\n0.1,1\n"}, "needs a column underlying"),
        ({"dividends": DIVIDENDS.replace("1.5", "-1.5")}, "dividends.csv: line 3, column amount"),
        ({"curve": CURVE + "12M,5%\n"}, "curve.csv: line 4"),
        ({"curve": "date,discount\n1,0.9\n"}, "lacks the column rate"),
    ],
)
def test_bad_market_files_name_the_cause(command, changes, cause):
    status, rows, error = command("price", changes.pop("book", BOOK.format(1, 1)), *MARKET, **changes)
    assert (status, rows) == (2, [])
    assert cause in error


@pytest.mark.parametrize(
    "curve", ["0.2465753424657534;0,045\n1;0,04\n", "days,zero rate (%)\n90,4.5\n365,4\n"]
)
def test_curves_in_other_forms(command, curve):
    rows = command("price", BOOK.format("2027-03-19", "2027-06-04"), *MARKET, curve=curve)[1]
    assert [float(row["price"]) for row in rows] == pytest.approx(expected_prices(), abs=1e-10)


def test_implied_inverts_price_and_a_missing_quote_costs_its_own_row(command):
    book = BOOK.format("2027-03-19", "2027-06-04").replace("vol", "price")
    first, second, _ = expected_prices()
    book = book.replace("0.25", str(first)).replace("0.3\n", f"{second}\n").replace("0.2\n", "#N/A\n")
    status, rows, _ = command("implied", book, *MARKET)
    assert status == 0
    assert [float(row["implied_vol"]) for row in rows[:2]] == pytest.approx([0.25, 0.3], abs=1e-4)
    assert (rows[2]["implied_vol"], rows[2]["reason"]) == ("", "the price is missing")


def test_read_book_with_dates(tmp_path):
    (tmp_path / "b.csv").write_text("kind,spot,strike,expiry,rate,vol\nput,1,1,19 Mar 2027,0,0.2\n")
    book = files.read_book(tmp_path / "b.csv", today=datetime.date(2026, 12, 20))
    np.testing.assert_array_equal(book.arguments["expiry"], [89 / 365])
