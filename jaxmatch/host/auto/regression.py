"""The statistics that the learned noise model is made of. All shrink, so short series are safe."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

# Of 1 / (degrees of freedom). Heavier tails would let EM explain a bad order as a run of outliers.
_TAILS = np.array([0.002, 0.02, 0.05, 0.1, 0.15, 0.2, 0.26, 0.33])


class Regression(NamedTuple):
    coefficients: np.ndarray  # (d, p)
    errors: np.ndarray  # (d, n), each as if its observation had been left out.
    parameters: float  # How many the fit has in effect.


def grouped_ridge(
    features: np.ndarray, targets: np.ndarray, weights: np.ndarray, groups: np.ndarray, copies: int
) -> Regression:
    """Regresses each of d targets on its (n, p) features, with weights that are inverse variances.

    Coefficients with the same number in `groups`, (d, p), share a prior variance, which MacKay's updates set by
    marginal likelihood; group 0 is not shrunk. Each observation appears as `copies` draws.
    """
    weights = weights / copies
    weighted = (features * weights[..., None]).mT
    gram, moments = weighted @ features, weighted @ targets[..., None]
    # In these units a coefficient of 1 is one standard error.
    size = np.sqrt(np.einsum("dpp->dp", gram))
    size[size == 0] = 1
    gram, moments = gram / size[:, None] / size[..., None], moments / size[..., None]
    precision = np.full(groups.max() + 1, 0.1)
    for _ in range(6):
        precision[0] = 1e-8
        prior = precision[groups]
        covariance = np.linalg.inv(gram + prior[..., None] * np.eye(groups.shape[1]))
        coefficients = (covariance @ moments)[..., 0]
        used = 1 - prior * np.einsum("dpp->dp", covariance)
        counts, squares = (np.bincount(groups.ravel(), z.ravel()) for z in (used, coefficients**2))
        precision = np.clip(counts / (squares + 1e-300), 1e-8, 1e4)
    coefficients, covariance = coefficients / size, covariance / size[:, None] / size[..., None]
    leverage = copies * weights * np.einsum("dnp,dnp->dn", features @ covariance, features)
    errors = targets - (features @ coefficients[..., None])[..., 0]
    return Regression(coefficients, errors / (1 - np.minimum(leverage, 0.5)), float(used.sum()))


def variance_slopes(features: np.ndarray, squares: np.ndarray, known: np.ndarray, copies: int) -> np.ndarray:
    """Fits `log E[squares] = features @ slopes` for each of d columns. Feature 0 is the constant."""
    weighted = (features * known[..., None]).mT / (2 * copies)
    ridge = np.diag([1e-6] + [10.0] * (features.shape[-1] - 1))
    inverse = np.linalg.inv(weighted @ features + ridge)
    slopes = np.zeros((len(features), features.shape[-1], 1))
    for _ in range(4):
        excess = np.minimum(squares[..., None] * np.exp(-features @ slopes), 20) - 1
        slopes += np.clip(inverse @ (weighted @ excess - ridge @ slopes), -1, 1)
    return slopes[..., 0]


def decorrelate(errors: np.ndarray, copies: int = 1) -> tuple[np.ndarray, float]:
    """A whitener for the correlations of (n, d) errors, and its effective number of parameters.

    The correlations are shrunk by the share of them that sampling error would explain. NaN is missing.
    """
    n, d = errors.shape
    errors = np.nan_to_num(errors)
    errors = errors / (np.linalg.norm(errors, axis=0) + 1e-300)
    correlation = errors.T @ errors * (1 - np.eye(d))
    chance = np.sum((1 - correlation**2) ** 2 * (1 - np.eye(d))) / max(n / copies - 1, 1)
    kept = np.clip(1 - chance / (np.sum(correlation**2) + 1e-300), 0, 0.9999)
    values, vectors = np.linalg.eigh(np.eye(d) + kept * correlation)
    return (vectors / np.sqrt(values)) @ vectors.T, kept * d * (d - 1) / 2


def fit_tail(distances: np.ndarray, d: int) -> tuple[float, float]:
    """The likeliest Student-t tail for squared distances in d dimensions, and the factor on the variance."""
    tails, factors = _TAILS[:, None], np.ones((len(_TAILS), 1))
    for _ in range(5):
        weights = t_weights(distances / factors, tails, d)
        factors = np.sum(weights * distances, axis=1, keepdims=True) / weights.sum(axis=1, keepdims=True) / d + 1e-12
    misfit = (1 / tails + d) * np.log1p(tails * distances / factors) + d * np.log(factors)
    best = np.argmin(misfit.mean(axis=1) / 2 + t_log_scale(_TAILS, d))
    return float(_TAILS[best]), float(factors[best, 0])


def t_weights(distances: np.ndarray, tail: np.ndarray | float, d: int) -> np.ndarray:
    return (1 + tail * d) / (1 + tail * distances)


def t_log_scale(tail: np.ndarray | float, d: int) -> np.ndarray:
    """Minus the log density of the standard Student-t at zero."""
    return d / 2 * np.log(np.pi / tail) + gammaln(0.5 / tail) - gammaln(0.5 / tail + d / 2)
