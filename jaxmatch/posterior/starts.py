"""First orders. EM only climbs, so the start matters. All of this runs on NumPy arrays as well."""

from collections.abc import Callable

import numpy as np

from jaxmatch._jax import AnyArray, lapack, matmul, namespace
from jaxmatch._jax.hosted import each, repeat
from jaxmatch.noise.regression import decorrelate
from jaxmatch.noise.series import NO_ROW, Series, values_of
from jaxmatch.posterior.frames import rotations, whitened

# The order that brings the rows of the second series nearest to those of the first.
Assign = Callable[[AnyArray, AnyArray], AnyArray]
MEAN_ABSOLUTE = (2 / np.pi) ** 0.5  # Of a standard Gaussian.
_MOST_MEMORY = 0.4  # A correlation.
ROWS_A_COLUMN = 4  # With fewer, a linear map would explain any order.
_MOST_TURNED, _TRIES = 6, 32  # Columns, and rotations, for a frame that nobody asked for. The work grows as d^6.


def first_orders(
    series: Series, plain: AnyArray, assign: Assign, in_any_frame: bool, rounds: int = 3
) -> list[AnyArray]:
    """Assignment in a metric that is learned from the `plain` order, in one that is learned from standardised
    columns, and after the best linear map. Each is the only one to work on some real pairs.
    """
    xp, (N, d) = namespace(plain), series.y.shape
    orders = xp.stack([plain, standardised(series, assign)]).astype(xp.int32)
    orders = list(each(lambda order: polish(series, order, assign, rounds), orders))
    if in_any_frame and d <= _MOST_TURNED and min(len(series.x), N) >= ROWS_A_COLUMN * (d + 1):
        others = other_frames(series, assign, _TRIES, 2)
        best = others[xp.argmin(each(lambda order: misfit(series, order), others))]
        orders.append(polish(series, best, assign, rounds + 1, mixing=True))
    return orders


def in_metric(series: Series, guess: AnyArray, whitener: AnyArray, assign: Assign) -> AnyArray:
    """Assignment to a `guess` at the aligned series. A missing cell takes its column's mean."""
    xp = namespace(guess)
    y = xp.where(xp.isnan(series.y), xp.nan_to_num(xp.nanmean(series.y, axis=0, keepdims=True)), series.y)
    return assign(matmul(guess, whitener.T), matmul(y, whitener.T))


def standardised(series: Series, assign: Assign) -> AnyArray:
    xp = namespace(series.y)
    scale = xp.hypot(xp.nan_to_num(xp.nanstd(series.y, axis=0)), series.resolution)
    return in_metric(series, series.times.base, xp.diag(1 / scale), assign)


def by_size(series: Series, assign: Assign) -> AnyArray:
    """For an explosive series. Its noise grows as fast as it does, so only the sizes of the rows correspond."""
    xp = namespace(series.y)
    return assign(*(xp.log1p(xp.nan_to_num(abs(z)).sum(axis=1, keepdims=True)) for z in (series.x, series.y)))


def polish(series: Series, order: AnyArray, assign: Assign, rounds: int, mixing: bool = False) -> AnyArray:
    """Alternates assignment with the covariance of its residuals as the metric.

    With `mixing`, each column of `y` is regressed on all of the reference's.
    """

    def improve(order: AnyArray) -> AnyArray:
        aligned = values_of(series, order)
        guess = fitted(series.x, aligned) if mixing else series.times.base
        return in_metric(series, guess, metric_of(aligned - guess, series.resolution)[0], assign).astype(order.dtype)

    return repeat(rounds, improve, order)


def misfit(series: Series, order: AnyArray, foresight: bool = False) -> AnyArray:
    """A quick judge of an order, in nats a row: the log size of what `x[t]`, `x[t-1]` and `y[t-1]` leave of `y[t]`.

    Time is what tells the true order from the many that overlay the two clouds. `foresight` adds `x[t+1]`.
    """
    xp, aligned = namespace(series.y), values_of(series, order)
    later = [xp.concatenate([series.x[2:], series.x[-1:]])] if foresight else []
    inputs = xp.concatenate([series.x[1:], series.x[:-1], aligned[:-1], *later], axis=1)
    after = xp.where(order[:-1, None] == NO_ROW, xp.nan, aligned[1:])
    freedom = max(1 - (inputs.shape[1] + 1) / len(inputs), 0.01)
    return metric_of((after - fitted(xp.nan_to_num(inputs), after)) / freedom**0.5, series.resolution)[1]


def is_markov(x: AnyArray) -> AnyArray:
    """Whether what one step of the series leaves unexplained is about independent of the next, as in a VAR(1)."""
    xp, errors = namespace(x), x[1:] - fitted(x[:-1], x[1:])
    return xp.all(xp.sum(errors[1:] * errors[:-1], axis=0) < _MOST_MEMORY * xp.sum(errors**2, axis=0))


def residual_size(series: Series, order: AnyArray) -> AnyArray:
    """As `misfit`, but blind to time."""
    return metric_of(values_of(series, order) - series.times.base, series.resolution)[1]


def fitted(inputs: AnyArray, targets: AnyArray) -> AnyArray:
    """What least squares on the `inputs` and a constant predicts of the `targets`, from their complete rows."""
    xp = namespace(inputs)
    known = ~xp.isnan(targets).any(axis=1, keepdims=True)
    inputs = inputs - inputs.mean(axis=0, keepdims=True)
    inputs = xp.concatenate([xp.ones_like(inputs[:, :1]), inputs / (inputs.std(axis=0, keepdims=True) + 1e-30)], axis=1)
    return matmul(inputs, lapack(xp.linalg.lstsq, inputs * known, xp.where(known, targets, 0), rcond=1e-6)[0])


def other_frames(series: Series, assign: Assign, tries: int, count: int) -> AnyArray:
    """`count + 2` orders that need no column to correspond: by the shapes of the clouds, and along `thread`."""
    xp, (T, N) = namespace(series.y), (len(series.x), len(series.y))
    u, v = whitened(series.x), whitened(series.y)
    path = thread(series.y)[xp.arange(T) * N // T].astype(xp.int32)
    orders = each(lambda R: assign(matmul(u, R), v).astype(xp.int32), rotations(u, v, tries, count))
    orders = xp.concatenate([orders, xp.stack([path, path[::-1]])])
    return each(lambda order: polish(series, order, assign, 1, mixing=True), orders)


def thread(y: AnyArray) -> AnyArray:
    """The rows from one end of the curve that they trace to the other: by distance along their spanning tree."""
    xp, numbers = namespace(y), namespace(y).arange(len(y))
    points = xp.nan_to_num((y - xp.nanmean(y, axis=0, keepdims=True)) / (xp.nanstd(y, axis=0, keepdims=True) + 1e-30)).T

    def join_nearest(state: AnyArray) -> AnyArray:
        link, along = state  # A joined row has an infinite link.
        new = xp.argmin(link)
        length = xp.sqrt(xp.sum((points - points[:, new, None]) ** 2, axis=0))
        link = xp.where(numbers == new, xp.inf, link)
        closer = (length < link) & (link < xp.inf)
        return xp.stack([xp.where(closer, length, link), xp.where(closer, along[new] + length, along)])

    def from_farthest(along: AnyArray) -> AnyArray:
        link = xp.where(numbers == xp.argmax(along), 0, xp.full_like(along, 1e30))
        return repeat(len(y), join_nearest, xp.stack([link, 0 * along]))[1]

    return xp.argsort(repeat(2, from_farthest, xp.zeros_like(points[0])))


def without_worst(series: Series, order: AnyArray, share: float) -> AnyArray:
    """The order less that share of its pairs: those that the reference predicts worst."""
    xp, residuals = namespace(order), values_of(series, order) - series.times.base
    distances = xp.sum(matmul(xp.nan_to_num(residuals), metric_of(residuals, series.resolution)[0].T) ** 2, axis=1)
    return xp.where(distances > xp.quantile(distances, 1 - share), NO_ROW, order)


def shifted(order: AnyArray) -> AnyArray:
    """The order one step late and one step early. No swap leads there, yet smooth series fit them well."""
    xp = namespace(order)
    return xp.stack([xp.roll(order, 1), xp.roll(order, -1)])


def metric_of(residuals: AnyArray, resolution: AnyArray) -> tuple[AnyArray, AnyArray]:
    """A whitener, and minus its log determinant. Mean absolute values keep a few mismatches from swamping it."""
    xp = namespace(residuals)
    scale = xp.hypot(xp.nan_to_num(xp.nanmean(abs(residuals), axis=0)), resolution)
    standard = xp.nan_to_num(residuals / scale[None])
    standard = standard / xp.sqrt(1 + xp.mean(standard**2, axis=1, keepdims=True) / 9)
    whitener, log_det, _ = decorrelate(standard, xp.sum(~xp.isnan(residuals[:, 0])))
    return whitener / scale[None], xp.log(scale).sum() - log_det
