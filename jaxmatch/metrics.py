"""The paper's two error measures. NumPy arrays and lists give NumPy results, and so keep float64."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmatch._jax import AnyArray


def recovery_fraction(order: AnyArray, true_order: AnyArray) -> AnyArray:
    r"""The share of times that are given their true row. A time that is rightly left empty counts.

    .. math::
        \frac1T \, \big| \{ t : \mathrm{order}(t) = \mathrm{order}^*(t) \} \big|

    Args:
        order: The estimate, (..., T).
        true_order: The truth, (..., T). The leading axes broadcast.

    Returns:
        The share, with the shape of the leading axes.

    Raises:
        ValueError: If the lengths differ.

    Example:
        >>> float(recovery_fraction([2, 0, 1, 3], [2, 0, 3, 1]))
        0.5
    """
    xp = _library(order, true_order)
    order, true_order = xp.asarray(order), xp.asarray(true_order)
    if not order.ndim or order.shape[-1:] != true_order.shape[-1:]:
        raise ValueError(f"order and true_order differ in length: shapes {order.shape} and {true_order.shape}")
    right = xp.equal(*xp.broadcast_arrays(order, true_order))
    # XLA divides by multiplying with a rounded reciprocal, which can miss a perfect score of 1.
    return xp.where(right.all(axis=-1), 1, xp.mean(right, axis=-1, dtype=float))[()]


def mse_A(A: AnyArray, true_A: AnyArray) -> AnyArray:
    r"""The paper's error of an estimate of A, which divides by d and not by its square.

    .. math::
        \| A - A^* \|_F^2 / d

    Args:
        A: The estimate, (..., d, d).
        true_A: The truth, (..., d, d). The leading axes broadcast.

    Returns:
        The error, with the shape of the leading axes. A VAR(p) model thus has one for each lag.

    Raises:
        ValueError: If the matrices are not square, or differ in size.

    Example:
        >>> float(mse_A(np.eye(2), np.zeros((2, 2))))
        1.0
    """
    xp = _library(A, true_A)
    A, true_A = xp.asarray(A), xp.asarray(true_A)
    for name, matrix in (("A", A), ("true_A", true_A)):
        if matrix.ndim < 2 or matrix.shape[-2:] != A.shape[-1:] * 2:
            raise ValueError(f"{name} must end in two axes of length d, but the shapes are {A.shape}, {true_A.shape}")
    dtype = xp.promote_types(xp.result_type(A, true_A, 0.0), xp.float32)
    error = xp.subtract(*xp.broadcast_arrays(A.astype(dtype), true_A.astype(dtype)))
    return xp.sum(error**2, axis=(-2, -1)) / error.shape[-1]


def _library(*arrays: AnyArray) -> Any:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np
