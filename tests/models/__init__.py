"""Models from economics and engineering, for the tests and for bench/nonlinear.py.

Each is a function of a rough number of unknowns that returns a `Model`. They need only NumPy and SciPy, so
that a peer with an interpreter of its own can build them too.
"""

from models.economics import durable_good, plant_closure, zero_lower_bound
from models.lubrication import cavitation, line_contact, rough_contact
from models.meshes import filled_membrane, fracture, minimal_surface, p_laplacian, shallow_ice
from models.model import Model
from models.programs import nonconvex_box, support_vectors, trajectory_game

__all__ = [
    "Model",
    "cavitation",
    "durable_good",
    "filled_membrane",
    "fracture",
    "line_contact",
    "minimal_surface",
    "nonconvex_box",
    "p_laplacian",
    "plant_closure",
    "rough_contact",
    "shallow_ice",
    "support_vectors",
    "trajectory_game",
    "zero_lower_bound",
]
