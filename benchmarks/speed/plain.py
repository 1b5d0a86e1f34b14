"""The paper's algorithm as printed, in plain NumPy, for fixed ends."""

import numpy as np


def plain_factorization(y, lam, gamma, tol=1e-2, steps=200, max_components=32):
    """D, X and the objective, after `steps` gradient steps for each column added."""
    sensors = len(y)
    second = np.eye(sensors, k=1) + np.eye(sensors, k=-1) - 2 * np.eye(sensors)
    eigenvalues, basis = np.linalg.eigh(second)
    d, x, kappa = np.zeros((sensors, 0)), np.zeros((y.shape[1], 0)), np.zeros(0)
    while d.shape[1] < max_components:
        residual = y - d @ x.T
        value, shape, history, new_kappa = _polar(residual, eigenvalues, basis, gamma)
        if value <= lam * (1 + tol):
            break
        step = np.sqrt(value - lam) / np.linalg.norm(shape)
        d, x = np.column_stack([d, step * shape]), np.column_stack([x, step * history])
        kappa = np.append(kappa, new_kappa)
        for _ in range(steps):
            misfit = second @ d + kappa * d
            stiff = d + gamma * (second @ misfit + kappa * misfit)
            d -= ((d @ x.T - y) @ x + lam * stiff) / (np.sum(x**2) + lam * (1 + 16 * gamma))
            x -= ((d @ x.T - y).T @ d + lam * x) / (np.sum(d**2) + lam)
            kappa = -np.sum(d * (second @ d), axis=0) / np.sum(d**2, axis=0)
    cost = np.sum(x**2) + np.sum(d**2) + gamma * np.sum((second @ d + kappa * d) ** 2)
    return d, x, (np.sum((y - d @ x.T) ** 2) + lam * cost) / 2


def _polar(residual, eigenvalues, basis, gamma):
    """A coarse search over kappa, then a fine one about its best point."""
    rotated = basis.T @ residual
    gram = rotated @ rotated.T

    def gains(kappa):
        return (1 + gamma * (eigenvalues + kappa) ** 2) ** -0.5

    def strength(kappa):
        return np.linalg.eigvalsh(np.outer(gains(kappa), gains(kappa)) * gram)[-1]

    coarse = max(-eigenvalues, key=strength)
    kappa = max(coarse + np.linspace(-1, 1, 21) / np.sqrt(gamma), key=strength)
    u, values, vt = np.linalg.svd(gains(kappa)[:, None] * rotated, full_matrices=False)
    return values[0], basis @ (gains(kappa) * u[:, 0]), vt[0], kappa
