"""`posterior`: the order with the highest expected recovery under the CVAR model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import NonNegative, large
from jaxmatch.noise import CVAR
from jaxmatch.noise.law import Law
from jaxmatch.noise.series import NO_ROW, delay_band, prepare
from jaxmatch.posterior import em
from jaxmatch.posterior.chain import FORBIDDEN, Chain
from jaxmatch.posterior.dense import assigner, best_order, matrix_of
from jaxmatch.posterior.messages import pass_messages
from jaxmatch.posterior.verdict import Shares
from jaxmatch.results import Estimate, status_of
from jaxmatch.sampling import is_tiny, refuse_derivatives, sample_posterior

_LEARNING_ROUNDS = 7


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
        rounding: How assignments are solved; see `solve_assignment`.

    Returns:
        An `Estimate` with the marginals `P`, shape `(T, N)`; the `order` with their highest sum, and its marginals
        as `confidence`; `samples`, shape `(draws * chains, T)`, in which the chains take turns; `best_order`, the
        likeliest order found; and the `A` and `sigma` used. Its status is `FAILED` if a value is infinite, A is not
        finite or sigma is negative.

    Raises:
        ValueError: If `chains` or `draws` is 0.
        TypeError: If JAX differentiates it. Sampled frequencies have no useful derivative.

    Example:
        >>> x, y = jnp.array([[0.0], [1.0], [2.0]]), jnp.array([[2.1], [0.4], [0.6]])
        >>> found = posterior_matching(jax.random.key(0), x, y, jnp.zeros((1, 1)), 0.4)
        >>> found.order.tolist(), [round(chance, 2) for chance in found.confidence.tolist()]
        ([1, 2, 0], [0.78, 0.78, 1.0])
    """
    x, y, A, sigma = refuse_derivatives("posterior_matching", (x, y, A, sigma))
    T, N = len(x), len(y)
    learning_key, key = jax.random.split(key)
    # Sorted rows make the random draws independent of how the rows are numbered.
    labels = (jnp.argsort(jnp.nansum(y, axis=1)) if max_delay is None else jnp.arange(N)).astype(jnp.int32)
    series = prepare(x, y[labels], band=delay_band(T, N, max_delay))
    series = series._replace(A=A, sigma=sigma, resolution=jnp.zeros_like(series.resolution))
    assigned = assigner(series, rounding)(x, series.y)

    settings = em.settings_of(learning_key, caution=0, sweeps=sweeps // 4)
    track = em.begin(CVAR, series, assigned, N if is_tiny(T, N) else min(candidates, N), settings)
    if A is None or sigma is None:
        track = em.climb(CVAR, series, track, _LEARNING_ROUNDS)
    else:
        track = em.refitted(CVAR, series, track)
    chain, law = em.chain_of(CVAR.cost, track.params, series, track.rows, settings), track.params

    guide = None
    if not is_tiny(T, N):
        flatter = chain if sigma is None else _flattened(chain, law, min(1, N / T))
        guide = pass_messages(flatter, sweeps, track.beliefs.messages).marginals
    found = sample_posterior(key, chain, guide, chains=chains, draws=draws, rounding=rounding)

    shares = Shares(chain.rows, found.marginals.astype(x.dtype))
    order, P = best_order(series, shares, rounding), matrix_of(shares, N)
    ok = jnp.any(assigned >= 0) & jnp.any(order >= 0) & jnp.all(jnp.isfinite(law.dynamics + law.sigma))
    confidence = jnp.where(order == NO_ROW, shares.shares[:, -1], P[jnp.arange(T), order])

    def relabel(order: Array) -> Array:
        return jnp.where(ok & (order != NO_ROW), labels[order], NO_ROW)

    return Estimate(
        relabel(order),
        status_of(ok),
        A=law.dynamics,
        sigma=law.sigma,
        confidence=jnp.where(ok, jnp.minimum(confidence, 1), 0),
        P=P[:, jnp.argsort(labels)],
        samples=relabel(found.samples),
        best_order=relabel(found.best_order),
    )


def _flattened(chain: Chain, law: Law, filled: float) -> Chain:
    """The chain for a sigma of at least half that at which the closest fit of each step is typical.

    A smaller one leaves costs so steep that the messages never settle. Only the sampler's guide comes from this chain.
    """
    d, peak = law.mean.shape[1], (law.log_peak + jnp.log(law.spread).sum(axis=1)).astype(jnp.float32)[:, None, None]
    misfit = chain.cost[:, :, :-1] - peak
    closest = jnp.min(jnp.where((jnp.roll(chain.rows, 1, axis=0) == NO_ROW)[..., None], FORBIDDEN, misfit), axis=(1, 2))
    factor = jnp.maximum(jnp.sort(closest)[int(0.5 * filled**2 * len(closest))] / (2 * d), 1)
    factor = jnp.where(factor < 1e20, factor, 1)
    eased = jnp.where(misfit < FORBIDDEN / 2, peak + misfit / factor + d / 2 * jnp.log(factor), FORBIDDEN)
    return chain._replace(cost=jnp.concatenate([eased, chain.cost[:, :, -1:]], axis=2))
