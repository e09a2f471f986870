"""The numeric arrays and the text of a MATLAB file, versions 5 to 7.

SciPy's reader trusts the type codes and sizes in the file, and a damaged one can crash the interpreter.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore.io._limits import MOST_ENTRIES, FileError, Unreadable, check_size

MATRIX, COMPRESSED = 14, 15
CELL_CLASS, STRUCT_CLASS, TEXT_CLASS, SPARSE_CLASS, NUMERIC_CLASSES = 1, 2, 4, 5, range(6, 16)
LOGICAL_FLAG, COMPLEX_FLAG = 0x200, 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
    14: "u1",
    16: "u1",
    17: "u2",
    18: "u4",
}
HEADER = 128


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, at)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, content[at + 4 : at + 4 + min(kind >> 16, 4)]
            at += 8
            continue
        if at + 8 + size > len(content):
            raise FileError("the file is cut short, or claims more data than it holds")
        yield kind, content[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == COMPRESSED else -size % 8)
    if at < len(content):
        raise FileError("the file is cut short")


def _inflate(body: memoryview, order: str) -> tuple[int, memoryview]:
    stream = zlib.decompressobj()
    kind, size = struct.unpack(order + "II", stream.decompress(body, 8))
    check_size("a variable", (), min(size // 4, MOST_ENTRIES + 1))
    inflated = stream.decompress(stream.unconsumed_tail, size + 8)
    if len(inflated) < size or not stream.eof:
        raise FileError("a compressed variable is damaged")
    return kind, memoryview(inflated)


def _text(shape: tuple[int, ...], codes: np.ndarray | None) -> np.ndarray | None:
    """A string for each row. Only ASCII is of use here, so that one code is one letter."""
    if codes is None or len(shape) != 2 or codes.size != shape[0] * shape[1] or not codes.size:
        return None
    letters = (
        np.where((codes > 0) & (codes < 128), codes, ord("?")).astype(np.uint8).reshape(shape, order="F")
    )
    return np.ascontiguousarray(letters).view(f"S{shape[1]}").ravel()


def _cell_of_text(members: Iterator[np.ndarray], order: str) -> np.ndarray | None:
    rows = []
    for member in members:
        value = _variable(member.data, order, is_member=True)[1] if member.size else None
        if not (isinstance(value, np.ndarray) and value.dtype.kind == "S"):
            return None
        rows += value.tolist()
    return np.array([b" ".join(rows)])


def _fields(parts: Iterator[np.ndarray], order: str) -> dict[str, Any]:
    length, names = int(next(parts)[0]), next(parts).tobytes()
    starts = range(0, len(names), max(length, 1))
    return {
        names[start : start + length].partition(b"\0")[0].decode("latin-1"): (
            _variable(member.data, order, is_member=True)[1] if member.size else None
        )
        for start, member in zip(starts, parts, strict=False)
    }


def _variable(body: memoryview, order: str, *, is_member: bool = False) -> tuple[str, Any]:
    """The name and the value: a dictionary for one structure, and None for other containers but of text."""
    parts = (np.frombuffer(data, order + _TYPES[code]) for code, data in _elements(body, order))
    flags = int(next(parts)[0])
    kind = flags & 0xFF
    if kind > max(NUMERIC_CLASSES):
        return "an object", None
    shape, name = tuple(next(parts).tolist()), next(parts).tobytes().decode("latin-1")
    if kind == TEXT_CLASS:
        return name, _text(shape, next(parts, None))
    if kind == CELL_CLASS and not is_member:
        return name, _cell_of_text(parts, order)
    if kind == STRUCT_CLASS and shape == (1, 1) and not is_member:
        return name, _fields(parts, order)
    if kind != SPARSE_CLASS and kind not in NUMERIC_CLASSES:
        return name, None
    if flags & COMPLEX_FLAG:
        return name, Unreadable("must be real, but is complex")
    if kind != SPARSE_CLASS:
        check_size(name, shape)
        return name, next(parts).astype(np.float64).reshape(shape, order="F")
    check_size(name, shape, 0)
    rows, starts = next(parts).astype(np.int64), next(parts).astype(np.int64)
    # MATLAB writes a logical array's values as bytes, under the type code of doubles.
    values = np.ones(rows.size) if flags & LOGICAL_FLAG else next(parts).astype(np.float64)
    return name, sp.csc_array((values[: starts[-1]], rows[: starts[-1]], starts), shape)


def read_mat(content: bytes) -> dict[str, Any]:
    order = {b"IM": "<", b"MI": ">"}.get(content[126:HEADER])
    if order is None or struct.unpack_from(order + "H", content, 124)[0] != 0x100:
        raise FileError("this is not a MATLAB file of version 5 to 7; save it with save('-v7', ...)")
    variables = {}
    for kind, body in _elements(memoryview(content)[HEADER:], order):
        kind, body = _inflate(body, order) if kind == COMPRESSED else (kind, body)
        if kind != MATRIX:
            raise FileError("the file is damaged: it holds something other than variables")
        name, value = _variable(body, order)
        variables[name] = value
    return _unpacked(variables)


def _unpacked(variables: dict[str, Any]) -> dict[str, Any]:
    """A lone structure's fields count as the variables. The SuiteSparse collection calls its matrix A."""
    values = list(variables.values())
    if len(values) != 1 or not isinstance(values[0], dict):
        return {name: None if isinstance(value, dict) else value for name, value in variables.items()}
    fields = values[0]
    if "A" in fields and "M" not in fields:
        return {"M": fields["A"]} | {name: fields[name] for name in ("q", "lower", "upper") if name in fields}
    return fields
