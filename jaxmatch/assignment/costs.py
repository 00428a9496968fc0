"""The paper's linear assignment estimator."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import public
from jaxmatch.assignment.rounding import solve_assignment
from jaxmatch.results import Estimate, status_of


def squared_distances(x: Float[Array, "T d"], y: Float[Array, "N d"]) -> Float[Array, "T N"]:
    """`|x[t] - y[i]|^2`, from differences: the expanded square cancels when a series is large."""
    return jnp.sum((x.T[:, :, None] - y.T[:, None, :]) ** 2, axis=0)


@public
def linear_assignment(x: Float[Array, "T d"], y: Float[Array, "N d"], *, rounding: str = "scipy") -> Estimate:
    """The order that minimises `sum_t |x[t] - y[order[t]]|^2`; the paper maximises inner products instead.

    >>> x = jnp.array([[0.0], [1.0], [2.0]])
    >>> linear_assignment(x, jnp.array([[2.1], [0.1], [0.9]])).order.tolist()
    [1, 2, 0]
    """
    order = solve_assignment(squared_distances(x, y), rounding)
    return Estimate(order, status_of(jnp.any(order >= 0)))
