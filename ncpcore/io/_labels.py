"""Brings labelled matrices and vectors into one order."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ncpcore._support.types import Indices
from ncpcore.io._csv import Table
from ncpcore.io._limits import FileError

Labels = Sequence[Any]


def _is_mere_count(labels: Labels) -> bool:
    return isinstance(labels, range) or all(label == str(k) for k, label in enumerate(labels))


def _order(name: str, labels: Labels, other: str, wanted: Labels) -> Indices | None:
    """Where each wanted label is; None if the two have different labels."""
    labels, wanted = list(map(str, labels)), list(map(str, wanted))
    if labels == wanted:
        return np.arange(len(labels))
    places = {label: k for k, label in enumerate(labels)}
    if places.keys() != set(wanted):
        return None
    if len(places) < len(labels) or len(labels) != len(wanted):
        twice = next(label for label in labels + wanted if labels.count(label) > 1 or wanted.count(label) > 1)
        raise FileError(f"{name} cannot be matched with {other}, since the label {twice!r} appears twice")
    return np.array([places[label] for label in wanted])


def _aligned_vector(name: str, table: Table, guides: list[tuple[str, Labels]]) -> np.ndarray:
    values, labels = table.values.ravel(), table.vector_labels
    guides = [(other, wanted) for other, wanted in guides if len(wanted) == values.size]
    if labels is None:
        return values
    for other, wanted in guides:
        if (order := _order(name, labels, other, wanted)) is not None:
            return values[order]
    named = [(other, wanted) for other, wanted in guides if not _is_mere_count(wanted)]
    if named and not _is_mere_count(labels):
        (other, wanted), known = named[0], set(named[0][1])
        lone = next((label for label in labels if label not in known), None) or min(known - set(labels))
        raise FileError(
            f"{name} and {other} have different labels, such as {lone!r}; --by-position ignores labels"
        )
    if not guides and not _is_mere_count(labels) and set(labels) == set(map(str, range(len(labels)))):
        warnings.warn(
            f"{name} has row numbers out of order, but M has no labels; it is taken by position", stacklevel=2
        )
    return values


def aligned(found: dict[str, Any], by_position: bool) -> dict[str, Any]:
    """Plain arrays, in the order of M's rows. Where M has no labels, the first vector with some leads."""
    plain = {name: value.values if isinstance(value, Table) else value for name, value in found.items()}
    if by_position:
        return plain
    rows, columns = (found["M"].rows, found["M"].columns) if isinstance(found["M"], Table) else (None, None)
    order = None if rows is None or columns is None else _order("M's columns", columns, "its rows", rows)
    if order is not None:
        plain["M"], columns = plain["M"][:, order], None
    axes = [("M's rows", rows), ("M's columns", columns)]
    guides = [(name, labels) for name, labels in axes if labels is not None]
    for name in ("q", "lower", "upper"):
        table = found.get(name)
        if isinstance(table, Table) and table.values.size > 1 and 1 in table.values.shape:
            plain[name] = _aligned_vector(name, table, guides if name == "q" else guides[::-1])
            if not guides and table.vector_labels is not None and name == "q":
                guides = [(name, table.vector_labels)]
    return plain
