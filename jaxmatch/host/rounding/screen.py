"""Lower bounds on a block of priced costs, by matrix products in float32."""

from collections.abc import Callable

import numpy as np

from jaxmatch.host.rounding.cost import Costs

TILE = 2**18  # Multiplications up to which BLAS starts no threads.


def lower_bounds(costs: Costs, prices: np.ndarray) -> tuple[Callable[[np.ndarray, slice], np.ndarray], float]:
    """A function of rows and columns, and a unit: their product never exceeds `cost - price`.

    The rounding error of an expanded square is a small multiple of the sum of its positive terms, so
    shrinking those terms by that multiple turns the estimate into a bound. The band is ignored.
    """
    d = costs.x.shape[1]
    slack = (4 * d + 16) * float(np.finfo(np.float32).eps)
    cells = np.concatenate([costs.x, costs.y])
    present = ~np.isnan(cells)
    cells = np.nan_to_num(cells - np.nansum(cells, axis=0) / np.maximum(present.sum(axis=0), 1))
    unit = max(np.square(cells).max(), np.abs(prices).max()) or 1.0
    x, y = np.split(cells / np.sqrt(unit), [len(costs.x)])
    # The last term covers products that underflow.
    charge = -(prices + slack * np.abs(prices)) / unit - 1e-30

    if costs.neutral is None:
        left = _single(x, (1 - slack) * np.square(x).sum(axis=1), np.ones(len(x)))
        right = _single(-2 * y, np.ones(len(y)), (1 - slack) * np.square(y).sum(axis=1) + charge).T.copy()
        return lambda rows, columns: _product(left[rows], right[:, columns]), unit

    in_x, in_y = np.split(present.astype(np.float32), [len(x)])
    left = _single(x, (1 - slack) * np.square(x), in_x)
    right = _single(-2 * y, in_y, (1 - slack) * np.square(y) + in_y * charge[:, None] / d).T.copy()
    share = in_y.T.copy() / d
    unshared = ((1 - slack) * costs.neutral / unit + charge).astype(np.float32)

    def with_gaps(rows: np.ndarray, columns: slice) -> np.ndarray:
        bounds, shared = _product(left[rows], right[:, columns]), _product(in_x[rows], share[:, columns])
        with np.errstate(invalid="ignore"):
            bounds /= shared
        np.copyto(bounds, unshared[columns], where=shared == 0)
        return bounds

    return with_gaps, unit


def _single(*columns: np.ndarray) -> np.ndarray:
    return np.column_stack(columns).astype(np.float32)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """`left @ right` in small tiles: on a busy machine, BLAS's own threads make it ten times slower."""
    out = np.empty((len(left), right.shape[1]), np.float32)
    width = max(TILE // left.size, 16)
    tiles = right.shape[1] // width
    end = tiles * width
    right_tiles, out_tiles = (a[:, :end].reshape(len(a), tiles, width).swapaxes(0, 1) for a in (right, out))
    np.matmul(left, right_tiles, out=out_tiles)
    np.matmul(left, right[:, end:], out=out[:, end:])
    return out
