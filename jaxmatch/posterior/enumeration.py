"""The exact posterior of a tiny problem."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np

from jaxmatch._jax import AnyArray, compiled
from jaxmatch.posterior.chain import Chain, rows_of, step_costs
from jaxmatch.posterior.marginals import Marginals

_MOST_ORDERS = math.factorial(7)


def is_tiny(T: int, N: int) -> bool:
    return max(T, N) <= 16 and math.perm(max(T, N), min(T, N)) <= _MOST_ORDERS


@compiled
def enumerate_orders(key: AnyArray, chain: Chain, samples: int) -> Marginals:
    """Weighs every order that matches min(T, N) pairs. Every time must list all N rows."""
    (T, k), N = chain.rows.shape, len(chain.spare_cost)
    choices = np.array(list(itertools.permutations(range(max(T, N)), min(T, N))), np.int32)
    slots = choices
    if T > N:
        slots = np.full((len(choices), T), N, np.int32)
        np.put_along_axis(slots, choices, np.arange(N, dtype=np.int32), axis=1)
    # Without the barrier the compiler would fold the index arithmetic of this large constant, slowly.
    orders = jax.lax.optimization_barrier(jnp.asarray(slots))
    # Every order loses equally many times, and a term that all share would only cost precision.
    costs = jnp.where(orders == N, 0, step_costs(chain, orders))
    log_weights = jax.nn.log_softmax(-jnp.sum(costs, axis=1))
    marginals = jnp.zeros((T, k), chain.cost.dtype).at[jnp.arange(T), orders].add(jnp.exp(log_weights)[:, None])
    drawn = jax.random.choice(key, len(orders), (samples,), p=jnp.exp(log_weights))
    return Marginals(marginals, rows_of(chain, orders[drawn]), rows_of(chain, orders[jnp.argmax(log_weights)]))
