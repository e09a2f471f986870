"""Many small problems of one size, given and answered as arrays."""

from ncpcore._stacks.linear import solve_lcps
from ncpcore._stacks.nonlinear import solve_ncps

__all__ = ["solve_lcps", "solve_ncps"]
