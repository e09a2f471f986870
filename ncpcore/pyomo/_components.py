"""Refuses a model that holds anything that would otherwise be ignored."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import is_fixed
from pyomo.mpec import Complementarity

# What is solved, and what states no condition by itself. By name, so that no optional package is imported.
UNDERSTOOD = {"Block", "Complementarity", "Constraint", "Var"} | {
    "BooleanVar",
    "BuildAction",
    "BuildCheck",
    "ContinuousSet",
    "Expression",
    "ExternalFunction",
    "Param",
    "Port",
    "RangeSet",
    "Set",
    "SetOf",
    "Suffix",
}
# The constraints that a Complementarity's own `to_standard_form` puts inside it.
RESTATEMENTS = ("c", "ve")


def require_understood(model: Any) -> None:
    if not isinstance(model, BlockData):
        is_kernel = type(model).__module__.startswith("pyomo.core.kernel")
        given = "a pyomo.kernel model" if is_kernel else f"a {type(model).__name__}"
        raise ValueError(f"ncpcore solves a ConcreteModel or one of its blocks, but this is {given}")
    if not model.parent_component().is_constructed():
        raise ValueError(f"{model.name} is an AbstractModel that is not built; solve its create_instance()")
    for component in model.component_objects(active=True, descend_into=(pyo.Block, Complementarity)):
        _check(component)


def _check(component: Any) -> None:
    kind = component.ctype.__name__
    if not component.is_constructed():
        raise ValueError(f"the {kind} {component.name} is abstract, and is not built")
    if kind in UNDERSTOOD and kind != "Constraint":
        return
    members = component.values() if hasattr(component, "values") else [component]
    for member in (member for member in members if getattr(member, "active", True)):
        if kind == "Objective" and is_fixed(member.expr):
            continue
        if kind == "Objective":
            raise ValueError(
                f"the model has the objective {member.name}; ncpcore solves square systems, "
                "so deactivate it or write its optimality conditions"
            )
        if kind != "Constraint":
            raise ValueError(
                f"the model has the active {kind} {member.name}, which ncpcore does not understand; "
                "deactivate it, or write it as equations and complementarity conditions"
            )
        if member.parent_block().ctype is Complementarity:
            if component.local_name not in RESTATEMENTS:
                raise ValueError(f"the Constraint {member.name} is inside a Complementarity; move it out")
        elif hasattr(member, "_complementarity_type") or hasattr(member, "_complementarity"):
            raise ValueError(
                f"the Constraint {member.name} is half of a transformed Complementarity; "
                "solve the model without that transformation"
            )
