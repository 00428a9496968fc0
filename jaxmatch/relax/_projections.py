"""Projection onto the Birkhoff polytope."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import compiled

Potentials = tuple[Float[Array, " T"], Float[Array, " T"]]


@compiled
def project_birkhoff(G: Float[Array, "T T"], steps: int = 200) -> Float[Array, "T T"]:
    """The doubly stochastic matrix nearest to G, by `steps` rounds of Dykstra's algorithm.

    >>> project_birkhoff(jnp.array([[3.0, 0.0], [0.0, 3.0]])).round(4).tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    return dykstra(G, steps)[0]


def dykstra(G: Array, steps: int, start: Potentials | None = None) -> tuple[Array, Potentials]:
    """Dykstra's rounds between unit row and column sums and the orthant.

    Its iterate is always `max(G - u[:, None] - v, 0)`, so the potentials u and v are all the state it needs.
    `start` takes them from the projection of a nearby matrix.
    """

    def clipped(potentials: Potentials) -> Array:
        return jnp.maximum(G - potentials[0][:, None] - potentials[1], 0)

    if start is None:
        start, steps = _rebalance(zero_potentials(G), G), steps - 1
    potentials = jax.lax.fori_loop(0, steps, lambda _, last: _rebalance(last, clipped(last)), start)
    return clipped(potentials), potentials


def zero_potentials(G: Array) -> Potentials:
    return jnp.zeros(len(G), G.dtype), jnp.zeros(len(G), G.dtype)


def _rebalance(potentials: Potentials, Z: Array) -> Potentials:
    """Adds the shifts that project Z onto the matrices with unit row and column sums."""
    T = len(Z)
    row_excess, column_excess = Z.sum(axis=1) - 1, Z.sum(axis=0) - 1
    return potentials[0] + row_excess / T, potentials[1] + (column_excess - jnp.mean(column_excess)) / T
