"""A product of cones, from the variables of a problem file."""

from typing import Any

import numpy as np

from ncpcore._support import validate
from ncpcore._support.types import Array
from ncpcore.cones import PSD, Cone, Free, Nonnegative, SecondOrder

CONE_NAMES = ("cone_kinds", "cone_sizes", "soc")
_KINDS = {"free": Free, "nonnegative": Nonnegative, "soc": SecondOrder, "psd": PSD}


def _words(kinds: Any) -> list[str]:
    """From an array of strings, or one string with spaces or commas between them."""
    array = np.asarray(kinds)
    if array.size and array.dtype.kind not in "US":
        raise ValueError(f"cone_kinds must be text, each of {', '.join(_KINDS)}")
    return " ".join(array.astype(str).ravel().tolist()).replace(",", " ").lower().split()


def read_cones(kinds: Any, sizes: Array | None, soc: Array | None) -> list[Cone]:
    if kinds is None and sizes is None:
        return [] if soc is None else [SecondOrder(validate.integer("soc", size, 1)) for size in soc.tolist()]
    if kinds is None or sizes is None:
        raise ValueError("cone_kinds and cone_sizes must be given together")
    if soc is not None and soc.size:
        raise ValueError("soc cannot be combined with cone_kinds; list those cones there")
    words = _words(kinds)
    if len(words) != sizes.size:
        raise ValueError(f"cone_kinds has {len(words)} entries, but cone_sizes has {sizes.size}")
    cones = []
    for k, (word, size) in enumerate(zip(words, sizes.tolist(), strict=True)):
        validate.choice(f"cone_kinds[{k}]", word, _KINDS)
        kind = _KINDS[word]
        cones.append(kind(validate.integer(f"cone_sizes[{k}]", size, kind._least)))
    return cones
