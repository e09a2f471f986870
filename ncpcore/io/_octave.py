"""Octave's own text format, which its `save` writes by default."""

import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from ncpcore.io._limits import FileError, check_size

_VARIABLE = re.compile(r"^[#%] name: *(\S+) *\n[#%] type: *(?:global )?(.+?) *$", re.MULTILINE)
_FIELD = re.compile(r"^[#%] *(\w+): *(\d+) *$", re.MULTILINE)
_NUMERIC = re.compile(r"(float |sparse )?(bool|scalar|(bool |diagonal )?matrix)")
_TEXT = ("string", "sq_string")
_CONTAINERS = ("cell", "struct", "scalar struct")


def is_octave(text: str) -> bool:
    return _VARIABLE.search(text, 0, 2000) is not None


def read_octave(text: str) -> dict[str, Any]:
    """The variables by name; None for one that is neither a real array nor text."""
    headers = list(_VARIABLE.finditer(text))
    variables: dict[str, Any] = {}
    words: list[str] = []
    for header, end in zip(headers, [*(later.start() for later in headers[1:]), len(text)], strict=True):
        name, kind = header.groups()
        body = text[header.end() : end]
        if (name.lower(), kind) == ("cone_kinds", "cell"):
            words = variables[name] = []
        elif kind in _CONTAINERS:  # its members would pass for variables
            raise FileError(f"{name} is an Octave {kind}; save the arrays themselves")
        elif kind in _TEXT and name == "<cell-element>":
            words += _without_comments(body).split()
        elif kind in _TEXT and name.lower() == "cone_kinds":
            variables[name] = _without_comments(body).split()
        else:
            variables[name] = _array(name, kind, body) if _NUMERIC.fullmatch(kind) else None
    return variables


def _without_comments(body: str) -> str:
    return re.sub(r"(?m)^[#%].*", "", body)


def _array(name: str, kind: str, body: str) -> Any:
    fields = {key: int(value) for key, value in _FIELD.findall(body)}
    try:
        numbers = np.array(_without_comments(body).split(), np.float64)
    except ValueError as error:
        raise FileError(f"{name}: {error}") from None
    if "ndims" in fields:
        if fields["ndims"] != 2 or numbers.size < 2:
            raise FileError(f"{name} must be a matrix, but has {fields['ndims']} dimensions")
        shape, numbers, order = (int(numbers[0]), int(numbers[1])), numbers[2:], "F"
    else:
        shape, order = (fields.get("rows", 1), fields.get("columns", 1)), "C"
    is_sparse, is_diagonal = "sparse" in kind, "diagonal" in kind
    promised = 3 * fields.get("nnz", 0) if is_sparse else min(shape) if is_diagonal else shape[0] * shape[1]
    check_size(name, shape, promised)
    if numbers.size != promised:
        raise FileError(f"{name} promises {promised} numbers, but {numbers.size} follow")
    if is_diagonal:
        return sp.diags_array(numbers, shape=shape)
    if not is_sparse:
        return numbers.reshape(shape, order=order)  # type: ignore[call-overload]
    places, values = numbers.reshape(-1, 3)[:, :2], numbers[2::3]
    if not np.all((places == np.round(places)) & (places >= 1) & (places <= shape)):
        raise FileError(f"{name} has an entry outside its {shape[0]} rows and {shape[1]} columns")
    return sp.coo_array((values, tuple(places.T.astype(np.int64) - 1)), shape)
