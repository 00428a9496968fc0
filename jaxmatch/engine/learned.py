"""`learned`: the whole search as one pure function."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import large
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.em import MODELS, STUDENT
from jaxmatch.engine.noise.autoregression import summary
from jaxmatch.engine.noise.model import NoiseModel
from jaxmatch.engine.prepare.canonical import column_order, normalised, row_order
from jaxmatch.engine.prepare.series import delay_band, known_faults, look_up, prepare, steps_between
from jaxmatch.engine.search.fits import synchrony
from jaxmatch.engine.search.schedule import first_stages, no_leader, restart_stages, run_stages
from jaxmatch.engine.selection.conclusion import conclude
from jaxmatch.engine.selection.successors import successor_evidence, successor_stage
from jaxmatch.engine.selection.weights import Rivals
from jaxmatch.engine.settings import DEFAULTS
from jaxmatch.engine.solvers import dense_solvers
from jaxmatch.results import Estimate, status_of
from jaxmatch.sampling import refuse_derivatives


class Fit(NamedTuple):
    order: Array
    status: Array
    confidence: Array
    evidence: Array
    noise: Any


@large
def learned_matching(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    *,
    rounding: str = "scipy",
    noise: NoiseModel | None = None,
    times: Float[Array, " T"] | None = None,
    max_delay: int | None = None,
    known: Int[Array, " N"] | None = None,
    shuffle: str = "uniform",
    rounds: int = DEFAULTS.rounds,
    candidates: int = DEFAULTS.candidates,
) -> Estimate:
    r"""The order with the highest expected recovery, and its confidence, from nothing but the two series.

    .. math:: \operatorname*{arg\,max}_{\text{order}} \sum_t \sum_h w_h \, p(\text{order}[t] \mid x, y, h)

    Each :math:`h` is a run of EM, which learns the noise from one start, and :math:`w_h` is its weight. The stages,
    the models and the weights are those of ``match(x, y)``, which also searches windows, strides and linear maps.

    Args:
        key: A random key.
        x: The reference, shape `(T, d)`. NaN is a missing cell.
        y: The shuffled series, shape `(N, d)`. NaN is a missing cell.
        rounding: How assignments are solved; see `solve_assignment`.
        noise: A model of your own, in place of the built-in ones. It sees the series in their own units.
        times: The reference's times, shape `(T,)`, where its steps are uneven. They must increase.
        max_delay: How many places a row may be from its time, or None for any.
        known: Each row's position in `x`, or -1 where it is not known, shape `(N,)`.
        shuffle: "uniform" ignores the order of the rows of `y`, and "partial" learns how much of it is left.
        rounds: The most rounds of EM from each start.
        candidates: How many rows each time considers; twice as many on a series of at most 128 rows.

    Returns:
        An `Estimate` with the `order` and its `confidence`. Its status is `FAILED` if a value is infinite, no column
        has values in both series, `times` do not increase, or `known` repeats a time or lies out of range.

    Raises:
        ValueError: If `shuffle` is neither "uniform" nor "partial".
        TypeError: If JAX differentiates it. `sinkhorn` has gradients.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.9, kind="orthogonal")
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=1.0)
        >>> bool(jm.recovery_fraction(jm.learned_matching(jax.random.key(2), x, y).order, order) > 0.9)
        True

    References:
        M. Chertkov and A. B. Yedidia, "Approximating the permanent with fractional belief propagation", JMLR 14, 2013.
    """
    x, y, times = refuse_derivatives("learned_matching", (x, y, times))
    options: dict[str, Any] = {"rounding": rounding, "shuffle": shuffle, "rounds": rounds, "candidates": candidates}
    fit = learned_fit(key, x, y, noise=noise, times=times, max_delay=max_delay, known=known, **options)
    return Estimate(fit.order, fit.status, confidence=fit.confidence)


@large
def learned_fit(
    key: Array,
    x: Array,
    y: Array,
    *,
    rounding: str = "scipy",
    noise: NoiseModel | None = None,
    times: Array | None = None,
    max_delay: int | None = None,
    known: Array | None = None,
    shuffle: str = "uniform",
    rounds: int = DEFAULTS.rounds,
    candidates: int = DEFAULTS.candidates,
) -> Fit:
    """`learned_matching`, with the evidence and the noise parameters of its heaviest run."""
    if shuffle not in ("uniform", "partial"):
        raise ValueError(f"shuffle must be 'uniform' or 'partial', not {shuffle!r}")
    T, N = len(x), len(y)
    band = None if max_delay is None else delay_band(T, N, max_delay)
    ok = ~jnp.isinf(x).any() & ~jnp.isinf(y).any() & (~jnp.isnan(x).all(axis=0) & ~jnp.isnan(y).all(axis=0)).any()
    ok &= True if times is None else jnp.all(jnp.diff(times) > 0) & jnp.isfinite(times).all()
    ok &= known is None or ~jnp.stack(known_faults(known, T, band)).any()

    columns, unit = column_order(x, y), jnp.ones((), x.dtype)
    if noise is None:
        x, y, unit = normalised(x[:, columns], y[:, columns])
    position = row_order(y, known, banded=band is not None)
    series = prepare(
        x,
        y[position],
        dataclasses.replace(DEFAULTS, rounds=rounds, candidates=candidates),
        gap=None if times is None or T < 2 else steps_between(times),
        band=band,
        position=position,
        known=None if known is None else known[position],
    )
    phase = jax.random.uniform(key, dtype=jnp.float32)
    solvers = dense_solvers(rounding, MODELS if noise is None else (noise,), phase)
    stages = first_stages(series, solvers, shuffle == "partial") + restart_stages(series, shuffle == "partial")
    if noise is None and N <= T and series.can_learn:  # Then one loop serves both problems, and EM compiles once.
        _, pairs = run_stages(series, solvers, [*stages, successor_stage(series)], no_leader(series))
        pairs, successors = jax.tree.map(lambda z: z[:-1], pairs), pairs[0].evidence[-1]
    else:
        leader, pairs = run_stages(series, solvers, stages, no_leader(series))
        successors = successor_evidence(series, dense_solvers(rounding, MODELS[STUDENT:], phase), leader)

    runs = jax.tree.map(lambda *each: jnp.concatenate(each), *pairs)
    synchronies = jax.lax.map(functools.partial(synchrony, series), runs.mode)
    rivals = Rivals(runs.start.hypothesis, runs.marginals, runs.evidence, runs.log_prior, runs.certainty, synchronies)
    found = conclude(series, solvers, rivals, successors)
    ok &= jnp.isfinite(runs.evidence.max()) & jnp.any(found.order != NO_ROW)
    order = jnp.where(ok, look_up(position, found.order), NO_ROW)
    fitted = jax.tree.map(lambda z: z[found.heaviest], runs.noise)
    fitted = summary(fitted, columns, len(columns), unit) if noise is None else fitted
    evidence = runs.evidence[found.heaviest].astype(x.dtype) - jnp.sum(~jnp.isnan(y), dtype=x.dtype) * jnp.log(unit)
    return Fit(order, status_of(ok), jnp.where(ok, found.confidence, 0).astype(x.dtype), evidence, fitted)
