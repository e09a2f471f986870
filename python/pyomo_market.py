"""A spatial price equilibrium as a Pyomo model: goods move only on routes that pay their cost."""

import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import ncpcore.pyomo  # noqa: F401  (registers the solver)

capacity, demand = {"north": 350, "south": 600}, {"east": 325, "west": 300, "centre": 275}
cost = {
    "north": {"east": 2.5, "west": 1.7, "centre": 1.8},
    "south": {"east": 2.5, "west": 1.8, "centre": 1.4},
}

m = pyo.ConcreteModel()
m.flow = pyo.Var(list(capacity), list(demand), initialize=100)
m.rent = pyo.Var(list(capacity), initialize=0)
m.price = pyo.Var(list(demand), initialize=1)
m.route = Complementarity(
    list(capacity),
    list(demand),
    rule=lambda m, i, j: complements(m.flow[i, j] >= 0, m.rent[i] + cost[i][j] >= m.price[j]),
)
m.supply = Complementarity(
    list(capacity), rule=lambda m, i: complements(m.rent[i] >= 0, sum(m.flow[i, :]) <= capacity[i])
)
m.market = Complementarity(
    list(demand),
    rule=lambda m, j: complements(m.price[j] >= 0, sum(m.flow[:, j]) >= demand[j] * (m.price[j] / 2) ** -1.5),
)

results = pyo.SolverFactory("ncpcore").solve(m)
print(results.solver.termination_condition, {name: round(price.value, 4) for name, price in m.price.items()})
