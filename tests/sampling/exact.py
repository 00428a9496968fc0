"""Exact posteriors in NumPy, by enumeration and by the recursion over subsets."""

import itertools

import numpy as np
from scipy.special import softmax


def step_costs(x, y, A, sigma):
    """`[t, j, i]` is minus the log density of row i at time t after row j, up to a constant."""
    residual = y[None] - x[:, None]
    forecast = np.concatenate([0 * residual[:1], residual[:-1] @ A.T])
    return np.sum((residual[:, None] - forecast[:, :, None]) ** 2, axis=-1) / (2 * sigma**2)


def by_enumeration(x, y, A, sigma):
    """Every order, its probability, and the marginals."""
    orders = np.array(list(itertools.permutations(range(len(x)))))
    residual = y[orders] - x
    residual[:, 1:] -= residual[:, :-1] @ A.T
    weights = softmax(-np.sum(residual**2, axis=(1, 2)) / (2 * sigma**2))
    return orders, weights, np.tensordot(weights, np.eye(len(x))[orders], 1)


def by_subsets(x, y, A, sigma):
    """The marginals in O(2^T T^2). `forward[S, j]` weighs the ways to put the rows S first, ending on row j."""
    cost, T = step_costs(x, y, A, sigma), len(x)
    weight = np.exp(cost.min(axis=(1, 2), keepdims=True) - cost)
    rows, every = np.arange(T), np.arange(2**T)
    bits = 1 << rows
    sizes = np.sum((every[:, None] & bits) > 0, axis=1)
    sets = [every[sizes == size, None] for size in range(T + 1)]

    forward, backward = np.zeros((2, 2**T, T))
    forward[bits, rows], backward[-1] = weight[0, 0], 1
    for t in range(1, T):
        onward = forward[sets[t][:, 0]] @ weight[t]
        which, row = np.nonzero((sets[t] & bits) == 0)
        forward[sets[t][which, 0] | bits[row], row] = onward[which, row]
    for t in range(T - 1, 0, -1):
        backward[sets[t][:, 0]] = np.where(sets[t] & bits, 0, backward[sets[t] | bits, rows]) @ weight[t].T
    totals = np.array([np.sum(forward[each[:, 0]] * backward[each[:, 0]], axis=0) for each in sets[1:]])
    return totals / totals.sum(axis=1, keepdims=True)
