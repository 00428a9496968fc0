"""From a cost matrix to an order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch._jax import public
from jaxmatch.assignment.greedy import greedy_assignment


def _by_scipy(cost: Array) -> Array:
    from scipy.optimize import linear_sum_assignment

    dtype, shape = np.dtype(cost.dtype), cost.shape
    result = jax.ShapeDtypeStruct(shape[:1], jnp.int32)

    def solve(bits: Any) -> np.ndarray:
        bits = np.asarray(bits)
        costs = bits.reshape(-1).view(dtype).reshape(-1, *shape)
        orders = np.array([linear_sum_assignment(one)[1] for one in costs], np.int32)
        return orders.reshape(bits.shape[:-1] + shape[:1])

    def solve_in_place(_: Any, orders: Any, bits: Any) -> None:
        np.asarray(orders)[...] = solve(bits)

    def solve_on_a_copy(bits: Array) -> Array:
        return jax.pure_callback(solve, result, bits, vmap_method="expand_dims")

    # The callback's thread does not see a scoped `jax.enable_x64` and would round float64 to float32.
    bits = jax.lax.bitcast_convert_type(cost, jnp.uint32).reshape(-1)
    try:
        from jax.experimental.buffer_callback import buffer_callback
    except ImportError:
        return solve_on_a_copy(bits)
    # `pure_callback` copies its input on the CPU's thread pool, and deadlocks once every core waits in one.
    in_place = buffer_callback(solve_in_place, result, vmap_method="expand_dims")
    return jax.lax.platform_dependent(bits, cpu=in_place, default=solve_on_a_copy)


def _by_optax(cost: Array) -> Array:
    import optax

    times, rows = optax.assignment.hungarian_algorithm(cost)
    # Unlike SciPy, optax does not return the times in order.
    return jnp.zeros(len(cost), jnp.int32).at[times].set(rows.astype(jnp.int32))


ROUNDINGS: dict[str, Callable[[Array], Array]] = {
    "scipy": _by_scipy,
    "optax": _by_optax,
    "greedy": greedy_assignment,
}


@public
def solve_assignment(cost: Float[Array, "T N"], rounding: str = "scipy") -> Int[Array, " T"]:
    """The order of least total `cost[t, order[t]]`. To round a soft matching P, pass `-P`.

    "scipy" is exact and runs on the host, in one callback for a whole `vmap` batch. "optax" is exact and stays
    on the device. "greedy" stays on the device and is O(T^2) but not exact. With fewer rows than times the
    times left over get -1, and a cost that is not finite gives -1 throughout.

    >>> solve_assignment(jnp.array([[9.0, 1.0, 9.0], [9.0, 9.0, 1.0], [1.0, 9.0, 9.0]])).tolist()
    [1, 2, 0]
    """
    if rounding not in ROUNDINGS:
        raise ValueError(f"unknown rounding {rounding!r}; choose from {', '.join(ROUNDINGS)}")
    T, N = cost.shape
    finite = jnp.all(jnp.isfinite(cost))
    cost = jnp.where(finite, jax.lax.stop_gradient(cost), 0)
    if T <= N:
        order = ROUNDINGS[rounding](cost)
    else:
        order = jnp.full(T, -1, jnp.int32).at[ROUNDINGS[rounding](cost.T)].set(jnp.arange(N, dtype=jnp.int32))
    return jnp.where(finite, order, -1)
