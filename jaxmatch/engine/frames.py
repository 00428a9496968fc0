"""Ways to line up two series whose columns do not correspond: by the shapes of their clouds, and along their curves."""

import numpy as np

from jaxmatch._jax import AnyArray, lapack, matmul, namespace
from jaxmatch._jax.hosted import repeat
from jaxmatch.engine.fits import drawn_in, standardised

_ASCENT_STEPS, _NEWTON_STEPS = 40, 8
_SAME_ROTATION = 0.9  # Rotations whose axes agree this well on average are one.


def whitened(series: AnyArray) -> AnyArray:
    """Zero mean and unit covariance, with the columns turned as little as can be. A missing cell is the mean."""
    xp, points = namespace(series), standardised(series)
    values, vectors = lapack(xp.linalg.eigh, matmul(points.T, points) / len(series))
    return matmul(points, matmul(vectors / xp.sqrt(xp.maximum(values, 1e-6))[None], vectors.T))


def likely_rotations(u: AnyArray, v: AnyArray, tries: int, count: int) -> AnyArray:
    """The `count` best distinct rotations R for which `u @ R` has the shape of `v`. Both series are whitened.

    Third and fourth moments do not depend on the order of the rows. So R maximises the inner product of the moments
    of `u @ R` with those of `v`, by a shifted power method (Kolda and Mayo, 2011) from `tries` fixed random starts.
    """
    xp, a, b = namespace(u), u.shape[1], v.shape[1]
    (u_third, u_fourth), (v_third, v_fourth) = _moments(u), _moments(v)
    size = xp.sqrt((xp.sum(u_third**2) + xp.sum(u_fourth**2)) * (xp.sum(v_third**2) + xp.sum(v_fourth**2))) + 1e-30

    def gradient(R: AnyArray) -> AnyArray:
        """Both moments, with R applied along all of their axes but one. Its inner product with R is the objective."""
        kronecker = (R[:, :, None, :, None] * R[:, None, :, None]).reshape(-1, a * a, b * b)
        third = matmul(u_third.T[None], matmul(kronecker, v_third[None]))
        turned_twice = matmul(kronecker, v_fourth[None]).reshape(-1, a * a, b, b)
        turned_thrice = matmul(R[:, None], turned_twice).reshape(-1, a**3, b)
        return (third + matmul(u_fourth.reshape(1, a, -1), turned_thrice)) / size

    def ascend(R: AnyArray) -> AnyArray:
        return _orthogonalised(gradient(R) + R / (2 * min(a, b)))

    starts = np.random.default_rng(0).standard_normal((tries, a, b))
    starts[0] = np.eye(a, b)
    R = repeat(_ASCENT_STEPS, ascend, _orthogonalised(xp.asarray(starts, u.dtype)))

    rank, flat = xp.argsort(xp.argsort(-xp.sum(gradient(R) * R, axis=(1, 2)))), R.reshape(tries, -1)
    repeats_a_better = (matmul(flat, flat.T) > _SAME_ROTATION * min(a, b)) & (rank[None] < rank[:, None])
    return R[xp.argsort(xp.where(repeats_a_better.any(axis=1), rank + tries, rank))[:count]]


def thread(y: AnyArray) -> AnyArray:
    """The rows along the curve that they trace: by their distance from one end, on their minimum spanning tree."""
    xp, points = namespace(y), standardised(y).T
    numbers = xp.arange(len(y))

    def join_nearest(state: AnyArray) -> AnyArray:
        """A step of Prim's algorithm. A row that has joined the tree has an infinite edge."""
        edge, from_root = state
        new = xp.argmin(edge)
        length = xp.sqrt(xp.sum((points - points[:, new, None]) ** 2, axis=0))
        edge = xp.where(numbers == new, xp.inf, edge)
        closer = (length < edge) & (edge < xp.inf)
        return xp.stack([xp.where(closer, length, edge), xp.where(closer, from_root[new] + length, from_root)])

    def from_farthest(from_root: AnyArray) -> AnyArray:
        edge = xp.where(numbers == xp.argmax(from_root), 0, xp.full_like(from_root, 1e30))
        return repeat(len(y), join_nearest, xp.stack([edge, xp.zeros_like(edge)]))[1]

    # The row farthest from any root is an end of the curve.
    return xp.argsort(repeat(2, from_farthest, xp.zeros_like(points[0])))


def _moments(points: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Third moments, (d * d, d), and fourth, (d * d, d * d), less the part that no rotation changes."""
    xp, (n, d), points = namespace(points), points.shape, drawn_in(points)
    pairs = (points[:, :, None] * points[:, None]).reshape(n, -1)
    deltas = np.eye(d)[:, :, None, None] * np.eye(d)
    sphere = xp.asarray((deltas + deltas.swapaxes(1, 2) + deltas.swapaxes(1, 3)).reshape(d * d, -1), points.dtype)
    fourth = matmul(pairs.T, pairs) / n
    return matmul(pairs.T, points) / n, fourth - sphere * xp.sum(fourth * sphere) / xp.sum(sphere**2)


def _orthogonalised(R: AnyArray) -> AnyArray:
    """The nearest matrices with orthonormal rows or columns, by the Newton-Schulz iteration.

    It converges from singular values below sqrt(3).
    """
    xp = namespace(R)
    R = R / (xp.sqrt(xp.sum(R**2, axis=(1, 2), keepdims=True)) + 1e-30) * 1.7
    return repeat(_NEWTON_STEPS, lambda R: 1.5 * R - 0.5 * matmul(matmul(R, R.mT), R), R)
