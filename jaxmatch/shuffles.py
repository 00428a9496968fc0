"""Partial shuffles, as privacy schemes publish them. Each is a function `g(key, T)` that returns the true order."""

import dataclasses
import numbers
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

Shuffle = Callable[[Array, int], Int[Array, " T"]]


def drawn_order(shuffle: Shuffle, key: Array, T: int) -> Int[Array, " T"]:
    """`shuffle(key, T)`, held to the shape and type of an order."""
    if not callable(shuffle):
        raise ValueError(f"shuffle must be a function g(key, T) that returns the true order, not {shuffle!r}")
    order = jnp.asarray(shuffle(key, T))
    if order.shape != (T,) or not jnp.issubdtype(order.dtype, jnp.integer):
        raise ValueError(f"shuffle must return {T} integers, not {order.dtype} of shape {order.shape}")
    return order.astype(jnp.int32)


@dataclasses.dataclass(frozen=True)
class _InGroups:
    size: int

    def __post_init__(self) -> None:
        if not isinstance(self.size, numbers.Integral) or self.size < 1:
            raise ValueError(f"the size of a window or block must be a whole number of 1 or more, not {self.size!r}")

    def _groups(self, T: int) -> Int[Array, " T"]:
        return jnp.arange(T, dtype=jnp.int32) // int(min(self.size, max(T, 1)))


class WindowShuffle(_InGroups):
    """Shuffles the rows within each window of `size` times, and leaves the windows in order.

    Pass it as the `shuffle` of `simulate`, `sweep` or `audit`.

    Args:
        size: The length of a window. The last one may be shorter.

    Raises:
        ValueError: If `size` is not a whole number of 1 or more.

    Example:
        >>> order = WindowShuffle(3)(jax.random.key(0), 7)
        >>> (order // 3).tolist()
        [0, 0, 0, 1, 1, 1, 2]
    """

    def __call__(self, key: Array, T: int) -> Int[Array, " T"]:
        """Draws the row of each of T times."""
        rows = jax.random.permutation(key, jnp.arange(T, dtype=jnp.int32))
        return rows[jnp.argsort(self._groups(T)[rows], stable=True)]


class BlockShuffle(_InGroups):
    """Shuffles whole blocks of `size` times, and leaves the rows of each block in order.

    Pass it as the `shuffle` of `simulate`, `sweep` or `audit`.

    Args:
        size: The length of a block. The last one may be shorter, and is shuffled with the others.

    Raises:
        ValueError: If `size` is not a whole number of 1 or more.

    Example:
        >>> order = BlockShuffle(3)(jax.random.key(0), 6)
        >>> jnp.diff(order.reshape(2, 3)).tolist()
        [[1, 1], [1, 1]]
    """

    def __call__(self, key: Array, T: int) -> Int[Array, " T"]:
        """Draws the row of each of T times."""
        places = jax.random.permutation(key, -(-T // int(self.size)))
        times = jnp.argsort(places[self._groups(T)], stable=True)
        return jnp.argsort(times).astype(jnp.int32)
