"""Algebraic models, as Pyomo and .nl files state them: conditions on an expression graph.

`model` is what a door fills in. `squaring` sets aside what fixed variables leave over, `system` and
`matching` pair the rest with the unknowns, `solving` runs the solver, and `audit` checks its answer.
"""
