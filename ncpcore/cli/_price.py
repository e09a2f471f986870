"""Price a book of American options: adds price, delta, gamma and theta."""

import argparse
from typing import Any

from ncpcore import american
from ncpcore.cli import _books

ALWAYS = "price", "delta", "gamma", "theta"
ON_REQUEST = "vega", "rho", "vanna", "volga"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _books.add_arguments(parser, "kind, spot, strike, expiry, rate, vol")
    parser.add_argument(
        "--greeks", nargs="+", choices=ON_REQUEST, default=[], help="more columns, each for a change of 1.0"
    )


def run(options: argparse.Namespace) -> int:
    added = [*ALWAYS, *dict.fromkeys(options.greeks), *(["reason"] if options.on_error == "nan" else [])]

    def compute(**arguments: Any) -> list[Any]:
        quote = american.price(**arguments)
        return [getattr(quote, name) for name in added]

    return _books.run(options, ["vol"], added, compute)
