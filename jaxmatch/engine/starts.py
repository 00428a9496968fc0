"""Initial orders from the values alone. EM only climbs, so the start matters."""

from jaxmatch._jax import AnyArray, matmul, namespace
from jaxmatch._jax.hosted import each, repeat
from jaxmatch.chain import NO_ROW
from jaxmatch.engine.decision import Solvers
from jaxmatch.engine.fits import least_squares, misfit, robust_metric
from jaxmatch.engine.frames import likely_rotations, thread, whitened
from jaxmatch.engine.series import Series, values_of


def in_metric(series: Series, solvers: Solvers, guess: AnyArray, whitener: AnyArray) -> AnyArray:
    """Assignment to a `guess` at the aligned series. A missing cell takes its column's mean."""
    xp = namespace(guess)
    y = xp.where(xp.isnan(series.y), xp.nan_to_num(xp.nanmean(series.y, axis=0, keepdims=True)), series.y)
    return solvers.assign(matmul(guess, whitener.T), matmul(y, whitener.T))


def in_standard_units(series: Series, solvers: Solvers) -> AnyArray:
    """Assignment with each column of each series standardised."""
    xp = namespace(series.y)
    scale = xp.hypot(xp.nan_to_num(xp.nanstd(series.y, axis=0)), series.resolution)
    return in_metric(series, solvers, series.times.baseline, xp.diag(1 / scale))


def by_size(series: Series, solvers: Solvers) -> AnyArray:
    """For an explosive series. Its noise grows as fast as it does, so only the sizes of the rows correspond."""
    xp = namespace(series.y)
    sizes = (xp.log1p(xp.nan_to_num(abs(z)).sum(axis=1, keepdims=True)) for z in (series.x, series.y))
    return solvers.assign(*sizes)


def polish(series: Series, solvers: Solvers, order: AnyArray, rounds: int, mixing: bool = False) -> AnyArray:
    """Alternates assignment with learning its metric from its residuals, as in iterative closest points.

    With `mixing`, each column of `y` is regressed on all of the reference's.
    """

    def improve(order: AnyArray) -> AnyArray:
        aligned = values_of(series, order)
        guess = least_squares(series.x, aligned) if mixing else series.times.baseline
        return in_metric(series, solvers, guess, robust_metric(aligned - guess, series.resolution).whitener)

    return repeat(rounds, improve, order)


def in_other_frames(series: Series, solvers: Solvers, tries: int, count: int) -> AnyArray:
    """Orders that need no column to correspond, the best first.

    Two follow the curve that the rows trace, one in each direction. `count` overlay the shapes of the two clouds,
    by the best of that many `tries`.
    """
    xp, T, N = namespace(series.y), len(series.x), len(series.y)
    path = thread(series.y)[xp.arange(T, dtype=xp.int32) * N // T].astype(xp.int32)
    u, v = whitened(series.x), whitened(series.y)
    overlaid = each(lambda R: solvers.assign(matmul(u, R), v), likely_rotations(u, v, tries, count))
    orders = xp.concatenate([path[None], path[None, ::-1], overlaid])
    orders = each(lambda order: polish(series, solvers, order, 1, mixing=True), orders)
    return orders[xp.argsort(each(lambda order: misfit(series, order), orders))]


def without_worst(series: Series, order: AnyArray, share: float) -> AnyArray:
    """The order less that share of its pairs: those that the reference predicts worst."""
    xp, residuals = namespace(order), values_of(series, order) - series.times.baseline
    whitener = robust_metric(residuals, series.resolution).whitener
    distances = xp.sum(matmul(xp.nan_to_num(residuals), whitener.T) ** 2, axis=1)
    return xp.where(distances > xp.quantile(distances, 1 - share), NO_ROW, order)
