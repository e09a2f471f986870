"""Fits the firms' costs and the slope of demand to outputs in many Cournot markets, with JAX.

The markets differ in size. In the small ones the dear firms stay out, and in the large ones the cheap firms
reach their capacities, so the model is a complementarity problem with a layer's gradient.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

from ncpcore.jax import solve_ncp

jax.config.update("jax_enable_x64", True)
FIRMS, CAPACITY = 6, 4.0
SIZES = jnp.linspace(3, 30, 60)


def marginal_loss(output: jax.Array, market: tuple[jax.Array, jax.Array]) -> jax.Array:
    """Of each firm in one market. The parameters are the firms' costs, and last the slope."""
    parameters, size = market
    price = size * jnp.exp(-parameters[-1] * output.sum())
    return parameters[:-1] + 0.2 * output - price * (1 - parameters[-1] * output)


def outputs(parameters: jax.Array) -> jax.Array:
    def equilibrium(size: jax.Array) -> jax.Array:
        return solve_ncp(marginal_loss, (parameters, size), jnp.ones(FIRMS), upper=CAPACITY)

    return jax.vmap(equilibrium)(SIZES)


hidden = jnp.append(jnp.linspace(1, 4, FIRMS), 0.08)
observed = outputs(hidden) + 0.01 * np.random.default_rng(0).normal(size=(SIZES.size, FIRMS))
misfit = jax.jit(jax.value_and_grad(lambda parameters: jnp.mean((outputs(parameters) - observed) ** 2)))

start, bounds = np.append(np.full(FIRMS, 2.0), 0.05), [(0.1, 10)] * FIRMS + [(0.01, 0.2)]
fit = minimize(misfit, start, jac=True, bounds=bounds, method="L-BFGS-B")
print("hidden", np.round(hidden, 3), "\nfitted", np.round(fit.x, 3))
print(f"{fit.nfev} stacks solved; largest relative error {np.abs(fit.x / hidden - 1).max():.1e}")
