"""Invert the prices of a book of American options: adds implied_vol, and the reason where there is none."""

import argparse
from typing import Any

from ncpcore import american
from ncpcore.cli import _books

# What each column of quotes adds.
ADDED = {
    "price": ("implied_vol", "reason"),
    "bid": ("bid_vol", "bid_reason"),
    "ask": ("ask_vol", "ask_reason"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _books.add_arguments(parser, "kind, spot, strike, expiry, rate, price")
    parser.add_argument(
        "--quotes", nargs="+", choices=ADDED, default=["price"], help="the columns to invert; default: price"
    )


def run(options: argparse.Namespace) -> int:
    quotes = list(dict.fromkeys(options.quotes))

    def compute(**arguments: Any) -> list[Any]:
        prices = [arguments.pop(name) for name in quotes]
        found = [american.implied_vol(price=own, **arguments) for own in prices]
        return [column for vols in found for column in (vols, vols.reason)]

    return _books.run(options, quotes, [name for quote in quotes for name in ADDED[quote]], compute)
