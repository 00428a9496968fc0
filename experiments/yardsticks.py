"""References to measure methods against. None of them is a method."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

import jaxmatch as jm

_DRAWS, _SWAPS_A_DRAW = 400, 100


@jax.jit
def ceiling(key: Array, A: Array, data: jm.Instance, sigma: Array) -> Array:
    """The recovery of a swap sampler that starts at the truth.

    It tends to the best possible as the sampler mixes, and is too high where it does not.
    """
    x, y, T = data.x, data.y, len(data.x)
    e = x - jnp.pad(x[:-1] @ A.T, ((1, 0), (0, 0)))
    pairs = jnp.sum((y - (y @ A.T)[:, None]) ** 2, axis=-1)
    singles = (2 * (jnp.pad(e[1:] @ A, ((0, 1), (0, 0))) - e) @ y.T).at[0].add(jnp.sum(y**2, axis=1))

    def energy(order: Array) -> Array:
        return (singles[jnp.arange(T), order].sum() + pairs[order[:-1], order[1:]].sum()) / (2 * sigma**2)

    def swap(state: tuple[Array, Array], uniforms: Array) -> tuple[tuple[Array, Array], None]:
        order, current = state
        times = (uniforms[:2] * T).astype(int)
        proposal = order.at[times].set(order[times[::-1]])
        accept = jnp.log(uniforms[2]) < current - energy(proposal)
        return (jnp.where(accept, proposal, order), jnp.where(accept, energy(proposal), current)), None

    def draw(state: tuple[Array, Array], key: Array) -> tuple[tuple[Array, Array], Array]:
        state, _ = jax.lax.scan(swap, state, jax.random.uniform(key, (_SWAPS_A_DRAW, 3)))
        return state, state[0]

    _, orders = jax.lax.scan(draw, (data.order, energy(data.order)), jax.random.split(key, _DRAWS))
    counts = jnp.zeros((T, T)).at[jnp.arange(T), orders[_DRAWS // 4 :]].add(1)
    return jm.recovery_fraction(jm.solve_assignment(-counts), data.order)


def inner_products(x: Array, y: Array, A: Array) -> Array:
    """Assignment's scores as the paper writes them. They cancel when a series explodes."""
    return x @ y.T


def assignment_without_rounding(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Linear assignment by the Hungarian method in Python's exact integers."""
    T, exact = len(x), np.vectorize(lambda value: int(Fraction(value) * 2**100), otypes=[object])
    cost = -exact(x) @ exact(y).T
    price, owner = np.zeros(T, object), np.full(T, -1)
    for time in range(T):
        distance, previous, settled = cost[time] - price, np.full(T, -1), np.zeros(T, bool)
        while owner[row := np.flatnonzero(~settled)[np.argmin(distance[~settled])]] >= 0:
            settled[row], reduced = True, cost[owner[row]] - price
            detour = distance[row] + reduced - reduced[row]
            shorter = ~settled & (detour < distance)
            distance[shorter], previous[shorter] = detour[shorter], row
        price[settled] += distance[settled] - distance[row]
        while previous[row] >= 0:
            owner[row], row = owner[previous[row]], previous[row]
        owner[row] = time
    return np.argsort(owner)
