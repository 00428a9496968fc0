"""The shuffle that an audit plants, and what guessing scores against it."""

import itertools

import jax
import numpy as np

from jaxmatch._jax import run_afresh
from jaxmatch.engine.prepare.series import look_up
from jaxmatch.shuffles import Shuffle, drawn_order
from jaxmatch.tasks.scores import scorer

# The guesses of a short series are cheap, and a few blocks make each guess all or nothing.
_LEAST_GUESSES, _MOST_GUESSES, _GUESSED_ROWS = 50, 10_000, 10_000_000


def draw_orders(shuffle: Shuffle, N: int, seed: int, count: int) -> np.ndarray:
    """That many draws of the published place of each of N rows, (count, N)."""

    def draw(keys: jax.Array) -> jax.Array:
        return jax.lax.map(lambda key: drawn_order(shuffle, key, N), keys)

    orders = np.asarray(run_afresh(draw, jax.random.split(jax.random.key(seed), count)))
    if (np.sort(orders, axis=1) != np.arange(N)).any():
        raise ValueError(f"shuffle must return a permutation of 0 to {N - 1}")
    return orders


def chance_levels(shuffle: Shuffle, y: np.ndarray, true_order: np.ndarray, distances: tuple[int, ...]) -> list[float]:
    """For each distance, the mean share put back by one who knows the scheme and undoes another draw of it."""
    guesses = int(np.clip(_GUESSED_ROWS // len(y), _LEAST_GUESSES, _MOST_GUESSES))
    orders = draw_orders(shuffle, len(y), 0, guesses + 1)
    shares = [scorer(y, true_order, within)[0] for within in distances]
    undone = (look_up(np.argsort(planted)[guessed], true_order) for planted, guessed in itertools.pairwise(orders))
    return np.mean([[share(order) for share in shares] for order in undone], axis=0).tolist()
