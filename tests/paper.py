"""The paper, transcribed literally in NumPy: series are d x T, and permutations and the shift are matrices."""

import numpy as np


def instance(seed, d=3, T=8, theta=0.7, sigma=0.4, A=None):
    """Time-major `x`, `y`, the system matrix and a random true order."""
    rng = np.random.default_rng(seed)
    if A is None:
        A = rng.standard_normal((d, d))
        A *= theta / np.linalg.norm(A, 2)
    x, noise = rng.standard_normal((2, T, len(A)))
    for t in range(1, T):
        x[t] += A @ x[t - 1]
        noise[t] += A @ noise[t - 1]
    order = rng.permutation(T)
    return x, (x + sigma * noise)[np.argsort(order)], A, order


def shift(T):
    return np.eye(T, k=1)


def residual(Pi, X, Y, A):
    S = shift(X.shape[1])
    return Y @ Pi - A @ Y @ Pi @ S - (X - A @ X @ S)


def objective(Pi, X, Y, A):
    return np.sum(residual(Pi, X, Y, A) ** 2)


def gradient(Pi, X, Y, A):
    R = residual(Pi, X, Y, A)
    return 2 * (Y.T @ R - Y.T @ A.T @ R @ shift(len(Pi)).T)


def update_A(Pi, X, Y, sigma):
    S, N = shift(len(Pi)), Y @ Pi - X
    left = X @ (X @ S).T + N @ (N @ S).T / sigma**2
    return left @ np.linalg.pinv((X @ S) @ (X @ S).T + (N @ S) @ (N @ S).T / sigma**2, rcond=1e-12)


def dykstra(Z, rounds):
    T = len(Z)
    J, p, q = np.full((T, T), 1 / T), 0, 0
    for _ in range(rounds):
        affine = (np.eye(T) - J) @ (Z + p) @ (np.eye(T) - J) + J
        p = Z + p - affine
        Z = np.maximum(affine + q, 0)
        q = affine + q - Z
    return Z


def iterates(name, X, Y, A, gamma, steps, rounds=20, spectral=False):
    T = X.shape[1]
    found = [np.full((T, T), 1 / T)]
    for k in range(1, steps + 1):
        G = gradient(found[-1], X, Y, A)
        norm = np.linalg.norm(G if spectral else G.ravel(), np.inf if name == "simplex" else 2)
        rate = gamma * np.log(k + 1) / (max(norm, 1e-4) * np.sqrt(k + 1))
        if name == "simplex":
            Z = found[-1] * np.exp(-rate * G)
            found.append(T * Z / Z.sum())
        else:
            Z = found[-1] - rate * G
            found.append(Z + (T - Z.sum()) / T**2 if name == "hyperplane" else dykstra(Z, rounds))
    return found
