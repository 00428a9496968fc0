"""The likelihood and the prior as the costs of a Markov chain over the candidate lists.

A time has k slots for the rows on its list, and a last one for being vacant. Where vacant times are expected, there are
more vacant slots between these. Each remembers one of the likeliest rows of an earlier time, so that the noise and the
file's order carry on across the gap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxmatch.chain import FORBIDDEN, NO_ROW, Chain
from jaxmatch.engine.noise.autoregression import negative_log_density
from jaxmatch.engine.prior import OrderPrior, jump_weights, link_weights
from jaxmatch.engine.series import Series, values_of
from jaxmatch.engine.settings import Settings


class Slots(NamedTuple):
    """The layout of a time's slots, which is the same for all times."""

    age: np.ndarray  # How many steps ago the slot's row was seen: 0 for the k rows, and for the last slot.
    origin: np.ndarray  # That row's slot on the list of its own time; k for the last slot.
    next_vacant: np.ndarray  # The slot that follows this one if the next time is vacant.


def slots_for(k: int, settings: Settings) -> Slots:
    remembered = range(min(settings.remembered_rows, k))
    labels = [(0, slot) for slot in range(k)]
    labels += [(age, slot) for age in range(1, settings.remembered_steps + 1) for slot in remembered]
    following = [labels.index((age + 1, slot)) if (age + 1, slot) in labels else len(labels) for age, slot in labels]
    age, origin = np.array([*labels, (0, k)], np.int32).T
    return Slots(age, origin, np.array([*following, len(labels)]))


def last_rows(rows: Int[Array, "T k"], slots: Slots) -> Int[Array, "T slots"]:
    """The latest row that each slot of the time before holds or remembers, or NO_ROW."""
    seen_at = jnp.arange(len(rows), dtype=jnp.int32)[:, None] - 1 - slots.age[None]
    listed = jnp.pad(rows, ((0, 0), (0, 1)), constant_values=NO_ROW)
    return jnp.where(seen_at >= 0, listed[seen_at, slots.origin[None]], NO_ROW)


def build_chain(
    cost: Callable[..., Array], noise: Any, prior: OrderPrior, series: Series, rows: Int[Array, "T k"]
) -> Chain:
    """The posterior over these lists, in float32 whatever the series' type. `cost` and `noise` are a noise model's."""
    (T, k), times = rows.shape, series.times
    slots = slots_for(k, series.settings)
    count, earlier = len(slots.age), last_rows(rows, slots)

    # The likelihood of each row after each slot. A model of the caller's own is told only of the time just before.
    before, after = values_of(series, earlier), values_of(series, rows)
    if cost is negative_log_density:
        to_row = cost(noise, series, before, after, slots.age)
    else:
        to_row = cost(noise, series, jnp.where((slots.age > 0)[None, :, None], jnp.nan, before), after)

    # The prior: that the time is not vacant, and that this row follows, by a link or by a jump.
    is_vacant = (np.arange(count) >= k)[None] | (jnp.arange(T, dtype=jnp.int32) == 0)[:, None]
    vacancy = jnp.where(is_vacant, prior.vacancy[1], prior.vacancy[0])
    follows = (
        link_weights(series, prior, earlier[:, :, None], rows[:, None]) + jump_weights(series, prior, rows)[:, None]
    )
    to_row = to_row.astype(jnp.float32) - jnp.log((1 - vacancy)[:, :, None] * follows)

    used_up = earlier[:, :, None] == jnp.where(series.rows.copies[rows] > 1, NO_ROW, rows)[:, None]
    used_up &= (earlier != NO_ROW)[:, :, None]
    to_row = jnp.where(used_up | (rows == NO_ROW)[:, None] | ~(to_row < FORBIDDEN), FORBIDDEN, to_row)

    # Each slot leads to just one of the vacant slots. Padding is vacant for free.
    leads_to = jnp.where((jnp.arange(T, dtype=jnp.int32) == 0)[:, None], count - 1, slots.next_vacant[None])
    may_be_vacant = ~times.live | (times.known_row == NO_ROW)
    reachable = (leads_to[:, :, None] == np.arange(k, count)[None, None]) & may_be_vacant[:, None, None]
    to_vacant = jnp.where(reachable, jnp.where(times.live[:, None], -jnp.log(vacancy), 0)[:, :, None], FORBIDDEN)

    N = series.rows.live.sum(dtype=jnp.float32)
    spare_cost = series.rows.outlier_cost - jnp.log(prior.outliers / N) + series.settings.outlier_penalty
    chain_rows = jnp.pad(rows, ((0, 0), (0, count - k)), constant_values=NO_ROW)
    return Chain(chain_rows, jnp.concatenate([to_row, to_vacant], axis=2), spare_cost, series.rows.copies)
