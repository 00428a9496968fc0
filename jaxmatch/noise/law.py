"""What a noise model is, and the parameters and the cost that the three built-in ones share."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmatch._jax import delayed, matmul, namespace
from jaxmatch._jax.hosted import step
from jaxmatch.noise.series import LONGEST_GAP, Series

_AXES_A_PASS = 8  # Of the (T, k, k) costs. More would take longer to compile.
_LONGEST_CARRY = 3  # Across more lost rows in a run, the noise is taken to have forgotten.


@dataclasses.dataclass(frozen=True)
class NoiseModel:
    """The law of the aligned series given the reference, as pure functions of a pytree of parameters.

    `series.x` is the reference. `before` and `after` hold rows of `y` for times t-1 and t. NaN marks what is not
    there: a missing cell, a time without a row, and the time before the first.

    Attributes:
        start: `(series) -> params`.
        cost: `(params, series, before, after) -> costs`: minus the log density of each `after`, (T, b, d), given
            each `before`, (T, a, d). Its shape is (T, a, b).
        refit: `(params, series, before, after) -> (params, count)`: the M-step, for draws of shape (draws, T, d).
            `count` is the number of parameters that it fitted.
        predict: `(params, series, aligned) -> (centres, whiteners)`: where to look for each time's row, as m
            guesses, (m, T, d), with a metric for each, (m, d, d). By default, near the reference.
    """

    start: Callable[[Series], Any]
    cost: Callable[[Any, Series, Array, Array], Array]
    refit: Callable[[Any, Series, Array, Array], tuple[Any, Any]]
    predict: Callable[[Any, Series, Array], tuple[Array, Array]] | None = None


class Law(NamedTuple):
    """`r[t] = y[order[t]] - mean[t]` follows a Student-t VAR(1).

    The innovation `whitener @ ((r[t] - dynamics @ r[t-1] - drift[t]) / spread[t])` is standard with `1 / tail`
    degrees of freedom; `tail = 0` is the Gaussian.
    """

    mean: Float[Array, "T d"]
    dynamics: Float[Array, "d d"]
    drift: Float[Array, "T d"]
    whitener: Float[Array, "d d"]
    spread: Float[Array, "T d"]
    tail: Float[Array, ""]
    log_peak: Float[Array, ""]  # Minus the log density of an innovation of zero, at unit spread.
    slack: Float[Array, "d d"]  # Doubt about `dynamics`, as in `Ridge`.
    doubt: Float[Array, "T d"]  # The variance of `mean` where the reference has a gap.
    variance: Float[Array, "2 d"]  # Of r before the first time, and in the long run.
    known: Float[Array, "2 T d"]  # The mean and the variance of r over the last draws; NaN where they had none.
    sigma: Float[Array, ""]  # The one size of the noise, where the model has that.
    unit: Float[Array, ""]  # The size of the reference's own innovations; 0 before the first fit.


def blank_law(series: Series) -> Law:
    """Independent standard Gaussian noise about zero."""
    (T, d), dtype = series.x.shape, series.x.dtype
    xp = namespace(series.x)
    zeros, identity = xp.zeros((T, d), dtype), xp.eye(d, dtype=dtype)
    zero, one, peak = (xp.asarray(value, dtype) for value in (0, 1, d / 2 * math.log(2 * math.pi)))
    steady, known = xp.ones((2, d), dtype), xp.zeros((2, T, d), dtype)
    return Law(
        zeros, 0 * identity, zeros, identity, zeros + 1, zero, peak, 0 * identity, zeros, steady, known, one, zero
    )


def moments(residuals: Float[Array, "draws T d"]) -> Float[Array, "2 T d"]:
    """`Law.known`."""
    seen = ~jnp.isnan(residuals)
    count, residuals = jnp.sum(seen, axis=0, dtype=residuals.dtype), jnp.where(seen, residuals, 0)
    mean = residuals.sum(axis=0) / count
    return jnp.stack([mean, jnp.sum(jnp.where(seen, residuals - mean[None], 0) ** 2, axis=0) / count])


def _carry(dynamics: Array, gap: Array | None, values: Float[Array, "d T k"]) -> Float[Array, "d T k"]:
    """Applies the dynamics to each time's values, once or `gap` times."""
    if gap is None:
        return _apply(dynamics, values)

    def by_bit(bit: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        power, values = state
        return matmul(power, power), jnp.where((gap >> bit)[None, :, None] % 2 == 1, _apply(power, values), values)

    return jax.lax.fori_loop(0, LONGEST_GAP.bit_length(), by_bit, (dynamics, values))[1]


def law_cost(law: Law, series: Series, before: Array, after: Array) -> Float[Array, "T a b"]:
    """`NoiseModel.cost`. What is unknown widens each whitened axis on its own."""
    gap, d = series.times.gap, law.mean.shape[1]
    spread, guess, vagueness = (z.T[..., None] for z in (law.spread, *_stand_ins(law, gap)))
    mean, doubt = law.mean.T[..., None], law.doubt.T[..., None]

    def late(z: Array, first: Any = 0) -> Array:
        return jnp.concatenate([jnp.broadcast_to(first, z[:, :1].shape).astype(z.dtype), z[:, :-1]], axis=1)

    before, after = jnp.moveaxis(before, 2, 0) - late(mean), jnp.moveaxis(after, 2, 0) - mean
    unknown, unseen = jnp.isnan(before), jnp.isnan(after)
    before = jnp.where(unknown, late(guess), before)
    expected = _apply(law.whitener, (_carry(law.dynamics, gap, before) + law.drift.T[..., None]) / spread)
    seen = _apply(law.whitener, jnp.where(unseen, guess, after) / spread)

    carried = _apply(law.dynamics**2, jnp.where(unknown, late(vagueness, law.variance[0, :, None, None]), late(doubt)))
    carried = (carried + doubt + jnp.sum(_apply(law.slack, before) ** 2, axis=0, keepdims=True)) / spread**2
    # A whole row that is unknown has the correlations of the noise, and a single cell has none.
    widths = (
        1 + jnp.where(unknown.all(axis=0, keepdims=True), carried, _apply(law.whitener**2, carried)),
        1 + _apply(law.whitener**2, jnp.where(unseen, vagueness / spread**2, 0)),
    )
    distance = _distances(expected, seen, *(1 / width for width in widths))
    tail = jnp.maximum(law.tail, 1e-6)
    misfit = jnp.where(law.tail > 0, (1 / tail + d) * jnp.log(1 + tail * distance), distance)
    earlier, later = (jnp.sum(jnp.log(width), axis=0) for width in widths)
    peak = law.log_peak + jnp.sum(jnp.log(law.spread), axis=1)
    return (misfit + earlier[:, :, None] + later[:, None]) / 2 + peak[:, None, None]


@step()
def law_predict(law: Law, series: Series, aligned: Array) -> tuple[Float[Array, "3 T d"], Float[Array, "3 d d"]]:
    """`NoiseModel.predict`: from the reference alone, from the row before, and from the row after."""
    live = series.times.live[:, None]
    scale = jnp.exp(jnp.sum(jnp.log(law.spread) * live, axis=0) / live.sum())
    residual = jnp.where(jnp.isnan(aligned), 0, aligned - law.mean)
    ahead = _carry(law.dynamics, series.times.gap, delayed(residual).T[..., None])[..., 0].T + law.drift
    # Run backwards, a stationary VAR with uncorrelated columns has the transpose of its standardised dynamics.
    size = jnp.sqrt(law.variance[1])
    backwards = law.dynamics.T * (size[:, None] / size[None]) ** 2
    behind = matmul(delayed((residual - law.drift)[::-1] * live[::-1])[::-1], backwards.T)
    centres = law.mean[None] + jnp.stack([jnp.zeros_like(ahead), ahead, behind])
    return centres, law.whitener[None] / jnp.stack([size, scale, scale])[:, None]


def _stand_ins(law: Law, gap: Array | None) -> tuple[Array, Array]:
    """The mean and the variance of r at each time given the earlier draws: it carries on across what is missing."""

    def forecast(_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, variance = (delayed(jnp.where(jnp.isnan(law.known[n]), last[n], law.known[n])) for n in range(2))
        variance = matmul(variance, law.dynamics.T**2) + law.spread**2 * (1 + 3 * law.tail)
        useful = (variance < steady) & (np.arange(len(mean)) > 0)[:, None]
        mean = _carry(law.dynamics, gap, mean.T[..., None])[..., 0].T + law.drift
        return jnp.where(useful, mean, 0), jnp.where(useful, variance, steady)

    steady = jnp.broadcast_to(law.variance[1], law.mean.shape)
    return jax.lax.fori_loop(0, _LONGEST_CARRY, forecast, (jnp.zeros_like(steady), steady))


def _apply(matrix: Array, values: Float[Array, "d T k"]) -> Float[Array, "d T k"]:
    return jnp.tensordot(matrix, values, 1, precision="highest")


def _distances(*parts: Array) -> Array:
    """`sum(weight_a * weight_b * (b - a)^2)` over the axes, for every pair of `(a, b, weight_a, weight_b)`."""
    d, T, k = parts[0].shape
    passes = -(-d // _AXES_A_PASS)
    size = -(-d // passes)
    # A spare group, and a count that only looks variable, keep XLA from dissolving a loop of one pass. It would
    # then recompute the innovations for each of the k * k pairs.
    count = jnp.where(parts[2][0, 0, 0] < 0, 0, passes)
    groups = [jnp.pad(z, ((0, (passes + 1) * size - d), (0, 0), (0, 0))).reshape(-1, size, *z.shape[1:]) for z in parts]

    def add_axes(number: Array, total: Array) -> Array:
        a, b, weight_a, weight_b = (
            z[number][..., None] if n % 2 == 0 else z[number][:, :, None] for n, z in enumerate(groups)
        )
        return functools.reduce(jnp.add, ((b[j] - a[j]) ** 2 * weight_a[j] * weight_b[j] for j in range(size)), total)

    return jax.lax.fori_loop(0, count, add_axes, jnp.zeros((T, k, parts[1].shape[2]), parts[0].dtype))
