"""Reads an LCP from files, and writes a result."""

import io
import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ncpcore._native.text import joined_numbers
from ncpcore._support import matrices, validate
from ncpcore._support.deadline import OutOfTime
from ncpcore._support.writing import write_whole
from ncpcore.io import _text
from ncpcore.io._clean import read_clean_csv, read_clean_market
from ncpcore.io._cones import CONE_NAMES, read_cones
from ncpcore.io._csv import LABELS, Table, read_csv
from ncpcore.io._labels import aligned
from ncpcore.io._limits import FileError, Unreadable, check_backed, naming
from ncpcore.io._matlab import read_mat
from ncpcore.io._matrix_market import read_matrix_market
from ncpcore.io._numpy_files import read_npy, read_npz
from ncpcore.io._octave import is_octave, read_octave
from ncpcore.io._sources import Source
from ncpcore.problems import LCP
from ncpcore.result import Result

FilePath = str | PathLike[str]

ORDER = ("M", "q", "lower", "upper")
_NAMES = {name.lower(): name for name in (*ORDER, *CONE_NAMES)} | {"lb": "lower", "ub": "upper"}
OUTPUT_SUFFIXES = (".csv", ".npy", ".mat")


def _contents(
    path: Path, encoding: str | None, decimal: str | None, labels: str | None, length: int | None
) -> Any:
    """One array or table, or a dictionary of arrays."""
    with naming(path):
        source = Source(path)
        try:
            return _read(source, encoding, decimal, labels, length)
        except (FileError, MemoryError, OutOfTime):
            raise
        except Exception as error:  # zip, zlib, struct and NumPy each have their own ways to fail on damage
            kind = source.suffix or "text"
            raise FileError(
                f"the file is damaged, or not a {kind} file ({type(error).__name__}: {error})"
            ) from None


def _read(
    source: Source, encoding: str | None, decimal: str | None, labels: str | None, length: int | None
) -> Any:
    """The format is told by the content, failing that by the suffix."""
    head, suffix = source.head(16), source.suffix
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        content = source.whole()
        return read_npy(io.BytesIO(content), len(content))
    if suffix == ".npz":
        return read_npz(source.whole())
    if head.startswith(b"MATLAB ") or (suffix == ".mat" and not head.startswith((b"# ", b"% "))):
        return read_mat(source.whole())
    if encoding is None and (matrix := read_clean_market(source)) is not None:
        return matrix
    may_be_clean = encoding is None and decimal != "," and suffix != ".mtx"
    if may_be_clean and (table := read_clean_csv(source, length)) is not None:
        return table
    text = _text.decode(source.whole(), encoding)
    if is_octave(text):
        return read_octave(text)
    if suffix == ".mtx" or re.match(r"\s*%%?MatrixMarket", text, re.IGNORECASE):
        return read_matrix_market(text)
    return read_csv(text, decimal, length, labels)


def _usable(path: Path, name: str, value: Any) -> Any:
    is_for_text = name.lower() == "cone_kinds"
    if isinstance(value, Unreadable):
        raise FileError(f"{path}: {name} {value.cause}")
    if value is None or (_is_text(value) and not is_for_text):
        raise FileError(f"{path}: {name} must be {'text' if is_for_text else 'a numeric array'}")
    return value


def _is_text(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "US"


def _named(path: Path, variables: dict[str, Any]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    # The exact names go first, since a file may hold both M and a count m.
    for key in sorted(variables, key=lambda key: key not in _NAMES.values()):
        name = _NAMES.get(key.lower())
        if name is None or name in found:
            warnings.warn(f"{path}: the variable {key!r} is not used", stacklevel=3)
        else:
            found[name] = _usable(path, key, variables[key])
    return found


def _role(path: Path, variable: str | None, flag: str | None, found: dict[str, Any]) -> str:
    """What a file's one array is: told by a flag, else by its variable's name, else by its place."""
    named = _NAMES.get((variable or "").lower())
    if named == "M" and "M" in found:  # any sparse array in an .npz has this name
        named = None
    if named and not flag:
        if named in found:
            raise FileError(f"{path} holds {variable}, but an earlier file has already given {named}")
        return named
    role = flag or next((name for name in ORDER if name not in found), None)
    if role is None:
        raise FileError(f"{path} is one file too many; the order is {', '.join(ORDER)}")
    hint = named or _NAMES.get(path.stem.lower())
    is_unconfirmed = hint is None and variable is not None and not flag
    if role in ("lower", "upper") and (hint not in (None, role) or is_unconfirmed):
        reason = f"--{flag} says" if flag else "by its place; --lower and --upper say which is which"
        warnings.warn(f"{path} is read as {role}, {'as ' if flag else ''}{reason}", stacklevel=3)
    return role


def _labels_taken(matrix: Any, path: Path | None) -> str:
    """One bad cell in M's corner makes labels of a row and a column, and the fault then shows elsewhere."""
    if not isinstance(matrix, Table) or matrix.rows is None or matrix.columns is None:
        return ""
    height, width = matrix.values.shape
    return f" (M is read as {height} x {width}, with the first row and column of {path} as labels)"


def read_problem(
    *paths: FilePath,
    lower: FilePath | None = None,
    upper: FilePath | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    labels: str | None = None,
    by_position: bool = False,
) -> LCP:
    """Read an LCP from one .mat or .npz file, or from files with M, q, lower and upper in that order.

    One file holds `M`, `q` and optionally `lower` and `upper`; or `cone_kinds` and `cone_sizes`; or `soc`,
    the sizes of second-order cones.
    Single arrays come as Matrix Market, .npy, CSV, or .npz from `scipy.sparse.save_npz`. Octave's text
    format serves for either. A variable with one of those names is taken by its name, whatever its place.
    Labelled CSV files are matched by their labels, unless `by_position`. Where it is unclear whether numbers
    are labels, `labels` says so: "rows", "columns" or "both".
    """
    validate.choice("labels", labels, [None, *LABELS])
    found: dict[str, Any] = {}
    files = [(Path(path), None) for path in paths] + [
        (Path(path), name) for path, name in ((lower, "lower"), (upper, "upper")) if path
    ]
    matrix_path = None
    for path, role in files:
        matrix: Any = found.get("M")
        shape = np.shape(matrix.values if isinstance(matrix, Table) else matrix)
        try:
            contents = _contents(path, encoding, decimal, labels, shape[0] if shape else None)
        except FileError as error:
            raise FileError(f"{error}{_labels_taken(matrix, matrix_path)}") from None
        matrix_path = path if matrix is None else matrix_path
        if not isinstance(contents, dict):
            found[_role(path, None, role, found)] = _usable(path, "the array", contents)
        elif len(contents) == 1 and len(files) > 1:
            [(variable, value)] = contents.items()
            found[_role(path, variable, role, found)] = _usable(path, variable, value)
        else:
            named = _named(path, contents)
            if role and role not in named:
                raise FileError(f"{path} holds several variables, and none is named {role}")
            for name in sorted(named.keys() & found.keys() - {role}):
                warnings.warn(f"{path}: its {name} replaces that of an earlier file", stacklevel=2)
            found |= named
    label = ", ".join(str(path) for path, _ in files)
    if missing := [name for name in ORDER[:2] if name not in found]:
        raise FileError(
            f"{label}: {' and '.join(missing)} not found; give one .mat or .npz file with both, "
            "or a file for each"
        )
    try:
        arrays = aligned(found, by_position)
        check_backed(arrays)
        return _problem(arrays)
    except (TypeError, ValueError) as error:
        raise FileError(f"{label}: {error}{_labels_taken(found['M'], matrix_path)}") from None


def _problem(found: dict[str, Any]) -> LCP:
    vectors: dict[str, Any] = {}
    for name, value in found.items():
        if name not in ("M", "cone_kinds"):
            vectors[name] = validate.as_vector(
                name, matrices.as_matrix(name, value, finite=False) if hasattr(value, "tocsr") else value
            )
    q = vectors.pop("q")
    if np.ndim(found["M"]) == 2 and found["M"].shape != (q.size, q.size):
        raise ValueError(f"M has shape {found['M'].shape}, but q has {q.size} entries")
    options = {
        name: vector[0] if vector.size == 1 else vector
        for name, vector in vectors.items()
        if vector.size and name not in CONE_NAMES
    }
    cones = read_cones(found.get("cone_kinds"), vectors.get("cone_sizes"), vectors.get("soc"))
    return LCP(found["M"], q, cone=cones or None, **options)


def check_output(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in OUTPUT_SUFFIXES:
        raise FileError(f"{path}: the output's name must end in {', '.join(OUTPUT_SUFFIXES)}")
    return suffix


def write_result(path: FilePath, result: Result) -> None:
    """Write x as .csv, one number a line, or .npy; or x, fun, residual and status as .mat."""
    suffix, content = check_output(path), io.BytesIO()
    if suffix == ".csv":
        content.write("\n".join([*joined_numbers(np.ascontiguousarray(result.x)[:, None]), ""]).encode())
    elif suffix == ".npy":
        np.save(content, result.x)
    else:
        fields = {"x": result.x, "fun": result.fun, "residual": result.residual, "status": result.status.name}
        scipy.io.savemat(content, fields, oned_as="column")
    write_whole(path, content.getvalue())
