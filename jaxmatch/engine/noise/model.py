"""What a noise model is."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxtyping import Array


@dataclasses.dataclass(frozen=True)
class NoiseModel:
    r"""The density of the aligned series given the reference, as pure functions of a pytree of parameters.

    With :math:`z_t` the row at time :math:`t`, the model is a first-order chain:

    .. math:: -\log p(z \mid x) = \sum_t \mathrm{cost}_t(z_{t-1}, z_t).

    In the functions below, ``series.x`` is the reference, and ``before`` and ``after`` hold rows of ``y`` for the
    times t-1 and t. NaN marks what is not there: a missing cell, a time without a row, and the time before the first.

    Attributes:
        start: ``(series) -> params``.
        cost: ``(params, series, before, after) -> costs``: minus the log density of each ``after``, (T, b, d), given
            each ``before``, (T, a, d). Its shape is (T, a, b). It must include the density's constants, since it is
            weighed against the hypothesis that the series are unrelated.
        refit: ``(params, series, before, after) -> (params, count)``: the M-step, for draws of shape (draws, T, d).
            ``count`` is the number of parameters that it fitted.
        predict: ``(params, series, aligned) -> (centres, whiteners)``: where to look for each time's row, as m
            guesses, (m, T, d), with a metric for each, (m, d, d). By default, near the reference.

    Example:
        Independent Laplace noise of one size:

        >>> import jax.numpy as jnp
        >>> def cost(size, series, before, after):
        ...     each = jnp.nansum(abs(after - series.x[:, None]) / size + jnp.log(2 * size), axis=-1)
        ...     return jnp.broadcast_to(each[:, None], (len(each), before.shape[1], after.shape[1]))
        >>> def refit(size, series, before, after):
        ...     return jnp.nanmean(abs(after - series.x[None])), 1
        >>> laplace = NoiseModel(start=lambda series: 1.0, cost=cost, refit=refit)
    """

    start: Callable[[Any], Any]
    cost: Callable[[Any, Any, Array, Array], Array]
    refit: Callable[[Any, Any, Array, Array], tuple[Any, Any]]
    predict: Callable[[Any, Any, Array], tuple[Array, Array]] | None = None
