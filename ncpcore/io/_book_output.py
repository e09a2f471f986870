"""Writes columns as CSV in blocks, or as a workbook."""

import itertools
from collections.abc import Iterator

import numpy as np

from ncpcore._native.text import joined_numbers
from ncpcore.io._workbook import workbook_bytes
from ncpcore.io._writing import csv_text

ROWS_AT_A_TIME = 20_000


def _fields(column: np.ndarray) -> list[str]:
    cells = column.tolist()
    text = "".join(map(str, cells))
    if column.dtype.kind == "U" or (text.isalnum() and set(map(type, cells)) == {str}):
        return cells
    spelled = {cell: csv_text([[cell, ""]])[:-2] for cell in set(cells)}
    return list(map(spelled.__getitem__, cells))


def csv_blocks(header: list[str], columns: list[np.ndarray]) -> Iterator[bytes]:
    yield csv_text([header]).encode()
    for start in range(0, columns[0].size, ROWS_AT_A_TIME):
        parts: list[list[str]] = []
        for are_floats, run in itertools.groupby(columns, lambda column: column.dtype == np.float64):
            some = [column[start : start + ROWS_AT_A_TIME] for column in run]
            parts += [joined_numbers(np.column_stack(some))] if are_floats else map(_fields, some)
        yield ("\n".join(map(",".join, zip(*parts, strict=True))) + "\n").encode()


def as_workbook(header: list[str], columns: list[np.ndarray]) -> bytes:
    return workbook_bytes(
        itertools.chain([header], zip(*(column.tolist() for column in columns), strict=True))
    )
