"""References to measure methods against. None of them is a method."""

from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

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


def mle_by_milp(x: np.ndarray, y: np.ndarray, A: np.ndarray, seconds: float = np.inf) -> np.ndarray | None:
    """The maximum-likelihood order by SciPy's integer programming, or None if it is not proved in time.

    A variable says that row j at time t-1 is followed by row i at time t. One unit flows through them all.
    """
    T, residual = len(x), y[None].astype(float) - x[:, None]
    cost = np.sum((residual[1:, None] - (residual[:-1] @ A.T)[:, :, None]) ** 2, axis=-1)
    cost[0] += np.sum(residual[0] ** 2, axis=-1)[:, None]
    t, j, i = np.nonzero(np.broadcast_to(~np.eye(T, dtype=bool), cost.shape))

    def total(index: np.ndarray, where: np.ndarray, size: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(where.sum()), (index[where], np.flatnonzero(where))), (size, len(t)))

    flow = total(t * T + i, t < T - 2, (T - 2) * T) - total((t - 1) * T + j, t > 0, (T - 2) * T)
    uses = total(i, t >= 0, T) + total(j, t == 0, T)
    constraints = [LinearConstraint(flow, 0, 0), LinearConstraint(uses, 1, 1)]
    # Presolve takes several times as long as it saves.
    options = {"mip_rel_gap": 0, "time_limit": seconds, "presolve": False}
    found = milp(cost[t, j, i], constraints=constraints, integrality=1, bounds=Bounds(0, 1), options=options)
    return np.append(j[found.x > 0.5][0], i[found.x > 0.5]) if found.success else None
