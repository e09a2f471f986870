"""Quadratic and cone programs, solved through their optimality conditions."""

from ncpcore._programs.qp import solve_qp

__all__ = ["solve_qp"]
