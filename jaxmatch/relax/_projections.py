"""Projection onto the Birkhoff polytope."""

import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import public

Potentials = tuple[Float[Array, " T"], Float[Array, " T"]]
_LARGEST_UNROLLED = 64  # Past this many rows, compiling costs more than it saves.


@public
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

    def one_round(_: Array, potentials: Potentials) -> Potentials:
        u, v = potentials
        if len(G) <= _LARGEST_UNROLLED:
            return _rebalance(potentials, _clipped_sums(transposed, v, u), _clipped_sums(G, u, v))
        Z = clipped(potentials)
        return _rebalance(potentials, Z.sum(axis=1), Z.sum(axis=0))

    transposed = G.T
    if start is None:
        start, steps = _rebalance(zero_potentials(G), G.sum(axis=1), G.sum(axis=0)), steps - 1
    potentials = jax.lax.fori_loop(0, steps, one_round, start)
    return clipped(potentials), potentials


def zero_potentials(G: Array) -> Potentials:
    return jnp.zeros(len(G), G.dtype), jnp.zeros(len(G), G.dtype)


def _clipped_sums(G: Array, u: Array, v: Array) -> Array:
    """The column sums of `max(G - u[:, None] - v, 0)`, written out so that the matrix is never stored."""
    rows = (G[t] - u[t] for t in range(len(G)))
    # A select is cheaper than `maximum`, which must pass NaN on.
    terms = [jax.lax.select(row > v, row, v) for row in rows]
    while len(terms) > 1:
        terms = [functools.reduce(jnp.add, terms[at : at + 2]) for at in range(0, len(terms), 2)]
    return terms[0] - len(G) * v


def _rebalance(potentials: Potentials, row_sums: Array, column_sums: Array) -> Potentials:
    """Adds the shifts that project a matrix with these sums onto those with unit sums."""
    T = len(row_sums)
    return potentials[0] + (row_sums - 1) / T, potentials[1] + (column_sums - jnp.mean(column_sums)) / T
