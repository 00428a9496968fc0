"""The exact posterior in NumPy, by enumeration."""

import itertools

import numpy as np
from scipy.special import softmax


def by_enumeration(x, y, A, sigma):
    """Every order, its probability, and the marginals."""
    orders = np.array(list(itertools.permutations(range(len(x)))))
    residual = y[orders] - x
    residual[:, 1:] -= residual[:, :-1] @ A.T
    weights = softmax(-np.sum(residual**2, axis=(1, 2)) / (2 * sigma**2))
    return orders, weights, np.tensordot(weights, np.eye(len(x))[orders], 1)
