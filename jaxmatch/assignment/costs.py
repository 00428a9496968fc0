"""The paper's linear assignment estimator."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmatch._jax import public
from jaxmatch.assignment.rounding import solve_assignment
from jaxmatch.results import Estimate, status_of


@public
def linear_assignment(x: Float[Array, "T d"], y: Float[Array, "N d"], *, rounding: str = "scipy") -> Estimate:
    r"""The linear assignment estimator, equation (2.6), which ignores the dynamics.

    .. math::
        \arg\min_{\mathrm{order}} \sum_t \| x_t - y_{\mathrm{order}(t)} \|^2

    The paper maximises inner products, which has the same optimum but cancels when a series is large.

    Args:
        x: The reference, (T, d).
        y: The shuffled series, (N, d).
        rounding: "scipy", "optax" or "greedy"; see `solve_assignment`.

    Returns:
        An `Estimate` with `order` and `status`, which is `FAILED` if a distance is not finite.

    Example:
        >>> import jax, jaxmatch as jm
        >>> A = jm.random_system(jax.random.key(0), d=5, theta=0.5)
        >>> x, y, order = jm.simulate(jax.random.key(1), A, T=50, sigma=0.25)
        >>> bool(jm.recovery_fraction(jm.linear_assignment(x, y).order, order) > 0.9)
        True

    References:
        E. Araya and H. Tyagi, "Matching correlated VAR time series", arXiv:2511.18553, 2025.
    """
    # From differences: the expanded square cancels when a series is large.
    cost = jnp.sum((x.T[:, :, None] - y.T[:, None, :]) ** 2, axis=0)
    # A distance that has overflowed forbids nothing.
    order = jnp.where(jnp.all(cost < jnp.inf), solve_assignment(cost, rounding), -1)
    return Estimate(order, status_of(jnp.any(order >= 0)))
