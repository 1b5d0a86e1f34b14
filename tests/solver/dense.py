"""Slow and obvious references. They share no code with the package."""

import numpy as np

BOUNDARIES = ["fixed", "free", "fixed-free", "free-fixed", "open"]


def helmholtz(sensors, boundary, kappa, cuts=()):
    """B = L + kappa I, without the rows at open ends and on either side of each cut."""
    b = np.eye(sensors, k=1) + np.eye(sensors, k=-1) + (kappa - 2.0) * np.eye(sensors)
    b[0, 0] += boundary in ("free", "free-fixed")
    b[-1, -1] += boundary in ("free", "fixed-free")
    dropped = [0, sensors - 1] if boundary == "open" else []
    return np.delete(b, [*dropped, *cuts, *(cut - 1 for cut in cuts)], axis=0)


def power_of_a(sensors, boundary, kappa, gamma, power, cuts=()):
    """A^power through the SVD of B, which stays accurate where A itself is nearly singular."""
    _, values, vectors = np.linalg.svd(helmholtz(sensors, boundary, kappa, cuts))
    values = np.pad(values, (0, sensors - len(values)))
    return vectors.T * (1 + gamma * values**2) ** power @ vectors


def filtered_norm(residual, boundary, kappa, gamma, cuts=()):
    return np.linalg.norm(
        power_of_a(len(residual), boundary, kappa, gamma, -0.5, cuts) @ residual, 2
    )


def polar(residual, boundary, gamma, cuts=(), points=300):
    """The maximum over an even grid and every resonance, each best point then refined."""
    resonances = -np.linalg.eigvalsh(helmholtz(len(residual), boundary.replace("open", "free"), 0))
    grid = np.unique(np.clip([*np.linspace(0, 4, points), *resonances], 0, 4))
    values = np.array([filtered_norm(residual, boundary, k, gamma, cuts) for k in grid])
    best = values.max()
    for kappa in grid[np.argsort(-values)[:4]]:
        for width in (4 / points, 0.8 / points, 0.16 / points):
            near = np.clip(kappa + np.linspace(-width, width, 11), 0, 4)
            found = [filtered_norm(residual, boundary, k, gamma, cuts) for k in near]
            kappa, best = near[np.argmax(found)], max(best, *found)
    return best


def kappas(fit, dx=1.0):
    return 2 - 2 * np.cos(fit.wavenumber * dx)


def objective(y, fit, weights=1.0, cuts=()):
    total = np.sum((np.reshape(weights, (-1, 1)) * (y - fit.reconstruct())) ** 2)
    total += fit.lam * (np.sum(fit.temporal**2) + np.sum(fit.spatial**2))
    for shape, kappa in zip(fit.spatial.T, kappas(fit), strict=True):
        misfit = helmholtz(len(y), fit.boundary, kappa, cuts) @ shape
        total += fit.lam * fit.gamma * misfit @ misfit
    return total / 2


def waves(rng, sensors, samples, count=3, noise=0.3):
    """A few decaying sinusoids along the line with random histories, in noise."""
    place = np.arange(sensors)[:, None]
    angle = place * rng.uniform(0, np.pi, count) + rng.uniform(0, 6, count)
    shapes = np.cos(angle) * np.exp(-place * rng.uniform(0, 1, count) / sensors)
    y = shapes @ rng.standard_normal((count, samples))
    return y + noise * rng.standard_normal(y.shape)
