"""Jacobians from values of F alone."""
