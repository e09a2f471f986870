""".npy and .npz files, with their headers checked before anything is allocated."""

import io
import math
import zipfile
from typing import IO, Any

import numpy as np
import scipy.sparse as sp
from numpy.lib import format as npy

from ncpcore.io._limits import FREE_BYTES, LARGEST_EXPANSION, FileError, Unreadable, check_size


def read_npy(file: IO[bytes], length: int, label: str = "the header") -> np.ndarray | Unreadable:
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Unreadable(
            "holds pickled objects, which are never loaded; store a sparse M with scipy.sparse.save_npz"
        )
    check_size(label, shape)
    if math.prod(shape) * dtype.itemsize > length:
        raise FileError(f"{label} claims the shape {shape}, which is more than the file holds")
    file.seek(0)
    return npy.read_array(file, allow_pickle=False)


def read_npz(content: bytes) -> dict[str, Any]:
    """The arrays by name. The parts of a sparse matrix, bare or with the prefix "M_", become "M"."""
    arrays: dict[str, Any] = {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if member.file_size > FREE_BYTES + LARGEST_EXPANSION * len(content):
                raise FileError(f"{name} claims {member.file_size} bytes, which is more than the file holds")
            with archive.open(member) as file:
                arrays[name] = read_npy(file, member.file_size, name)
    for prefix in ("M_", ""):
        if prefix + "data" in arrays and "M" not in arrays:
            names = (
                "data",
                "indices",
                "indptr",
                "row",
                "col",
                "coords",
                "offsets",
                "shape",
                "format",
                "_is_array",
            )
            arrays["M"] = _sparse(
                {name: arrays.pop(prefix + name) for name in names if prefix + name in arrays}
            )
    return arrays


def _sparse(parts: dict[str, Any]) -> Any:
    for name, part in parts.items():
        if isinstance(part, Unreadable):
            raise FileError(f"the sparse matrix's {name} {part.cause}")
    layout = np.asarray(parts.get("format", "csr" if "indptr" in parts else "coo")).astype(str).item()
    if "coords" in parts:
        parts["row"], parts["col"] = parts["coords"]
    needed = {"coo": ("row", "col"), "dia": ("offsets",)}.get(layout, ("indices", "indptr"))
    if layout not in ("csr", "csc", "bsr", "coo", "dia") or any(
        name not in parts for name in (*needed, "shape")
    ):
        raise FileError(f"the sparse matrix needs the arrays data, {', '.join(needed)} and shape")
    if any(parts[name].dtype.kind not in "iu" for name in (*needed, "shape")):
        raise FileError("the sparse matrix's index arrays must hold integers")
    shape, places = tuple(parts["shape"].tolist()), tuple(parts[name] for name in needed)
    check_size("the sparse matrix", shape, parts["data"].size)
    return getattr(sp, f"{layout}_array")(
        (parts["data"], places) if layout == "coo" else (parts["data"], *places), shape=shape
    )
