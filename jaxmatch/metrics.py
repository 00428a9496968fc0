"""The paper's two error measures."""

import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float


def recovery_fraction(order: ArrayLike, true_order: ArrayLike) -> Float[Array, "..."]:
    """The share of times given their true row, along the last axis. A time rightly left empty counts.

    >>> float(recovery_fraction([2, 0, 1, 3], [2, 0, 3, 1]))
    0.5
    """
    order, true_order = jnp.asarray(order), jnp.asarray(true_order)
    if order.shape[-1:] != true_order.shape[-1:]:
        raise ValueError(f"the orders differ in length: shapes {order.shape} and {true_order.shape}")
    # Compilers divide by multiplying with a rounded reciprocal; counting misses keeps a perfect score at 1.
    right = order == true_order
    return jnp.where(right.any(axis=-1), 1 - jnp.mean(~right, axis=-1, dtype=float), 0)


def mse_A(A: ArrayLike, true_A: ArrayLike) -> Float[Array, "..."]:
    """The squared Frobenius error divided by d (not by d^2), as in the paper."""
    error = jnp.asarray(A) - jnp.asarray(true_A)
    return jnp.sum(error**2, axis=(-2, -1)) / error.shape[-1]
