"""`posterior`: the order with the highest expected recovery under the CVAR model."""

import dataclasses
import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, large
from jaxmatch.chain import FORBIDDEN, NO_ROW, Chain
from jaxmatch.engine import em
from jaxmatch.engine.inference.candidates import renewed_lists
from jaxmatch.engine.inference.marginals import Marginals, as_matrix
from jaxmatch.engine.inference.messages import propagate
from jaxmatch.engine.inference.transitions import build_chain
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.prepare.series import Series, delay_band, known_faults, look_up, prepare, unmerged, without_memory
from jaxmatch.engine.prior import Hypothesis, uniform_prior
from jaxmatch.engine.selection.decision import best_order
from jaxmatch.engine.settings import DEFAULTS
from jaxmatch.engine.solvers import dense_solvers
from jaxmatch.results import Estimate, status_of
from jaxmatch.sampling import is_tiny, refuse_derivatives, sample_posterior

_MODEL = em.MODELS[em.CVAR]


@large
def posterior_matching(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    A: Float[Array, "d d"] | None = None,
    sigma: NonNegative | None = None,
    *,
    candidates: int = 63,
    sweeps: int = 50,
    chains: int = 20,
    draws: int = 24,
    max_delay: int | None = None,
    known: Int[Array, " N"] | None = None,
    rounding: str = "scipy",
) -> Estimate:
    r"""The order with the highest expected recovery under the CVAR model, from samples of its posterior.

    .. math::

        p(\text{order} \mid x, y) \propto \exp\Bigl(-\frac{1}{2 \sigma^2} \sum_t \lVert r_t - A r_{t-1} \rVert^2\Bigr),
        \qquad r_t = y_{\text{order}[t]} - x_t, \quad r_{-1} = 0.

    Parallel tempering draws the samples, with belief propagation as its guide. The marginals are their frequencies,
    so they tend to the exact ones as `draws` grows. With at most 5,040 orders, all are weighed instead.

    Args:
        key: A random key.
        x: The reference, shape `(T, d)`. NaN is a missing cell.
        y: The shuffled series, shape `(N, d)`. NaN is a missing cell. Every order matches `min(T, N)` pairs.
        A: The system matrix, shape `(d, d)`. If None, it is learned by EM and then held fixed.
        sigma: The noise level. If None, it is learned likewise.
        candidates: How many rows each time considers. With fewer than N, the posterior is that given these lists.
        sweeps: The most sweeps of belief propagation.
        chains: How many chains the sampler runs.
        draws: How many samples each chain gives. The time grows in proportion.
        max_delay: How many places a row may be from its time, or None for any.
        known: Each row's position in `x`, or -1 where it is not known, shape `(N,)`.
        rounding: How assignments are solved; see `solve_assignment`.

    Returns:
        An `Estimate` with the marginals `P`, shape `(T, N)`; the `order` with their highest sum, and its marginals
        as `confidence`; `samples`, shape `(draws * chains, T)`, in which the chains take turns; `best_order`, the
        likeliest order found; and the `A` and `sigma` used. Its status is `FAILED` if a value is infinite, A is not
        finite, sigma is negative, or `known` repeats a time or lies out of range.

    Raises:
        ValueError: If `chains` or `draws` is 0.
        TypeError: If JAX differentiates it. Sampled frequencies have no useful derivative.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.9, kind="orthogonal")
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=1.0)
        >>> found = jm.posterior_matching(jax.random.key(2), x, y, A, 1.0)
        >>> bool(jm.recovery_fraction(found.order, order) > 0.9), bool(found.confidence.mean() > 0.9)
        (True, True)

    References:
        D. J. Earl and M. W. Deem, "Parallel tempering: theory, applications, and new perspectives", PCCP, 2005.

        M. Chertkov and A. B. Yedidia, "Approximating the permanent with fractional belief propagation", JMLR 14, 2013.
    """
    x, y, A, sigma = refuse_derivatives("posterior_matching", (x, y, A, sigma))
    T, N = len(x), len(y)
    band = None if max_delay is None else delay_band(T, N, max_delay)
    # Sorted rows make the random draws independent of how the rows are numbered.
    position = (jnp.arange(N, dtype=jnp.int32) if band else jnp.argsort(jnp.nansum(y, axis=1))).astype(jnp.int32)
    settings = without_memory(DEFAULTS)  # The sampler's chain has one slot for a vacant time.
    known_times = None if known is None else known[position]
    series = unmerged(prepare(x, y[position], settings, band=band, position=position, known=known_times))
    series = series._replace(A=A, sigma=sigma, resolution=jnp.zeros_like(series.resolution))
    solvers = dense_solvers(rounding)
    plain = solvers.assign(series, x, series.y)

    learning_key, key = jax.random.split(key)
    k = N if is_tiny(T, N) else min(candidates, N)
    phase = jax.random.uniform(learning_key, dtype=jnp.float32)
    run = em.initialise(_MODEL.start, k, series, em.Start(plain, Hypothesis(em.CVAR), phase=phase))
    chain, noise, guide = (_learned if A is None or sigma is None else _given)(series, run, sweeps)
    found = sample_posterior(key, chain, guide, chains=chains, draws=draws, rounding=rounding)

    marginals = Marginals(chain.rows, found.marginals.astype(x.dtype))
    order, P = best_order(series, marginals, solvers), as_matrix(marginals, N)
    confidence = jnp.where(order == NO_ROW, marginals.chances[:, -1], P[jnp.arange(T, dtype=jnp.int32), order])
    ok = jnp.any(plain >= 0) & jnp.any(order >= 0) & jnp.all(jnp.isfinite(noise.dynamics + noise.sigma))
    ok &= ~jnp.isinf(x).any() & ~jnp.isinf(y).any() & (known is None or ~jnp.stack(known_faults(known, T, band)).any())

    def as_in_file(order: Array) -> Array:
        return jnp.where(ok, look_up(position, order), NO_ROW)

    return Estimate(
        as_in_file(order),
        status_of(ok),
        A=noise.dynamics,
        sigma=noise.sigma,
        confidence=jnp.where(ok, jnp.minimum(confidence, 1), 0),
        P=P[:, series.rows.by_position],
        samples=as_in_file(found.samples),
        best_order=as_in_file(found.best_order),
    )


def _learned(series: Series, run: em.Run, sweeps: int) -> tuple[Chain, NoiseParameters, Array]:
    """The chain for the parameters that EM learns. Its last beliefs guide the sampler."""
    series = series._replace(settings=dataclasses.replace(series.settings, sweeps=max(sweeps // 4, 1)))
    run = em.run_em((_MODEL,), series, run, -jnp.inf)
    chain = build_chain(_MODEL.cost, run.noise, uniform_prior(series), series, run.marginals.rows[:, :-1])
    return chain, run.noise, run.marginals.chances


def _given(series: Series, run: em.Run, sweeps: int) -> tuple[Chain, NoiseParameters, Array | None]:
    """The chain for the caller's A and sigma, and the beliefs that guide the sampler."""
    T, N, prior = len(series.x), len(series.y), uniform_prior(series)
    noise = em.m_step(_MODEL, series, run)[0]
    pool = jnp.tile(jnp.arange(N, dtype=jnp.int32), (T, 1)) if run.marginals.rows.shape[1] > N else None
    rows = renewed_lists(_MODEL.predict, noise, series, prior, run.start.order, run.marginals, run.mode, pool)
    chain = build_chain(_MODEL.cost, noise, prior, series, rows)
    if is_tiny(T, N):
        return chain, noise, None
    messages = jnp.where(chain.rows == NO_ROW, 0, run.duals[chain.rows])
    beliefs = propagate(_flattened(chain, noise, series), messages, run.rates, sweeps, series.settings)
    return chain, noise, beliefs.marginals


def _flattened(chain: Chain, noise: NoiseParameters, series: Series) -> Chain:
    """The chain with sigma raised, if need be, until the median time's best step costs at most 2 d nats.

    Steeper costs would never let the messages settle. Only the sampler's guide comes from this chain.
    """
    (T, d), N = series.x.shape, len(series.y)
    perfect_fit = noise.log_normaliser + jnp.log(noise.scale).sum(axis=1) + math.log(N)
    perfect_fit = perfect_fit.astype(jnp.float32)[:, None, None]
    misfit = chain.cost[:, :, :-1] - perfect_fit
    after_a_row = (jnp.roll(chain.rows, 1, axis=0) != NO_ROW)[..., None]
    closest = jnp.min(jnp.where(after_a_row, misfit, FORBIDDEN), axis=(1, 2))
    # The median over the steps that have a row at both ends.
    factor = jnp.maximum(jnp.sort(closest)[int(min(1, N / T) ** 2 * T / 2)] / (2 * d), 1)
    factor = jnp.where(factor < FORBIDDEN**0.5, factor, 1)
    eased = jnp.where(misfit < FORBIDDEN / 2, perfect_fit + misfit / factor + d / 2 * jnp.log(factor), FORBIDDEN)
    return chain._replace(cost=jnp.concatenate([eased, chain.cost[:, :, -1:]], axis=2))
