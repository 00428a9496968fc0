"""The exact posterior of a tiny problem."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmatch.sampling.target import Target, costs_of

_MOST_ORDERS = math.factorial(7)


def is_tiny(T: int, N: int) -> bool:
    """Whether there are so few orders that `sample_posterior` weighs them all."""
    return max(T, N) <= 16 and math.perm(max(T, N), min(T, N)) <= _MOST_ORDERS


def enumerate_orders(target: Target, N: int) -> tuple[Int[Array, "orders T"], Float[Array, " orders"]]:
    """Every order that matches min(T, N) pairs, and its probability."""
    T = len(target.cost)
    orders = choices = np.array(list(itertools.permutations(range(max(T, N)), min(T, N))), np.int32)
    if T > N:
        orders = np.full((len(choices), T), N, np.int32)
        np.put_along_axis(orders, choices, np.arange(N, dtype=np.int32), axis=1)
    # Without the barrier the compiler would fold the index arithmetic of this large constant, slowly.
    every = jax.lax.optimization_barrier(jnp.asarray(orders))
    return every, jax.nn.softmax(-jnp.sum(costs_of(target, every.T), axis=0))
