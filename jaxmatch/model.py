"""The correlated VAR model: system matrices and simulation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, lapack, matmul, public

KINDS = ("gaussian", "orthogonal", "identity")


class Instance(NamedTuple):
    """A matching problem and its answer: `y[order]` lines up with `x`."""

    x: Float[Array, "T d"]
    y: Float[Array, "T d"]
    order: Int[Array, " T"]


@public
def random_system(
    key: Array, d: int, theta: ArrayLike, kind: str = "gaussian", dtype: DTypeLike | None = None
) -> Float[Array, "d d"]:
    """Draws a system matrix of spectral norm `|theta|`.

    `kind` is "gaussian" (the paper's: a rescaled matrix of normal entries), "orthogonal" (`theta` times a
    Haar matrix) or "identity" (`theta` times the identity). The dtype follows `theta` unless it is given.

    >>> A = random_system(jax.random.key(0), 3, 0.5)
    >>> round(float(jnp.linalg.norm(A, 2)), 4)
    0.5
    """
    if kind not in KINDS:
        raise ValueError(f"unknown kind {kind!r}; choose from {', '.join(KINDS)}")
    if dtype is not None and not (jnp.issubdtype(dtype, jnp.floating) and jnp.finfo(dtype).bits >= 32):
        raise TypeError(f"dtype must be float32 or float64, not {jnp.dtype(dtype)}")
    theta = jnp.asarray(theta, dtype)
    dtype = theta.dtype
    if kind == "identity":
        return theta * jnp.eye(d, dtype=dtype)
    draw = _normal(key, (d, d), dtype)
    if kind == "orthogonal":
        Q, R = lapack(jnp.linalg.qr, draw)
        return theta * Q * jnp.sign(jnp.diag(R))[None]
    return theta * draw / lapack(jnp.linalg.norm, draw, ord=2)


@public
def simulate(key: Array, A: Float[Array, "d d"], T: int, sigma: NonNegative) -> Instance:
    """Draws `x[t] = A x[t-1] + N(0, I)`, adds `sigma` times an independent copy and shuffles it uniformly.

    >>> data = simulate(jax.random.key(0), 0.5 * jnp.eye(2), 10, 0.0)
    >>> bool(jnp.all(data.y[data.order] == data.x))
    True
    """
    noise_key, order_key = jax.random.split(key)
    innovations = _normal(noise_key, (T, 2, len(A)), A.dtype)

    def step(previous: Array, innovation: Array) -> tuple[Array, Array]:
        current = matmul(previous, A.T) + innovation
        return current, current

    _, paths = jax.lax.scan(step, jnp.zeros_like(innovations[0]), innovations)
    x = paths[:, 0]
    noisy = x + sigma * paths[:, 1]
    order = jax.random.permutation(order_key, jnp.arange(T, dtype=jnp.int32))
    return Instance(x, jnp.zeros_like(noisy).at[order].set(noisy, unique_indices=True), order)


def _normal(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    # Drawn in float32 so that one key gives the same instance in either precision.
    return jax.random.normal(key, shape, jnp.float32).astype(dtype)
