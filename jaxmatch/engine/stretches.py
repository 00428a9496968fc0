"""The order that is left in the file: whether there is any, and initial orders that keep it."""

import math

from jaxmatch._jax import AnyArray, delayed, matmul, namespace
from jaxmatch._jax.hosted import each, scan
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.decision import Marginals, Solvers, best_order
from jaxmatch.engine.fits import standardised
from jaxmatch.engine.noise.autoregression import NoiseParameters
from jaxmatch.engine.series import Series, allowed, inverse, look_up, unmerged

_ROWS_KEPT = 8  # Of each time's dense marginals, for rounding.
_TURNS_MISSED, _ROUGHER = 4, 4  # Too many, and too much, for chance; see `is_sorted_by_value`.
_MOST_LOST = 0.25  # The greatest chance that `by_steps` expects of a lost row.
_MOST_BLOCKS, _SHORTEST_BLOCK = 256, 48  # Each block costs an FFT of the whole reference.


def keeps_some_order(series: Series) -> AnyArray:
    """Whether the file rejects a uniform shuffle, by any of three tests.

    Under that shuffle, the correlation of each row with the next is standard normal once it is scaled, and so is that
    of the file with the reference, at any lag. And the likelihood ratio of `by_steps` has a mean of 1.
    """
    xp, N, settings = namespace(series.y), len(series.y), series.settings
    in_file = bounded(series.y[series.rows.by_position])
    serial = xp.sum(in_file[1:] * in_file[:-1], axis=0) / math.sqrt(N)

    # Rows that are a few places late correlate with the reference's moving average.
    x = bounded(series.x)
    references = x, standardised(sum(xp.roll(x, shift, axis=0) for shift in range(-2, 3)))
    cross = xp.concatenate([_z_scores(cross_correlation(z, in_file), z, in_file) for z in references])

    def is_significant(z: AnyArray) -> AnyArray:
        """With Bonferroni's correction for the number of scores."""
        return xp.max(z) > math.sqrt(settings.order_z_score**2 + 2 * math.log(len(z)))

    is_rejected = is_significant(abs(serial)) | is_significant(cross)
    if max(len(series.x), N) <= settings.long_series:
        log_ratio = _forward(_link_ratios(series, None), settings.stretch_length)[1]
        is_rejected |= log_ratio > settings.order_z_score**2 / 2
    return is_rejected


def has_links(series: Series, order: AnyArray) -> AnyArray:
    """Whether `order`, found under a uniform shuffle, rejects it by keeping many of the file's neighbours."""
    xp, position = namespace(order), look_up(series.rows.position, order)
    is_link = (abs(xp.diff(position)) == 1) & (position[1:] >= 0) & (position[:-1] >= 0)
    # By chance their number is Poisson with a mean of 2. Twice its square root has a variance of 1.
    return 2 * (xp.sqrt(is_link.sum(dtype=xp.float32)) - math.sqrt(2)) > series.settings.order_z_score


def is_sorted_by_value(series: Series) -> AnyArray:
    """Whether the file is sorted by a column. Its order then tells nothing of time.

    A true series can rise throughout, too. So it must also be that the reference turns round often enough for the file
    to have done so, or that the file's other columns are far rougher than the reference's.
    """
    xp, in_file = namespace(series.y), series.y[series.rows.by_position]
    steps, reference_steps = xp.diff(in_file, axis=0), xp.diff(series.x, axis=0)
    rises, falls = (xp.sum(z, axis=0, dtype=xp.float32) for z in (steps > 0, steps < 0))
    turns = xp.sum(reference_steps[1:] * reference_steps[:-1] < 0, axis=0, dtype=xp.float32)
    expected_turns = (rises + falls) * turns / xp.maximum(xp.sum(reference_steps != 0, axis=0, dtype=xp.float32), 1)

    # The mean squared step is near 0 for a smooth column, and 2 for a shuffled one.
    roughness, reference_roughness = (xp.mean(xp.diff(bounded(z), axis=0) ** 2, axis=0) for z in (in_file, series.x))
    is_rough = xp.any(roughness > _ROUGHER * reference_roughness + 1 / _ROUGHER)
    is_monotonic = (rises > 0) != (falls > 0)
    return xp.any(is_monotonic & (is_rough | (expected_turns > _TURNS_MISSED)))


def as_filed(series: Series) -> AnyArray:
    """The file's own order, spread evenly over the times."""
    xp, T, N = namespace(series.y), len(series.x), len(series.y)
    if T <= N:
        return series.rows.by_position[(xp.arange(T, dtype=xp.float32) * (N / T)).astype(xp.int32)]
    return inverse(((series.rows.position.astype(xp.float32) + 0.5) * (T / N)).astype(xp.int32), T)


def slightly_late(series: Series, solvers: Solvers) -> AnyArray:
    """Assignment in standard units, with a row's place in the file as one more coordinate."""
    xp, T, N, dtype = namespace(series.y), len(series.x), len(series.y), series.y.dtype
    # A delay of `late_places` costs as much as a typical step of the reference.
    x, y = standardised(series.x), standardised(series.y)
    unit = xp.sqrt(xp.mean(xp.sum(xp.diff(x, axis=0) ** 2, axis=1))) / series.settings.late_places
    times = xp.concatenate([x, unit * (N / T) * series.times.place.astype(dtype)[:, None]], axis=1)
    rows = xp.concatenate([y, unit * series.rows.position.astype(dtype)[:, None]], axis=1)
    return solvers.assign(times, rows)


def by_steps(series: Series, solvers: Solvers, noise: NoiseParameters | None = None) -> AnyArray:
    """Places each stretch of the file where the reference's steps are most like its own.

    This is the engine's chain with every row on every list, which is O(T N) because only links carry a likelihood,
    and the once-only rule is left to the rounding. The steps are compared under `noise`, or else in standard units.
    """
    xp, N = namespace(series.y), len(series.y)
    series, by_position = unmerged(series), series.rows.by_position
    chances = _diagonal_marginals(_link_ratios(series, noise), series.settings.stretch_length)
    chances /= xp.maximum(chances.sum(axis=0, keepdims=True), 1)
    chances = xp.where(allowed(series, by_position[None]), chances, 0)
    kept = xp.argsort(-chances, axis=1)[:, : min(_ROWS_KEPT, N)]
    chances = xp.take_along_axis(chances, kept, axis=1)
    rows = xp.pad(xp.where(chances > 0, by_position[kept], NO_ROW), ((0, 0), (0, 1)), constant_values=NO_ROW)
    return best_order(series, Marginals(rows, xp.pad(chances, ((0, 0), (0, 1)))), solvers)


def by_blocks(series: Series) -> AnyArray:
    """As `by_steps`, for a long series: each block of the file goes where its steps correlate best."""
    xp, T, N = namespace(series.y), len(series.x), len(series.y)
    length = max(N // _MOST_BLOCKS, _SHORTEST_BLOCK)
    u, v = (bounded(z - delayed(z, z[0])) for z in (series.x, series.y[series.rows.by_position]))
    size = 2 ** (T + length).bit_length()
    spectrum = xp.fft.rfft(u.T, size)

    def best_lag(block: AnyArray) -> AnyArray:
        correlation = xp.fft.irfft(xp.sum(spectrum * xp.fft.rfft(block.T, size).conj(), axis=0), size)[: T - length + 1]
        return xp.stack([xp.argmax(correlation), xp.max(correlation)])

    lags, peaks = each(best_lag, v[: N - N % length].reshape(-1, length, v.shape[1])).T
    # Where blocks overlap, the one with the higher peak is written last.
    blocks = xp.argsort(peaks)
    times = (lags.astype(xp.int32)[blocks, None] + xp.arange(length, dtype=xp.int32)[None]).ravel()
    positions = (blocks[:, None] * length + xp.arange(length, dtype=xp.int32)[None]).ravel()
    return look_up(series.rows.by_position[positions], inverse(times, T))


def cross_correlation(u: AnyArray, v: AnyArray) -> AnyArray:
    """`sum_i u[lag + i] . v[i]`, by FFT, for each lag at which the shorter series lies within the longer."""
    xp = namespace(u)
    long, short = (u, v) if len(u) >= len(v) else (v, u)
    size = 2 ** len(long).bit_length()
    spectrum = xp.sum(xp.fft.rfft(long, size, axis=0) * xp.fft.rfft(short, size, axis=0).conj(), axis=1)
    return xp.fft.irfft(spectrum, size)[: len(long) - len(short) + 1]


def _z_scores(correlation: AnyArray, u: AnyArray, v: AnyArray) -> AnyArray:
    """Divides by the standard deviation that a cross-correlation has when the rows of `v` are in random order."""
    xp = namespace(u)
    variance = xp.sum(matmul(u.T, u) * matmul(v.T, v)) / max(len(u), len(v))
    return correlation / (xp.sqrt(variance) + 1e-30)


def bounded(series: AnyArray) -> AnyArray:
    """Standardised, with spikes drawn in, so that no two of them can make a correlation."""
    return standardised(namespace(series).tanh(standardised(series)))


def _link_ratios(series: Series, noise: NoiseParameters | None) -> AnyArray:
    """The likelihood of each link at each time, over its mean at all times: a smooth stretch is likely anywhere."""
    xp, log_likelihoods = namespace(series.y), _link_log_likelihoods(series, noise)
    may_pair = allowed(unmerged(series), series.rows.by_position[None])
    log_likelihoods = xp.where(may_pair, log_likelihoods, -xp.inf)
    ratios = xp.nan_to_num(xp.exp(log_likelihoods - log_likelihoods.max(axis=0, keepdims=True)))
    times = may_pair.sum(axis=0, keepdims=True, dtype=ratios.dtype)
    return (ratios * times / (ratios.sum(axis=0, keepdims=True) + 1e-30)).astype(xp.float32)


def _link_log_likelihoods(series: Series, noise: NoiseParameters | None) -> AnyArray:
    """For each time and each place in the file, (T, N), the log likelihood of that row after the one before it."""
    xp, settings = namespace(series.y), series.settings
    y = series.y[series.rows.by_position]
    if noise is None:
        x, y = (z - xp.nanmean(z, axis=0, keepdims=True) for z in (series.x, y))
        expected, observed = (z - settings.stretch_persistence * delayed(z, z[0]) for z in (x, y))
        # The square of the mean root is a size that neither jumps nor a column of zeros can spoil.
        expected, observed = (
            z / (xp.nanmean(xp.sqrt(abs(z)), axis=0, keepdims=True) ** 2 + 1e-30) for z in (expected, observed)
        )
        scale = xp.ones_like(expected)
    else:
        expected = noise.mean + noise.drift - matmul(delayed(noise.mean), noise.dynamics.T)
        observed, scale = y - matmul(delayed(y, xp.nan), noise.dynamics.T), noise.scale
    nu = 1 / max(settings.tails)

    def add_column(total: AnyArray, j: AnyArray) -> tuple[AnyArray, None]:
        error = (observed[None, :, j] - expected[:, j, None]) / scale[:, j, None]
        return total - xp.nan_to_num((nu + 1) / 2 * xp.log1p(error**2 / nu) + xp.log(scale[:, j, None])), None

    return scan(add_column, xp.zeros((len(expected), len(y)), y.dtype), xp.arange(y.shape[1], dtype=xp.int32))[0]


def _moves(T: int, N: int, stretch_length: float) -> tuple[float, float, float]:
    """For a chain on places in the file, the weights of moving on by one, of waiting, and of jumping anywhere."""
    jump, wait = 1 / stretch_length, min(max(T - N, 0) / T, _MOST_LOST)
    return (1 - jump) * (1 - wait), wait, jump * (1 - wait)


def _forward(ratios: AnyArray, stretch_length: float) -> tuple[AnyArray, AnyArray]:
    """The weights of arriving at each place and of waiting there, (T, 2, N), and the log likelihood ratio."""
    xp, (T, N) = namespace(ratios), ratios.shape
    link, wait, jump = _moves(T, N, stretch_length)

    def forward(last: AnyArray, ratio: AnyArray) -> tuple[AnyArray, AnyArray]:
        weights = xp.stack([link * delayed(last) * ratio + jump / N, wait * last])
        return weights.sum(axis=0) / weights.sum(), weights

    weights = scan(forward, xp.full(N, 1 / N, ratios.dtype), ratios)[1]
    return weights, xp.log(weights.sum(axis=(1, 2))).sum()


def _diagonal_marginals(ratios: AnyArray, stretch_length: float) -> AnyArray:
    """The chance that the chain arrives at each place at each time, by the forward-backward algorithm."""
    xp, (T, N) = namespace(ratios), ratios.shape
    link, wait, jump = _moves(T, N, stretch_length)

    def backward(future: AnyArray, ratio: AnyArray) -> tuple[AnyArray, AnyArray]:
        earlier = link * delayed((future * ratio)[::-1])[::-1] + jump * xp.mean(future) + wait * future
        return earlier / xp.mean(earlier), future

    past = _forward(ratios, stretch_length)[0]
    future = scan(backward, xp.ones(N, ratios.dtype), ratios[::-1])[1][::-1]
    return past[:, 0] * future / xp.sum(past.sum(axis=1) * future, axis=1, keepdims=True)
