"""`posterior`: the order with the highest expected recovery under the CVAR model."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxmatch._jax import check_shapes, compiled, delayed, matmul
from jaxmatch.assignment import solve_assignment
from jaxmatch.posterior.candidates import allowed_pairs, plain_costs, short_list
from jaxmatch.posterior.chain import FORBIDDEN, Chain, slots_of, step_cost_table
from jaxmatch.posterior.cvar import Cvar, cvar_model, fit_cvar
from jaxmatch.posterior.enumeration import enumerate_orders, is_tiny
from jaxmatch.posterior.marginals import refine
from jaxmatch.posterior.messages import draw_steps, pass_messages
from jaxmatch.posterior.noise import NO_ROW, bridge_gaps, innovations, residual_steps
from jaxmatch.results import Estimate, status_of

_LEARNING_ROUNDS = 6
# The cost, in nats, of leaving a row or a time out when the lengths do not force it.
LEAVING_OUT = 40.0


@compiled
def posterior_matching(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "N d"],
    A: Float[Array, "d d"] | None = None,
    sigma: ArrayLike | None = None,
    *,
    candidates: int = 63,
    sweeps: int = 50,
    chains: int = 20,
    draws: int = 24,
    max_delay: int | None = None,
    rounding: str = "scipy",
) -> Estimate:
    """The order with the highest expected recovery under the CVAR model.

    The result also holds the marginals `P`, each time's `confidence`, `chains * draws` posterior `samples`, and
    `best_order`, the best order found for the paper's maximum-likelihood objective. A and sigma are learned by
    EM where they are None. NaN is a missing cell, and the lengths may differ.

    Each time considers `candidates` rows, at most `max_delay` places away. Message passing runs `sweeps` times.
    """
    check_shapes(x, y, A, equal_lengths=False)
    T, N = len(x), len(y)
    learning_key, key = jax.random.split(key)
    # Sorted rows make the random draws independent of how the rows are numbered.
    labels = jnp.argsort(jnp.nansum(y, axis=1)).astype(jnp.int32)
    y, allowed = y[labels], allowed_pairs(T, N, max_delay)[:, labels]
    distances = plain_costs(x, y)
    assigned = solve_assignment(jnp.where(allowed, distances, 2 * T * jnp.max(distances) + 1), rounding)
    rows = short_list(distances, allowed, assigned, N if is_tiny(T, N) else candidates)
    rows = jnp.pad(rows, ((0, 0), (0, 1)), constant_values=NO_ROW)
    filled, doubt = bridge_gaps(x)

    def chain_of(fit: Cvar) -> Chain:
        model = cvar_model(filled, doubt, fit)
        lost_cost = x.shape[1] / 2 + (jnp.mean(model.log_scale) if T > N else jnp.max(model.log_scale) + LEAVING_OUT)
        cost = step_cost_table(rows, innovations(model, y, rows), model.tail, model.log_scale, lost_cost)
        return Chain(rows, cost, jnp.full(N, 0 if N > T else LEAVING_OUT, x.dtype))

    def learn(count: Array, state: tuple[Cvar, Array]) -> tuple[Cvar, Array]:
        chain = chain_of(state[0])
        beliefs = pass_messages(chain, sweeps // 4, state[1])
        uniforms = jax.random.uniform(jax.random.fold_in(learning_key, count), (2, 4, T), jnp.float32)
        noise = residual_steps(y, x, draw_steps(chain, beliefs, uniforms))
        return fit_cvar(filled, *noise, A, sigma, state[0]), beliefs.messages

    def scatter(values: Array, fill: float) -> Array:
        return jnp.full((T, N + 1), fill, x.dtype).at[jnp.arange(T)[:, None], rows].set(values)[:, :N]

    def round_scores(scores: Array) -> Array:
        slots = slots_of(chain, solve_assignment(scatter(scores[:, -1:] * (T > N) - scores, 1e3), rounding))
        return jnp.where(slots < 0, rows.shape[1] - 1, slots)

    first_steps = jnp.stack([delayed(assigned, NO_ROW), assigned])[:, None]
    fit, messages = (
        fit_cvar(filled, *residual_steps(y, x, first_steps), A, sigma),
        jnp.zeros(rows.shape, x.dtype),
    )
    if A is None or sigma is None:
        fit, messages = jax.lax.fori_loop(0, _LEARNING_ROUNDS, learn, (fit, messages))

    if is_tiny(T, N):
        chain = chain_of(fit)
        found = enumerate_orders(key, chain, chains * draws)
    else:
        chain = chain_of(fit._replace(sigma=jnp.maximum(fit.sigma, _least_sigma(x, y, fit, rows, sigma))))
        beliefs = pass_messages(chain, sweeps, messages).marginals
        found = refine(key, chain, beliefs, jax.vmap(round_scores), chains, draws)

    P, lost = scatter(found.marginals, 0), found.marginals[:, -1]
    order = solve_assignment(jnp.where(allowed, lost[:, None] * (T > N) - P, 2 * T), rounding)
    ok = jnp.any(assigned >= 0) & jnp.any(order >= 0) & jnp.all(jnp.isfinite(fit.dynamics.A + fit.sigma))

    def relabel(order: Array) -> Array:
        return jnp.where(ok & (order != NO_ROW), labels[order], NO_ROW)

    return Estimate(
        relabel(order),
        status_of(ok),
        A=fit.dynamics.A,
        sigma=fit.sigma,
        confidence=jnp.where(ok, jnp.minimum(jnp.where(order == NO_ROW, lost, P[jnp.arange(T), order]), 1), 0),
        P=P[:, jnp.argsort(labels)],
        samples=relabel(found.samples),
        best_order=relabel(found.best_order),
    )


def _least_sigma(x: Array, y: Array, fit: Cvar, rows: Array, given: ArrayLike | None) -> Array:
    """Half the sigma at which the closest fit of each step is typical.

    A given sigma below this cannot be true, and would leave costs so steep that the messages never settle.
    """
    if given is None:
        return fit.sigma
    residual = jnp.where(rows[..., None] == NO_ROW, jnp.nan, y[rows] - x[:, None])
    expected = matmul(residual[:-1], fit.dynamics.A.T)
    misfit = jnp.mean((residual[1:, None] - expected[:, :, None]) ** 2, axis=-1)
    closest = jnp.nanmin(misfit, axis=(1, 2), initial=FORBIDDEN)
    share = 0.5 * min(1, len(y) / len(x)) ** 2
    return jnp.nan_to_num(jnp.sqrt(jnp.nanquantile(jnp.where(closest < FORBIDDEN, closest, jnp.nan), share))) / 2
