"""From a cost matrix to an order."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch._jax import lenient, public
from jaxmatch.assignment.greedy import greedy_assignment


def _by_scipy(cost: Array) -> Array:
    from scipy.optimize import linear_sum_assignment

    dtype, shape = np.dtype(cost.dtype), cost.shape
    result = jax.ShapeDtypeStruct(shape[:1], jnp.int32)

    def solve_one(one: np.ndarray) -> np.ndarray:
        try:
            return linear_sum_assignment(one)[1]
        except ValueError:  # No order avoids the forbidden pairs. The caller sees that this one does not.
            return np.arange(len(one))

    def solve(bits: Any) -> np.ndarray:
        bits = np.asarray(bits)
        costs = bits.reshape(-1).view(dtype).reshape(-1, *shape)
        orders = np.array([solve_one(one) for one in costs], np.int32)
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

    with lenient():
        times, rows = optax.assignment.hungarian_algorithm(_finite(cost))
    # Unlike SciPy, optax does not return the times in order.
    return jnp.zeros(len(cost), jnp.int32).at[times].set(rows.astype(jnp.int32))


def _finite(cost: Array) -> Array:
    """Makes forbidden pairs dearer than any order, with room left for sums of them.

    A shortest augmenting path takes such a pair only if there is no other, so the other costs lose no precision.
    """
    most, allowed = jnp.finfo(cost.dtype).max, cost < jnp.inf
    large = jnp.max(jnp.abs(cost), where=allowed, initial=0) > most * 2.0**-40
    return jnp.where(allowed, jnp.where(large, cost * 2.0**-40, cost), most * 2.0**-18)


ROUNDINGS: dict[str, Callable[[Array], Array]] = {
    "scipy": _by_scipy,
    "optax": _by_optax,
    "greedy": lambda cost: greedy_assignment(_finite(cost)),
}


@public
def solve_assignment(cost: Float[Array, "T N"], rounding: str = "scipy") -> Int[Array, " T"]:
    r"""The order of least total cost. To round a soft matching P as in equation (4.2), pass `-P`.

    .. math::
        \arg\min_{\mathrm{order}} \sum_t \mathrm{cost}[t, \mathrm{order}(t)]

    Args:
        cost: The cost of each row at each time, (T, N). An infinite cost forbids that pair.
        rounding: "scipy" is exact and runs on the host, in one callback for a whole `vmap` batch. "optax" is exact and
            stays on the device. "greedy" stays on the device and is O(T^2), but is not exact.

    Returns:
        The order, (T,). With fewer rows than times, the times left over get -1. It is -1 throughout if a cost is NaN or
        minus infinity, or if the rounding finds no order without a forbidden pair.

    Raises:
        ValueError: If `rounding` is unknown.

    Example:
        >>> solve_assignment(jnp.array([[jnp.inf, 1.0, 9.0], [9.0, 9.0, 1.0], [1.0, 9.0, 9.0]])).tolist()
        [1, 2, 0]
    """
    if rounding not in ROUNDINGS:
        raise ValueError(f"unknown rounding {rounding!r}; choose from {', '.join(ROUNDINGS)}")
    T, N = cost.shape
    valid = jnp.all(cost > -jnp.inf)
    cost = jnp.where(valid, jax.lax.stop_gradient(cost), 0)
    wide = cost if T <= N else cost.T
    found = ROUNDINGS[rounding](wide)
    feasible = jnp.all(jnp.take_along_axis(wide < jnp.inf, found[:, None], axis=1))
    order = found if T <= N else jnp.full(T, -1, jnp.int32).at[found].set(jnp.arange(N, dtype=jnp.int32))
    return jnp.where(valid & feasible, order, -1)
