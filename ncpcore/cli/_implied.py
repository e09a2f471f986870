"""Invert the prices of a book of American options: adds implied_vol, and the reason where there is none."""

import argparse
from typing import Any

from ncpcore import american
from ncpcore.cli import _books


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _books.add_arguments(parser, "kind, spot, strike, expiry, rate, price")


def run(options: argparse.Namespace) -> int:
    def compute(**arguments: Any) -> list[Any]:
        vols = american.implied_vol(**arguments)
        return [vols, vols.reason]

    return _books.run(options, "price", {"implied_vol": float, "reason": object}, compute)
