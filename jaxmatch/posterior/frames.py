"""The linear map between two frames, from the shapes of the two clouds. It runs on NumPy arrays as well.

Whitening both clouds leaves a rotation. Third and fourth moments do not depend on the order of the rows, so the
rotations that make them agree are the candidates.
"""

import numpy as np

from jaxmatch._jax import AnyArray, lapack, matmul, namespace
from jaxmatch._jax.hosted import repeat

_CLIMBS, _ORTHOGONALISINGS = 40, 8
_SAME = 0.9  # Rotations whose axes agree this well on average are one.


def whitened(series: AnyArray) -> AnyArray:
    """Zero mean and unit covariance, with the columns turned as little as can be. A missing cell is the mean."""
    xp = namespace(series)
    centred = xp.nan_to_num(series - xp.nanmean(series, axis=0, keepdims=True))
    centred = centred / (centred.std(axis=0, keepdims=True) + 1e-30)
    values, vectors = lapack(xp.linalg.eigh, matmul(centred.T, centred) / len(series))
    return matmul(centred, matmul(vectors / xp.sqrt(xp.maximum(values, 1e-6))[None], vectors.T))


def rotations(u: AnyArray, v: AnyArray, tries: int, count: int) -> AnyArray:
    """The `count` best distinct maps R for which `u @ R` has the shape of `v`. Both are whitened."""
    xp, (a, b) = namespace(u), (u.shape[1], v.shape[1])
    ours, theirs = _moments(u), _moments(v)
    size = xp.sqrt(sum(xp.sum(z**2) for z in ours) * sum(xp.sum(z**2) for z in theirs)) + 1e-30

    def pull(R: AnyArray) -> AnyArray:
        """Its inner product with R is the likeness."""
        pairs = (R[:, :, None, :, None] * R[:, None, :, None]).reshape(-1, a * a, b * b)
        third = matmul(ours[0].T[None], matmul(pairs, theirs[0][None]))
        turned = matmul(pairs, theirs[1][None]).reshape(-1, a * a, b, b)
        turned = matmul(R[:, None], turned).reshape(-1, a**3, b)
        return (third + matmul(ours[1].reshape(1, a, -1), turned)) / size

    draws = np.random.default_rng(0).standard_normal((tries, a, b))
    draws[0] = np.eye(a, b)
    # Adding a part of R keeps the climb from overshooting.
    R = repeat(_CLIMBS, lambda R: _orthogonal(pull(R) + 0.5 * R / min(a, b)), _orthogonal(xp.asarray(draws, u.dtype)))
    likeness, flat = xp.sum(pull(R) * R, axis=(1, 2)), R.reshape(tries, -1)
    rank = xp.argsort(xp.argsort(-likeness))
    outdone = xp.any((matmul(flat, flat.T) > _SAME * min(a, b)) & (rank[None] < rank[:, None]), axis=1)
    return R[xp.argsort(rank + tries * outdone)[:count]]


def _moments(points: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Third moments, (d * d, d), and fourth, (d * d, d * d), less their round part. Far points are drawn in first."""
    xp, (n, d) = namespace(points), points.shape
    points = points / (1 + xp.mean(points**2, axis=1, keepdims=True) / 4) ** 0.5
    pairs = (points[:, :, None] * points[:, None]).reshape(n, -1)
    deltas = np.eye(d)[:, :, None, None] * np.eye(d)
    sphere = xp.asarray((deltas + deltas.swapaxes(1, 2) + deltas.swapaxes(1, 3)).reshape(d * d, -1), points.dtype)
    fourth = matmul(pairs.T, pairs) / n
    return matmul(pairs.T, points) / n, fourth - sphere * xp.sum(fourth * sphere) / xp.sum(sphere**2)


def _orthogonal(R: AnyArray) -> AnyArray:
    """The nearest matrices with orthonormal rows or columns, by Newton and Schulz's iteration."""
    xp = namespace(R)
    R = R / (xp.sqrt(xp.sum(R**2, axis=(1, 2), keepdims=True)) + 1e-30) * 1.7
    return repeat(_ORTHOGONALISINGS, lambda R: 1.5 * R - 0.5 * matmul(matmul(R, R.mT), R), R)
