"""The columns of a book, under their usual titles."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from ncpcore.io._layout import Layout, spelled
from ncpcore.io._reshapes import calls_beside_puts, with_terms_of_symbols

CONTRACT = ("kind", "spot", "strike", "expiry")
QUOTES = ("price", "bid", "ask")
NAMES = (*CONTRACT, "rate", "vol", "dividend_yield", *QUOTES, "underlying", "exercise")
# The first of these that a book has names its underlyings.
UNDERLYING = ("underlying", "ticker", "underlyingsymbol", "underlyingticker", "symbol")

_OWN = spelled(vol="volatility", dividend_yield="divyield dividendyield", expiry="expirydate")
VENDORS = spelled(
    kind="type optiontype opttype optionkind contracttype putcall callput "
    "putorcall callorput cp pc cpflag right",
    spot="underlyingprice underlyinglast underlyinglastprice underlyingclose underlyingmid undprice "
    "undpx stockprice spotprice",
    strike="strikeprice strikepx exerciseprice",
    expiry="expiration expirationdate expdate exp expires expiredate maturity maturitydate",
    rate="riskfreerate riskfree interestrate",
    vol="iv ivol impliedvol impliedvolatility implvol implvolatility",
    price="last lastprice lastsale ltp optionprice premium mid midprice mark close settle settlement",
    bid="bidprice bestbid",
    ask="askprice bestask offer bestoffer",
)
_LAST_RESORT = spelled(expiry="dte expirydays daystoexpiry daystoexpiration")


def book_layout(needs: Collection[str], chosen: Mapping[str, str]) -> Layout:
    """`needs` are the required columns."""
    for name in chosen.keys() - set(NAMES):
        raise ValueError(f"a book has no column {name}; its columns are {', '.join(NAMES)}")
    used = {*needs, "dividend_yield"}
    spellings = [
        {word: name for word, name in own.items() if name in used}
        for own in ({name: name for name in used} | _OWN, VENDORS, _LAST_RESORT)
    ]
    layout = Layout("a book", tuple(needs), spellings, numeric=used - {"kind"}, chosen=chosen)
    return replace(
        layout,
        reshapes=[
            lambda header, above, rows: (
                calls_beside_puts(header, above, rows) if "kind" in layout.lacking(header) else None
            ),
            lambda header, above, rows: with_terms_of_symbols(layout.lacking(header), header, rows),
        ],
    )
