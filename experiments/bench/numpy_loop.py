"""The paper's three relaxations as a careful NumPy loop: dense iterates and the O(T^2 d) gradient.

It is the benchmark's baseline, and shares no code with the package.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment


def trial(rng: np.random.Generator, method: str, d: int, T: int, theta: float, sigma: float, gamma: float) -> float:
    """Simulates an instance, solves it in 100 steps and returns the recovery."""
    A = rng.standard_normal((d, d))
    A *= theta / np.linalg.norm(A, 2)
    paths = rng.standard_normal((T, 2, d))
    for t in range(1, T):
        paths[t] += paths[t - 1] @ A.T
    x, order, y = paths[:, 0].copy(), rng.permutation(T), np.empty((T, d))
    y[order] = x + sigma * paths[:, 1]
    P = relax(method, x, y, A, 100, gamma)
    return float(np.mean(linear_sum_assignment(-P)[1] == order))


def relax(method: str, x: np.ndarray, y: np.ndarray, A: np.ndarray, steps: int, gamma: float) -> np.ndarray:
    T = len(x)
    P = np.full((T, T), 1 / T)
    for k in range(1, steps + 1):
        W = P @ y - x
        W[1:] -= W[:-1] @ A.T
        W[:-1] -= W[1:] @ A
        G = 2 * W @ y.T
        norm = np.abs(G).max() if method == "simplex" else np.linalg.norm(G)
        G *= -gamma * np.log(k + 1) / np.sqrt(k + 1) / max(norm, 1e-4)
        if method == "simplex":
            P *= np.exp(G)
            P *= T / P.sum()
        elif method == "hyperplane":
            P += G
            P += (T - P.sum()) / T**2
        else:
            P = _dykstra(P + G, 20)
    return P


def _dykstra(Z: np.ndarray, rounds: int) -> np.ndarray:
    """The affine set needs no correction term, so only the orthant has one."""
    T, correction = len(Z), np.zeros_like(Z)
    for _ in range(rounds):
        rows, columns = Z.sum(axis=1) - 1, Z.sum(axis=0) - 1
        shifted = Z - (rows / T)[:, None] - (columns - rows.sum() / T) / T + correction
        Z = np.maximum(shifted, 0)
        correction = shifted - Z
    return Z
