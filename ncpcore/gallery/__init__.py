"""Test problems. Each function returns an `Example`: the problem, its starts, its source and known solutions.

>>> import ncpcore as nc
>>> example = nc.gallery.josephy()
>>> nc.solve(example.problem, example.x0).x.round(4).tolist()
[1.2247, 0.0, 0.0, 0.5]
"""

from typing import Any

from ncpcore._support import validate
from ncpcore.gallery._applications import nearest_correlation, traffic
from ncpcore.gallery._classical import ahn, cycle, explcp, fathi, harker_pang, hs34, hs66, murty, watson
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
from ncpcore.gallery._lubrication import ehl_kost
from ncpcore.gallery._meshes import elastic_contact, random_graph, unstructured
from ncpcore.gallery._networks import dispatch, market, roads
from ncpcore.gallery._papers import li_che, outrata_zowe, pan_chen
from ncpcore.gallery._programs import portfolio, random_kkt
from ncpcore.gallery._small import (
    bertsekas,
    billups,
    colville,
    gafni,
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
    "ahn",
    "anisotropic",
    "bertsekas",
    "billups",
    "bratu",
    "collection",
    "collections",
    "colville",
    "control",
    "convection",
    "cycle",
    "deblur",
    "dispatch",
    "ehl_kost",
    "elastic_contact",
    "explcp",
    "fathi",
    "gafni",
    "get",
    "grains",
    "harker_pang",
    "hs34",
    "hs66",
    "josephy",
    "jumping",
    "kojshin",
    "li_che",
    "long_cone",
    "lovasz_theta",
    "market",
    "mathiesen",
    "munson1",
    "murty",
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
    "watson",
]

_COLLECTIONS = {
    "mcplib": "bertsekas billups cycle ehl_kost explcp gafni josephy kojshin munson1 nash obstacle",
    "chen_gao_pan": "bertsekas cycle explcp gafni josephy kojshin nash",
    "classical": "ahn fathi harker_pang hs34 hs66 murty watson",
    "economies": "colville mathiesen nash scarf traffic",
    "meshes": "anisotropic bratu convection elastic_contact jumping obstacle obstacle3d plate reaction solid "
    "string torsion unstructured",
    "saddles": "control dispatch market portfolio random_kkt roads",
    "cones": "long_cone lovasz_theta nearest_correlation pan_chen pile",
    "generalized": "li_che outrata_zowe",
}


def collections() -> list[str]:
    """The names of the collections."""
    return list(_COLLECTIONS)


def names(collection: str | None = None) -> list[str]:
    """The names of all the problems, or of those in one collection."""
    if collection is not None:
        validate.choice("collection", collection, collections())
        return _COLLECTIONS[collection].split()
    return [name for name in __all__ if name not in ("Example", "collection", "collections", "get", "names")]


def get(name: str, *arguments: Any, **options: Any) -> Example:
    """The problem of that name, built with the given arguments."""
    validate.choice("the problem's name", name, names())
    return globals()[name](*arguments, **options)


def collection(name: str) -> list[Example]:
    """The problems of one collection, at their default sizes."""
    return [get(own) for own in names(name)]
