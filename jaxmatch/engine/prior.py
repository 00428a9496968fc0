"""The prior over orders: which times are vacant, which rows are outliers, and how much of the file's order is left."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmatch._jax import AnyArray
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.prepare.series import Series

NEVER = 1e-12  # The chance of what a hypothesis rules out. It is not 0, so that every cost stays finite.
_PSEUDO_COUNT = 0.5  # Jeffreys's prior.
_MIXTURE_STEPS = 3


class Hypothesis(NamedTuple):
    """What a run of EM assumes. These are traced values, so that one program serves every hypothesis."""

    model: AnyArray  # The index of the noise model.
    uses_file_order: AnyArray = False  # Otherwise the shuffle is uniform.
    allows_outliers: AnyArray = False  # Otherwise only the two lengths force a row or a time to go unmatched.


class Steps(NamedTuple):
    """Draws of each step from time t-1 to time t, (draws, T): the data of an M-step."""

    last_row: AnyArray  # The row at t-1, or the one that a vacant t-1 remembers, or NO_ROW.
    after_vacancy: AnyArray  # Whether t-1 is vacant.
    row: AnyArray  # The row at t, or NO_ROW.


class OrderPrior(NamedTuple):
    """The row that follows row j is `j + link_steps[m]` with the chance `links[m]`. Otherwise the chain jumps."""

    links: Float[Array, " M"]
    delay_weights: Float[Array, " B"]  # The weight of jumping to a row whose delay is in each bin.
    delay_totals: Float[Array, " T"]  # The sum of those weights over the rows that each time may take.
    same_delay: Float[Array, ""]  # The chance that two jumps have the same delay.
    vacancy: Float[Array, " 2"]  # The chance that a time is vacant: after a row, and after a vacant time.
    outliers: Float[Array, ""]  # The expected number of rows without a time.
    parameters: Float[Array, ""]  # How many of these were fitted.


def fit_prior(series: Series, hypothesis: Hypothesis, steps: Steps, smoothing: Array) -> OrderPrior:
    """The M-step: each chance is its frequency among the `steps`.

    A share `smoothing` of each is spread evenly instead, so that EM can leave an initial order.
    """
    draws, bins = len(steps.row), len(_delay_edges(series)) - 1
    placed = jnp.float32((steps.row != NO_ROW) & series.times.live[None]) / draws
    rows_in_bins = _rows_in_bins(series)
    opportunities = jnp.sum(placed.sum(axis=0)[:, None] * rows_in_bins, axis=0)
    delay_bins = _delay_bins(series, steps.row.T).T
    is_link = jnp.float32(jnp.stack(_is_link(series, steps.last_row, steps.row)))
    vacancy, outliers = _fit_vacancy(series, hypothesis, steps, smoothing)

    def prior_given(link_shares: Float[Array, "M draws T"]) -> OrderPrior:
        links = jnp.sum(link_shares * placed[None], axis=(1, 2)) / (placed.sum() + 1)
        links = (1 - smoothing) * links + smoothing / (len(links) + 1)
        jumps = jnp.zeros(bins, jnp.float32).at[delay_bins].add(placed * (1 - link_shares.sum(axis=0)))
        weights = (jumps + _PSEUDO_COUNT + smoothing * placed.sum() / bins) / (opportunities + placed.sum() / 2)
        weights = jnp.where(hypothesis.uses_file_order, weights + NEVER, 1)
        totals = jnp.sum(rows_in_bins * weights[None], axis=1) + NEVER**2
        coincidences = jnp.sum(rows_in_bins * (weights[None] / totals[:, None]) ** 2, axis=1)
        return OrderPrior(
            links=jnp.where(hypothesis.uses_file_order, links, 0),
            delay_weights=weights,
            delay_totals=totals,
            same_delay=jnp.mean(coincidences, where=series.times.live),
            vacancy=vacancy,
            outliers=outliers,
            parameters=jnp.where(hypothesis.uses_file_order, jnp.minimum(jumps, 1).sum(), 0),
        )

    def share_out(_: Array, state: tuple[OrderPrior, Array]) -> tuple[OrderPrior, Array]:
        """A jump can land on the next row too, so such a step is shared between the two explanations."""
        prior = prior_given(state[1])
        link = is_link * prior.links[:, None, None]
        return prior, link / (link + jump_weights(series, prior, steps.row.T).T[None])

    return jax.lax.fori_loop(0, _MIXTURE_STEPS, share_out, (uniform_prior(series), is_link))[0]


def uniform_prior(series: Series) -> OrderPrior:
    """The prior under which all orders that match min(T, N) pairs are equally likely."""
    T, N, zero = len(series.x), len(series.y), jnp.zeros((), jnp.float32)
    return OrderPrior(
        links=jnp.zeros(len(series.settings.link_steps), jnp.float32),
        delay_weights=jnp.ones(len(_delay_edges(series)) - 1, jnp.float32),
        delay_totals=jnp.full(T, N, jnp.float32),
        same_delay=zero,
        vacancy=jnp.full(2, max(1 - N / T, NEVER / T), jnp.float32),
        outliers=zero + max(N - T, NEVER),
        parameters=zero,
    )


def jump_weights(series: Series, prior: OrderPrior, rows: Int[Array, "T k"]) -> Float[Array, "T k"]:
    """The weight of a jump to each row: `(1 - q) p / (kappa + (1 - kappa) (1 - q))`.

    Here `q` is the total chance of a link, `p` that of the row's delay and `kappa` the chance that two jumps have the
    same delay. If delays are spread out, kappa is 0 and the weight is p: links use up a share q of the rows, so a jump,
    whose chance is 1 - q, chooses among the rest. If all delays are one, kappa is 1 and the weight is (1 - q) p: a jump
    then lands where the link would. The divisor goes smoothly from the one case to the other.
    """
    unlinked = 1 - prior.links.sum()
    return delay_chances(series, prior, rows) * unlinked / (prior.same_delay + (1 - prior.same_delay) * unlinked)


def delay_chances(series: Series, prior: OrderPrior, rows: Int[Array, "T k"]) -> Float[Array, "T k"]:
    return prior.delay_weights[_delay_bins(series, rows)] / prior.delay_totals[:, None]


def link_weights(series: Series, prior: OrderPrior, last_rows: Array, rows: Array) -> Array:
    """The chance of the link from each last row to each row, or 0 where there is none. The arguments broadcast."""
    weights = jnp.zeros((), jnp.float32)  # With a sum, XLA would store a whole table for each link.
    for is_link, chance in zip(_is_link(series, last_rows, rows), prior.links, strict=True):
        weights = jnp.where(is_link, chance, weights)
    return weights


def log_normaliser(series: Series, prior: OrderPrior) -> Float[Array, ""]:
    """About the log of the total weight of all orders, which the evidence must be divided by.

    N jumps to random rows give a permutation with the chance `N! / N^N`, about `exp(-1)` a jump. Links, and jumps of
    a fixed delay, always do. The number of outliers is Poisson, which adds its mean, and every order pays the
    penalty for those that the lengths force.
    """
    N = series.rows.live.sum(dtype=jnp.float32)
    all_jumps = jnp.log(2 * math.pi * N) / 2 - N
    outliers = prior.outliers - series.settings.outlier_penalty * _surplus_rows(series)
    return (1 - prior.links.sum()) * (1 - prior.same_delay) * all_jumps + outliers


def _surplus_rows(series: Series) -> Float[Array, ""]:
    """How many rows the lengths alone leave without a time."""
    return jnp.maximum(series.rows.live.sum(dtype=jnp.float32) - series.times.live.sum(dtype=jnp.float32), 0)


def _fit_vacancy(series: Series, hypothesis: Hypothesis, steps: Steps, smoothing: Array) -> tuple[Array, Array]:
    """Vacancy is a two-state Markov chain, so one window and random losses are both cheap to describe."""
    live, draws = series.times.live[None], len(steps.row)
    T, N = series.times.live.sum(dtype=jnp.float32), series.rows.live.sum(dtype=jnp.float32)
    states = jnp.stack([live & ~steps.after_vacancy, live & steps.after_vacancy])
    visits = states.sum(axis=(1, 2), dtype=jnp.float32) / draws
    vacant = (states & (steps.row == NO_ROW)[None]).sum(axis=(1, 2), dtype=jnp.float32) / draws
    overall = (vacant.sum() + _PSEUDO_COUNT) / (T + 1)
    vacancy = (1 - smoothing) * (vacant + overall) / (visits + 1) + smoothing * overall
    unplaced = jnp.maximum(N - T + vacant.sum(), _PSEUDO_COUNT)
    return (
        jnp.where(hypothesis.allows_outliers | (T > N), vacancy, NEVER / T),
        jnp.maximum(jnp.where(hypothesis.allows_outliers, unplaced, NEVER), _surplus_rows(series)),
    )


def _is_link(series: Series, last_rows: Array, rows: Array) -> list[Bool[Array, "..."]]:
    distance = series.rows.position[rows] - series.rows.position[last_rows]
    distance = jnp.where((rows == NO_ROW) | (last_rows == NO_ROW), 0, distance)
    return [distance == step for step in series.settings.link_steps]


def _delay_edges(series: Series) -> np.ndarray:
    """Bin b holds the delays from `edges[b]` to `edges[b + 1] - 1`. Small delays have a bin each, and bins widen."""
    edges = [1]
    while edges[-1] <= len(series.y):
        edges.append(max(edges[-1] + 1, int(edges[-1] * series.settings.delay_bin_ratio)))
    return np.array([1 - edge for edge in reversed(edges)] + edges, np.int32)


def _diagonal(series: Series) -> Int[Array, " T"]:
    """The place in the file at which each time's row would be with no delay."""
    rows_a_time = series.rows.live.sum(dtype=jnp.float32) / series.times.live.sum(dtype=jnp.float32)
    return (jnp.float32(series.times.place) * rows_a_time).astype(jnp.int32)


def _delay_bins(series: Series, rows: Int[Array, "#T k"]) -> Int[Array, "T k"]:
    N = len(series.y)
    delays = jnp.arange(-N, N + 1, dtype=jnp.int32)
    bin_of_delay = jnp.sum(delays[:, None] >= _delay_edges(series)[None, 1:], axis=1, dtype=jnp.int32)
    return bin_of_delay[N + series.rows.position[rows] - _diagonal(series)[:, None]]


def _rows_in_bins(series: Series) -> Float[Array, "T B"]:
    """How many rows of each bin of delays lie in the file and in the band."""
    place, N = series.times.place[:, None], series.rows.live.sum(dtype=jnp.int32)
    first, end = jnp.maximum(place + series.band[0], 0), jnp.minimum(place + series.band[1] + 1, N)
    return jnp.float32(jnp.diff(jnp.clip(_diagonal(series)[:, None] + _delay_edges(series)[None], first, end), axis=1))
