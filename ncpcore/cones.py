"""Cones for the `cone=` argument of `LCP` and `NCP`. A list of cones is their product.

>>> project([Nonnegative(1), SecondOrder(2)], [-1, 0, 2]).tolist()
[0.0, 1.0, 1.0]
"""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from ncpcore._sets.cone import Cone, Free, Nonnegative
from ncpcore._sets.product import Cones, as_product
from ncpcore._sets.second_order import SecondOrder
from ncpcore._sets.semidefinite import PSD, smat, svec
from ncpcore._support import validate
from ncpcore._support.types import Array

__all__ = ["PSD", "Cone", "Free", "Nonnegative", "SecondOrder", "project", "smat", "svec"]


def project(cone: Cone | Sequence[Cone], x: ArrayLike) -> Array:
    """The nearest point to x in a cone or a product of cones."""
    product = Cones(as_product(cone))
    return product.project(validate.as_vector("x", x, product.n))


# Pickles name this module, which stays where it is.
for _name in __all__:
    globals()[_name].__module__ = __name__
