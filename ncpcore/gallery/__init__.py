"""Test problems. Each function returns an `Example`: the problem, its starts, its source and known solutions.

>>> import ncpcore as nc
>>> example = nc.gallery.josephy()
>>> nc.solve(example.problem, example.x0).x.round(4).tolist()
[1.2247, 0.0, 0.0, 0.5]
"""

from typing import Any

from ncpcore._support import validate
from ncpcore.gallery._applications import nearest_correlation, traffic
from ncpcore.gallery._cones import long_cone, lovasz_theta, pile
from ncpcore.gallery._example import Example
from ncpcore.gallery._grids import (
    anisotropic,
    bratu,
    control,
    convection,
    jumping,
    obstacle,
    obstacle3d,
    plate,
    reaction,
    string,
    torsion,
)
from ncpcore.gallery._meshes import elastic_contact, random_graph, unstructured
from ncpcore.gallery._networks import dispatch, market, roads
from ncpcore.gallery._papers import li_che, outrata_zowe, pan_chen
from ncpcore.gallery._programs import portfolio, random_kkt
from ncpcore.gallery._small import (
    bertsekas,
    billups,
    colville,
    josephy,
    kojshin,
    mathiesen,
    munson1,
    nash,
    scarf,
)
from ncpcore.gallery._solids import deblur, grains, solid

__all__ = [
    "Example",
    "anisotropic",
    "bertsekas",
    "billups",
    "bratu",
    "colville",
    "control",
    "convection",
    "deblur",
    "dispatch",
    "elastic_contact",
    "get",
    "grains",
    "josephy",
    "jumping",
    "kojshin",
    "li_che",
    "long_cone",
    "lovasz_theta",
    "market",
    "mathiesen",
    "munson1",
    "names",
    "nash",
    "nearest_correlation",
    "obstacle",
    "obstacle3d",
    "outrata_zowe",
    "pan_chen",
    "pile",
    "plate",
    "portfolio",
    "random_graph",
    "random_kkt",
    "reaction",
    "roads",
    "scarf",
    "solid",
    "string",
    "torsion",
    "traffic",
    "unstructured",
]


def names() -> list[str]:
    """The names of all the problems."""
    return [name for name in __all__ if name not in ("Example", "get", "names")]


def get(name: str, *arguments: Any, **options: Any) -> Example:
    """The problem of that name, built with the given arguments."""
    validate.choice("the problem's name", name, names())
    return globals()[name](*arguments, **options)
