"""A column or a file that looks as if it mattered is used, warned about or refused."""

import openpyxl
import pytest
from test_market_files import command  # noqa: F401

from ncpcore import american
from ncpcore import io as files
from ncpcore.cli import main

pytestmark = pytest.mark.usefixtures("command")
HEADER, PUT = "kind,spot,strike,expiry,rate,vol", "put,90,100,1,0.06,0.2"
EUROPEAN, AMERICAN = 9.6108, 11.2167


@pytest.fixture
def price(request):
    def run(book, *arguments, **others):
        status, rows, error = request.getfixturevalue("command")("price", book, *arguments, **others)
        return [float(row["price"]) for row in rows] if status == 0 else None, error

    return run


@pytest.mark.parametrize(
    ("title", "cells"),
    [("exercise_style", ["european", "american"]), ("Style", ["E", "A"]), ("ExerciseType", ["EU", ""])],
)
def test_a_column_of_styles_is_honoured(price, title, cells):
    book = f"{HEADER},{title}\n" + "".join(f"{PUT},{cell}\n" for cell in cells)
    assert price(book) == (pytest.approx([EUROPEAN, AMERICAN], abs=1e-4), "")
    quote = american.price(**files.read_book("book.csv").arguments)
    assert quote.price == pytest.approx([EUROPEAN, AMERICAN], abs=1e-4)
    prices, error = price(book, "--exercise", "european")
    assert (prices, "give way to --exercise" in error) == (pytest.approx([EUROPEAN] * 2, abs=1e-4), True)


def test_styles_that_cannot_be_honoured(price):
    prices, error = price(f"{HEADER},exercise\n{PUT},american\n{PUT},bermudan\n")
    assert (prices, "line 3, column exercise: 'bermudan'" in error) == (None, True)
    prices, error = price(f"{HEADER},exercise,style\n{PUT},american,european\n")
    assert (prices, "another style" in error) == (None, True)


@pytest.mark.parametrize(
    ("title", "cell", "is_warned_of"),
    [
        ("borrow", "0.4", True),
        ("q", "0.03", True),
        ("RepoRate", "0.01", True),
        ("barrier", "80", True),
        ("IV", "0.3", True),
        ("flavour", "european", True),
        ("exercise_dates", "2027-01-04", True),
        ("style", "growth", False),
        ("report", "7", False),
        ("division", "7", False),
        ("exercise price", "100", False),
    ],
)
def test_unused_columns(price, title, cell, is_warned_of):
    prices, error = price(f"{HEADER},dividend_yield,{title}\n{PUT},0,{cell}\n")
    assert prices == pytest.approx([AMERICAN], abs=1e-4)
    assert (f"{title!r} is copied but not used" in error) if is_warned_of else error == ""


def test_volumes_are_not_taken_for_volatilities(price):
    header, row = "Strike,Expiry,kind,spot,rate,Vol,Open_Int", "100,0.25,put,100,0.05,3,120"
    prices, error = price(f"{header},IV\n{row},0.3\n")
    assert (prices, "'Vol'" in error, "'IV'" in error) == (None, True, True)
    assert "as volumes are" in price(f"{header}\n{row}\n")[1]
    assert price(f"{HEADER} (%)\nput,90,100,1,0.06,20\n") == (pytest.approx([AMERICAN], abs=1e-4), "")


@pytest.mark.parametrize(
    ("dividends", "warning"),
    [
        ("AB-C,0.25,2\nDE,0.5,1\n", "AB.C gets no dividend, since dividends.csv names only AB-C"),
        ("AB.C,0.25,2\nDE US Equity,0.5,1\n", "DE gets no dividend"),
        ("", "dividends.csv holds no dividends"),
        ("DE,2020-01-06,1\n", "only past dividends"),
        ("DE,0.5,1\nOTHER,0.5,1\n", None),
    ],
)
def test_dividends_that_miss_their_underlying(price, dividends, warning):
    book, arguments = f"underlying,{HEADER}\nAB.C,{PUT}\nDE,{PUT}\n", ("--dividends", "dividends.csv")
    prices, error = price(
        book, *arguments, "--today", "2027-01-04", dividends=f"underlying,date,amount\n{dividends}"
    )
    assert len(prices) == 2
    assert warning in error if warning else error == ""


def test_a_curve_in_percent_must_say_so(price):
    book, arguments = "kind,spot,strike,expiry,vol\nput,90,100,1,0.2\n", ("--curve", "curve.csv")
    prices, error = price(book, *arguments, curve="tenor;rate\n6M;0.9\n1Y;6\n")
    assert (prices, "curve.csv: line 3" in error, "'rate (%)'" in error) == (None, True, True)
    assert price(book, *arguments, curve="tenor;rate (%)\n1Y;6\n") == (
        pytest.approx([AMERICAN], abs=1e-4),
        "",
    )


@pytest.mark.parametrize(("title", "status"), [("dividend_yield", 2), ("note", 0)])
def test_a_formula_that_was_never_calculated(title, status, capsys):
    book = openpyxl.Workbook()
    book.active.append([*HEADER.split(","), title])
    book.active.append(["put", 90, 100, 1, 0.06, 0.2, "=E2"])
    book.save("book.xlsx")
    assert main(["price", "book.xlsx"]) == status
    assert ("cell G2 holds a formula" in capsys.readouterr().err) == bool(status)


def test_files_follow_the_rule_for_plain_dates(price):
    expiries, today = ["2027-01-15 16:00", "2027-01-15", "2027-01-15 08:30"], "2027-01-08 16:15"
    book = "kind,spot,strike,expiry,vol\n" + "".join(f"put,500,500,{expiry},0.2\n" for expiry in expiries)
    arguments = "--today", today, "--dividends", "dividends.csv", "--curve", "curve.csv"
    curve = "date,rate\n2027-01-11,0.01\n2027-02-01,0.09\n"
    rates = american.Curve.from_zero_rates(["2027-01-11", "2027-02-01"], [0.01, 0.09])
    quote = american.price(
        "put", 500, 500, expiries, rate=rates, vol=0.2, dividends=[("2027-01-15", 1.8)], today=today
    )
    assert price(book, *arguments, dividends="2027-01-15,1.8\n", curve=curve) == (
        pytest.approx(quote.price),
        "",
    )
    assert "expiry of today" in price(f"{HEADER}\nput,90,100,2027-01-08,0.06,0.2\n", "--today", today)[1]
