"""The paper's Algorithms 1 and 2, and its "estimate A first" strategy."""

import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmatch._jax import NonNegative, public
from jaxmatch.assignment import linear_assignment
from jaxmatch.dynamics import estimate_sigma, least_squares_A, update_A
from jaxmatch.estimators import as_estimate, call, roles
from jaxmatch.objective import System, in_order, mle_objective, negative_log_likelihood
from jaxmatch.relax import Relaxation, SinkhornResult, birkhoff
from jaxmatch.results import Estimate, History, Status, status_of

Solver = Callable[..., Relaxation | SinkhornResult | Estimate | Array]
STARTS = ("random", "assignment")
KEEPS = ("last", "best")


@public
def relax_and_round(
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    A: System,
    solver: Solver = birkhoff,
    *,
    rounding: str = "scipy",
    **options: Any,
) -> Estimate:
    r"""Algorithm 1: solves a relaxation for a known A, equation (4.1), and rounds it to an order, equation (4.2).

    .. math::
        \hat P = \arg\min_{P \in \mathcal K} f(P), \qquad
        \mathrm{order} = \arg\max_\pi \sum_t \hat P_{t, \pi(t)}

    Args:
        x: The reference, (T, d).
        y: The shuffled series, (T, d).
        A: The system matrix, (d, d), or one for each lag, (p, d, d).
        solver: A function `f(x, y, A, **options)`. It returns what `birkhoff` or `sinkhorn` does, a (T, T) matrix in
            which larger is likelier and minus infinity is forbidden, an order, or an `Estimate`.
        rounding: "scipy", "optax" or "greedy"; see `solve_assignment`.
        **options: The solver's, such as the `sigma` of `sinkhorn`.

    Returns:
        An `Estimate` with `order`, `A`, and the solver's `P` and `objective`. Its status is `FAILED` if A is not
        finite, if the solver fails, or if it returns NaN or puts a row at two times.

    Raises:
        ValueError: If the solver returns the wrong shape.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.5)
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=0.25)
        >>> bool(jm.recovery_fraction(jm.relax_and_round(x, y, A, jm.birkhoff).order, order) > 0.9)
        True

    References:
        E. Araya and H. Tyagi, "Matching correlated VAR time series", arXiv:2511.18553, 2025.
    """
    if "rounding" in inspect.signature(solver).parameters:
        options["rounding"] = rounding
    estimate = as_estimate(call(solver, {"x": x, "y": y, "A": A}, options), x, y, rounding)
    ok = (estimate.status == Status.OK) & jnp.all(jnp.isfinite(A))
    return estimate._replace(order=jnp.where(ok, estimate.order, -1), status=status_of(ok), A=A)


@public
def alternate(
    key: Array,
    x: Float[Array, "T d"],
    y: Float[Array, "T d"],
    sigma: NonNegative | None = None,
    solver: Solver = birkhoff,
    *,
    rounds: int = 5,
    lags: int = 1,
    start: str | Int[Array, " T"] = "random",
    keep: str = "last",
    rounding: str = "scipy",
    **options: Any,
) -> Estimate:
    r"""Algorithm 2: in turn updates A for the current order, equation (2.4), and the order by Algorithm 1.

    .. math::
        A_k = \arg\min_A \ell(\mathrm{order}_{k-1}, A), \qquad
        \mathrm{order}_k = \operatorname{round} \Big( \arg\min_{P \in \mathcal K} \ell(P, A_k) \Big),

    where :math:`\ell` is `negative_log_likelihood`, and the solver sets :math:`\mathcal K`.

    Rounding can lower the likelihood, so the rounds often do not settle, and the last may be worse than an earlier one.
    `history` shows this, and `keep="best"` guards against it.

    Args:
        key: A random key, for a random start and for a solver that names `key`.
        x: The reference, (T, d).
        y: The shuffled series, (T, d).
        sigma: The noise level. If None, it is estimated afresh in each round.
        solver: As for `relax_and_round`. It is also given `key` and `sigma` if it names them.
        rounds: How many times both are updated.
        lags: The order p of the model. Above 1, A has the shape (p, d, d).
        start: The first order: "random", "assignment", or an order, (T,).
        keep: "last" returns the last round, as the paper does, and "best" the round of highest likelihood.
        rounding: "scipy", "optax" or "greedy"; see `solve_assignment`.
        **options: The solver's.

    Returns:
        That round's `Estimate`, with `sigma` and the `history` of all rounds. Its status is `FAILED` if a round
        fails, if `sigma` is negative, or if `start` leaves a time without a row.

    Raises:
        ValueError: If `rounds` or `lags` is below 1, or `start` or `keep` is an unknown word.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.5)
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=0.25)
        >>> found = jm.alternate(jax.random.key(2), x, y, sigma=0.25)
        >>> bool(jm.recovery_fraction(found.order, order) > 0.9), bool(jm.mse_A(found.A, A) < 0.1)
        (True, True)

    References:
        E. Araya and H. Tyagi, "Matching correlated VAR time series", arXiv:2511.18553, 2025.
    """
    if rounds < 1:
        raise ValueError(f"rounds must be at least 1, not {rounds}")
    if keep not in KEEPS:
        raise ValueError(f"unknown keep {keep!r}; choose {' or '.join(KEEPS)}")

    def noise_level(order: Array) -> Array:
        return estimate_sigma(x, in_order(y, order), lags=lags) if sigma is None else jnp.asarray(sigma)

    def improve(order: Array) -> Estimate:
        known = {"key": jax.random.fold_in(key, 1), "sigma": noise_level(order)}
        A = update_A(x, in_order(y, order), known["sigma"], lags=lags)
        named = {name: value for name, value in known.items() if name in roles(solver)}
        return relax_and_round(x, y, A, solver, rounding=rounding, **named, **options)

    def misfit(estimate: Estimate) -> Array:
        assert estimate.A is not None
        level = estimate_sigma(x, in_order(y, estimate.order), estimate.A) if sigma is None else sigma
        return negative_log_likelihood(estimate.order, x, y, estimate.A, level)

    def one_round(k: Array, state: tuple[Estimate, Estimate, History]) -> tuple[Estimate, Estimate, History]:
        last, kept, history = state
        estimate = improve(last.order)
        estimate = estimate._replace(status=jnp.maximum(estimate.status, last.status))
        assert estimate.A is not None
        entry = History(estimate.order, estimate.A, mle_objective(estimate.order, x, y, estimate.A))
        is_worse = keep == "best" and (k > 0) & (misfit(estimate) > misfit(kept))
        kept = jax.tree.map(lambda old, new: jnp.where(is_worse, old, new), kept, estimate)
        return estimate, kept, jax.tree.map(lambda column, value: column.at[k].set(value), history, entry)

    order = _first_order(key, x, y, start, rounding)
    is_valid = jnp.all((order >= 0) & (order < len(y))) & (sigma is None or jnp.isfinite(sigma))
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(improve, order))
    blank = blank._replace(order=order, status=status_of(is_valid))
    entry = History(order, blank.A, jnp.zeros((), x.dtype))
    history = jax.tree.map(lambda value: jnp.zeros((rounds, *value.shape), value.dtype), entry)
    last, kept, history = jax.lax.fori_loop(0, rounds, one_round, (blank, blank, history))
    order = jnp.where(last.status == Status.OK, kept.order, -1)
    return kept._replace(order=order, status=last.status, sigma=noise_level(order), history=history)


@public
def estimate_A_first(
    x: Float[Array, "T d"], y: Float[Array, "T d"], solver: Solver = birkhoff, *, lags: int = 1, **options: Any
) -> Estimate:
    """Algorithm 1 with the A that `least_squares_A` fits to the reference alone, as in the paper's appendix.

    Args:
        x: The reference, (T, d).
        y: The shuffled series, (T, d).
        solver: As for `relax_and_round`.
        lags: The order p of the model. Above 1, A has the shape (p, d, d).
        **options: `rounding`, and the solver's.

    Returns:
        An `Estimate`, as from `relax_and_round`, and with the status `FAILED` in the same cases.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.5)
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=0.25)
        >>> bool(jm.recovery_fraction(jm.estimate_A_first(x, y).order, order) > 0.9)
        True

    References:
        E. Araya and H. Tyagi, "Matching correlated VAR time series", arXiv:2511.18553, 2025.
    """
    return relax_and_round(x, y, least_squares_A(x, lags=lags), solver, **options)


def _first_order(key: Array, x: Array, y: Array, start: str | Array, rounding: str) -> Array:
    if not isinstance(start, str):
        return start
    if start == "assignment":
        return linear_assignment(x, y, rounding=rounding).order
    if start == "random":
        # Shuffling the sorted rows makes the draw independent of how the rows are numbered.
        return jax.random.permutation(key, jnp.argsort(jnp.sum(y, axis=1)).astype(jnp.int32))
    raise ValueError(f"unknown start {start!r}; choose {' or '.join(STARTS)}, or give an order")
