"""Books, dividends and curves under vendors' titles and in their shapes."""

import csv
import io
from datetime import date
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from ncpcore import american
from ncpcore.cli import main
from ncpcore.io import read_book

TODAY, EXPIRY = date(2027, 1, 4), date(2027, 12, 17)
BOOK = "kind,spot,strike,expiry,rate,vol\nput,100,100,2027-12-17,0.04,0.25\n"
CHAIN = "Contract,Type,Expiration,Strike,Last,Bid,Ask,Underlying_Price\nA,put,2027-12-17,100,8.1,8,8.2,100\n"


def price(kind="put", strike=100, **more):
    terms = {"rate": 0.04, "vol": 0.25, "today": TODAY} | more
    return pytest.approx(american.price(kind, 100, strike, EXPIRY, **terms).price, abs=1e-9)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Gives the output by column, and the messages. Other keywords are files for their flags."""
    monkeypatch.chdir(tmp_path)

    def run(command, book, *flags, **files):
        for name, text in (files | {"book": book}).items():
            Path(name).write_bytes(text.encode() if isinstance(text, str) else text)
        flags += tuple(f"--{name}={name}" for name in files)
        status = main([command, "book", "--today", str(TODAY), *flags])
        out, err = capsys.readouterr()
        assert (status == 0) == bool(out)
        return {own[0]: list(own[1:]) for own in zip(*csv.reader(io.StringIO(out)), strict=True)}, err

    return run


def numbers(cells):
    return [float(cell) for cell in cells]


def test_usual_synonyms_and_a_rate_for_all_rows(run):
    assert "lacks the column rate" in (refusal := run("implied", CHAIN)[1]) and "--rate" in refusal
    table, messages = run("implied", CHAIN, "--rate", "4%", "--quotes", "price", "bid")
    assert (price(vol=float(table["implied_vol"][0])).expected, messages) == (
        pytest.approx(8.1, abs=1e-3),
        "",
    )
    assert price(vol=float(table["bid_vol"][0])).expected == pytest.approx(8, abs=1e-3)


def test_two_columns_that_could_be_meant(run):
    chain = CHAIN.replace("Bid", "Mark")
    assert "as 'Last' and 'Mark'; choose one" in run("implied", chain, "--rate=0.04")[1]
    table, messages = run("implied", chain, "--rate=0.04", "--column", "price=mark")
    assert (table["price"], table["Last"], messages) == (["8.0"], ["8.1"], "")
    assert "'Last' is copied but not used" in run("implied", CHAIN.replace("Bid", "Price"), "--rate=0.04")[1]


def test_any_title_can_be_chosen(run):
    book = "Side,S,K,Days left,Vol,Fair vol,q,How\nP,100,100,347,12,25%,0.01,E\n"
    names = (
        "kind=Side",
        "spot=S",
        "strike=K",
        "expiry=Days left",
        "vol=Fair vol",
        "dividend_yield=q",
        "exercise=How",
    )
    table, messages = run("price", book, "--rate=0.04", *(f"--column={name}" for name in names))
    assert float(table["price"][0]) == price(dividend_yield=0.01, exercise="european")
    assert (table["input_Vol"], messages) == (["12"], "")
    own = read_book("book", columns=dict(name.split("=") for name in names), rate=0.04)
    assert american.price(**own.arguments).price[0] == pytest.approx(float(table["price"][0]))


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--column=spot=Und"], "lacks the column 'Und'"),
        (["--column=sopt=spot"], "no column sopt"),
        (["--column=curve.amount=x"], "knows no curve.amount"),
        (["--column=spot=strike", "--column=strike=strike"], "contradicts"),
        (["--spot=-1"], "spot must"),
        (["--spot=90"], "'spot' is copied but not used"),
        (["--spot=0.1"], "thousandths"),
    ],
)
def test_flags_that_do_not_fit(run, flags, words):
    assert words in run("price", BOOK, *flags)[1]


def test_one_spot_does_not_serve_several_underlyings(run):
    book = "ticker,type,strike,dte,iv\nA,c,100,30,0.2\nB,c,50,30,0.2\n"
    assert "several underlyings" in run("price", book, "--spot=100", "--rate=0")[1]


SIDE_BY_SIDE = {
    "an exchange's": 'Example Inc,Last: 100\n"Date: January 4, 2027",Bid: 99.9\n'
    "Expiration Date,Calls,Last Sale,Volume,IV,Strike,Puts,Last Sale,Volume,IV\n"
    "Fri Dec 17 2027,X1,9,3,0.3,95,X2,6,0,0.25\nFri Dec 17 2027,,,,,100,X4,8,1,0.25\n",
    "puts first": ",Puts,,,Calls,\nExpiry,Bid,IV,Strike,BID,iv\n"
    "2027-12-17,6,25%,95,9,30%\n2027-12-17,8,25%,100,-,-\n",
    "prefixes": "[EXPIRE_DATE],[C_IV],[STRIKE],[P_IV]\n2027-12-17,0.3,95,0.25\n2027-12-17,,100,0.25\n",
    "words": "Expiry,Strike,Put IV,Call IV\n2027-12-17,95,0.25,0.3\n2027-12-17,100,0.25\n",
}


@pytest.mark.parametrize("layout", SIDE_BY_SIDE)
@pytest.mark.parametrize("as_workbook", [False, True])
def test_calls_and_puts_side_by_side(run, layout, as_workbook):
    content = SIDE_BY_SIDE[layout]
    if as_workbook:
        workbook = openpyxl.Workbook()
        for row in csv.reader(io.StringIO(content)):
            workbook.active.append(row)
        workbook.save(file := io.BytesIO())
        content = file.getvalue()
    table, messages = run("price", content, "--spot=100", "--rate=0.04")
    found = dict(
        zip(zip(table["kind"], numbers(table["strike"]), strict=True), numbers(table["price"]), strict=True)
    )
    expected = {
        ("call", 95): price("call", 95, vol=0.3),
        ("put", 95): price(strike=95),
        ("put", 100): price(),
    }
    assert (found, messages) == (expected, "")


def test_sides_without_a_word_draw_a_warning(run):
    table, messages = run("price", "Expiry,IV,Strike,IV\n1,0.2,100,0.3\n", "--spot=100", "--rate=0")
    assert (table["kind"], table["vol"], "from the left" in messages) == (
        ["call", "put"],
        ["0.2", "0.3"],
        True,
    )


def test_the_kind_and_the_expiry_from_a_contracts_symbol(run):
    book = "contractSymbol,strike,lastPrice,impliedVolatility\nXYZ271217P00100000,100,8,0.25\n"
    assert numbers(run("price", book, "--spot=100", "--rate=0.04")[0]["price"]) == [price()]
    assert (
        "line 2: there is no column kind" in run("price", book.replace("P0", "0"), "--spot=1", "--rate=0")[1]
    )


@pytest.mark.parametrize(
    "dividends",
    [
        "Ex/EFF Date,Type,Cash Amount,Payment Date\n"
        "08/09/2027,Cash,$0.50,08/23/2027\n05/10/2027,Cash,$0.50,\n",
        "Date,Close,Dividends,Stock Splits\n2027-01-04 00:00:00-05:00,99,0.0,0\n"
        "2027-05-10 00:00:00-04:00,98,0.5,0\n2027-05-11 00:00:00-04:00,98,0,0\n2027-08-09,97,0.5,0\n",
    ],
)
def test_dividends(run, dividends):
    table, messages = run("price", BOOK, dividends=dividends)
    assert (numbers(table["price"]), messages) == ([pytest.approx(8.5381, abs=1e-4)], "")


def test_a_column_of_another_file_can_be_chosen(run):
    dividends = "Date,Ex-Date,Amount\n2027-04-01,2027-05-10,2\n"
    assert "--column 'dividends.date=Date'" in run("price", BOOK, dividends=dividends)[1]
    table, _ = run("price", BOOK, "--column=dividends.date=Ex-Date", dividends=dividends)
    assert numbers(table["price"]) == [price(dividends=[(date(2027, 5, 10), 2)])]


@pytest.mark.parametrize(
    ("curve", "words"),
    [
        ("Pillar,Zero Rate\n3M,0.05\n1Y,0.04\n", ""),
        ("3M,1Y\n0.05,0.04\n", ""),
        ("Date,3 Mo,6 Mo,1 Yr\n01/05/2027,1,1,1\n01/04/2027,5,,4.00\n12/31/2026,2,2,2\n", "in percent"),
        ("Date,3M,1Y\n2026-12-30,1%,1%\n2026-12-31,5%,4%\n", "that of 2026-12-31 is used"),
    ],
)
def test_curves(run, curve, words):
    table, messages = run("price", BOOK.replace("rate", "note"), curve=curve)
    rates = american.Curve.from_zero_rates(np.array([90, 365]) / 365, [0.05, 0.04])
    assert numbers(table["price"]) == [price(rate=rates)]
    assert words in messages and bool(words) == bool(messages)
    assert run("price", BOOK.replace("rate", "note"), "--c", "curve")[0] == table


def test_curves_of_which_none_is_todays(run):
    assert "after today" in run("price", BOOK, curve="Date,3M,1Y\n2028-01-01,0,0\n2028-01-02,0,0\n")[1]
    assert "2 curves" in run("price", BOOK, curve="Name,3M,1Y\nA,0,0\nB,0,0\n")[1]
