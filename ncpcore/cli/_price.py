"""Price a book of American options: adds price, delta, gamma and theta."""

import argparse
from typing import Any

from ncpcore import american
from ncpcore.cli import _books

ADDED = dict.fromkeys(("price", "delta", "gamma", "theta"), float)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _books.add_arguments(parser, "kind, spot, strike, expiry, rate, vol")


def run(options: argparse.Namespace) -> int:
    def compute(**arguments: Any) -> list[Any]:
        quote = american.price(**arguments)
        return [getattr(quote, name) for name in ADDED]

    return _books.run(options, "vol", ADDED, compute)
