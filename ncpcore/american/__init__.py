"""American options by LCP time stepping, and in flat markets by an integral equation.

>>> from ncpcore import american
>>> quote = american.price("put", 36, 40, 1.0, rate=0.06, vol=0.2)
>>> print(f"{quote.price:.3f} {quote.delta:.3f}")
4.487 -0.697
"""

from ncpcore.american._borrow import implied_yield
from ncpcore.american._contracts import Barrier
from ncpcore.american._implied import ImpliedVol, implied_vol
from ncpcore.american._models import Curve, Dividend, Heston, LocalVol, Merton
from ncpcore.american._quote import Boundary, Quote, Surface, price
from ncpcore.american._stepper import obstacle_steps

__all__ = [
    "Barrier",
    "Boundary",
    "Curve",
    "Dividend",
    "Heston",
    "ImpliedVol",
    "LocalVol",
    "Merton",
    "Quote",
    "Surface",
    "implied_vol",
    "implied_yield",
    "obstacle_steps",
    "price",
]
