"""The one noise model behind `posterior` and `auto`, and what it predicts for candidate rows."""

from typing import NamedTuple

from jaxmatch._jax import AnyArray, delayed, matmul, namespace

NO_ROW = -1


class NoiseModel(NamedTuple):
    """The law of the aligned series: `r[t] = y[order[t]] - mean[t]` follows a Student-t VAR(1).

    The innovation `whitener @ ((r[t] - dynamics @ r[t-1] - drift[t]) / spread[t])` is standard with `1 / tail`
    degrees of freedom; `tail = 0` is the Gaussian.
    """

    mean: AnyArray  # (T, d)
    dynamics: AnyArray  # (d, d)
    drift: AnyArray  # (T, d)
    whitener: AnyArray  # (d, d)
    spread: AnyArray  # (T, d)
    tail: AnyArray  # ()
    log_scale: AnyArray  # (T,) Minus the log density of an innovation of zero.
    slack: AnyArray  # (d, d) Doubt about `dynamics`, as in `Ridge`.
    variance: AnyArray  # (d,) Of r, standing in for a missing cell or a lost row.
    start_variance: AnyArray  # (d,) Of r before the first time.
    doubt: AnyArray  # (T, d) Variance of `mean` where the reference has a gap.


class Innovations(NamedTuple):
    """Slot a at time t-1 and slot b at time t give the standard innovation `seen[t, b] - expected[t, a]`.

    All have shape (T, k, d). The variances are what unknown values add to its unit variance.
    """

    seen: AnyArray
    seen_variance: AnyArray
    expected: AnyArray
    expected_variance: AnyArray


def innovations(model: NoiseModel, y: AnyArray, rows: AnyArray) -> Innovations:
    """Standardises the candidate `rows`, of shape (T, k). NaN in `y` is a missing cell."""
    xp = namespace(y)
    residual = y[rows] - model.mean[:, None]
    unknown = xp.isnan(residual) | (rows == NO_ROW)[..., None]
    residual = xp.where(unknown, 0, residual)
    variance = xp.where(unknown, model.variance, model.doubt[:, None])
    spread, earlier = model.spread[:, None], delayed(residual)

    def times(values: AnyArray, matrix: AnyArray) -> AnyArray:
        return matmul(values.reshape(-1, values.shape[-1]), matrix.T).reshape(values.shape)

    # What is unknown widens each whitened axis on its own; correlations between the axes are ignored.
    carried = times(delayed(variance, model.start_variance), model.dynamics**2)
    carried += xp.sum(times(earlier, model.slack) ** 2, axis=-1, keepdims=True)
    return Innovations(
        times(residual / spread, model.whitener),
        times(variance / spread**2, model.whitener**2),
        times((times(earlier, model.dynamics) + model.drift[:, None]) / spread, model.whitener),
        times(carried / spread**2, model.whitener**2),
    )


def residual_steps(y: AnyArray, mean: AnyArray, steps: AnyArray) -> tuple[AnyArray, AnyArray]:
    """`r[t-1]` and `r[t]`, each (draws, T, d), for the rows `steps` of shape (2, draws, T). NaN where unknown."""
    xp = namespace(y)
    before, after = xp.where(steps[..., None] == NO_ROW, xp.nan, y[steps])
    return before - delayed(mean), after - mean


def bridge_gaps(x: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Fills each missing cell by a line in time, shrunk to the mean as for an AR(1). Also returns the variances."""
    xp, T = namespace(x), len(x)
    times = xp.arange(T, dtype=xp.int32)[:, None]
    missing = xp.isnan(x)
    before = xp.maximum.accumulate(xp.where(missing, -1, times))
    after = xp.minimum.accumulate(xp.where(missing, 2 * T, times)[::-1])[::-1]
    before, after = xp.where(before < 0, after, before), xp.where(after >= T, before, after)
    left, right = (xp.take_along_axis(x, xp.clip(index, 0, T - 1), axis=0) for index in (before, after))
    line = left + (right - left) * ((times - before) / xp.maximum(after - before, 1)).astype(x.dtype)
    reach = xp.minimum(abs(times - before), abs(after - times)).astype(x.dtype)
    step = xp.nanmean(xp.diff(x, axis=0) ** 2, axis=0)
    mean, variance = xp.nanmean(x, axis=0), xp.nanvar(x, axis=0)
    memory = xp.clip(xp.nan_to_num(1 - step / (2 * variance)), 0, 1) ** reach
    guess = mean + 2 * memory / (1 + memory**2) * (line - mean)
    doubt = xp.nan_to_num(xp.fmin(0.75 * reach * step, variance), nan=1e8)
    return xp.where(missing, xp.nan_to_num(guess), x), xp.where(missing, doubt, 0)
