"""Descent to a stationary point with a given set of columns, less those that die or coincide."""

import numpy as np

from wimf_hpc.arrays import Floats
from wimf_hpc.kernels import thomas
from wimf_hpc.kernels.descent import (
    STALLED,
    Memory,
    Objective,
    Point,
    Preconditioner,
    descend,
    evaluate,
    imbalance,
    weakest,
)
from wimf_hpc.solver.problem import Problem

MAX_STEPS = 5000
_REMEMBERED_STEPS = 8
_STEPS_PER_PRECONDITIONER = 12
_DUPLICATE_COSINE = 0.98
STATS = {"steps": 0}


def settle(problem: Problem, shapes: Floats, accuracy: float) -> tuple[Floats, float]:
    """Descend until the imbalance is at most `accuracy`. Returns the shapes and their imbalance."""
    objective = Objective(problem.line.stencil, problem.matrix, problem.seen, problem.gamma)
    memory, clock, stalls = _forgotten(shapes), 0, 0
    while shapes.size:
        point = evaluate(objective, np.ascontiguousarray(shapes))
        while (mixing := _reduction(objective, point, accuracy)) is None:
            error = imbalance(objective, point)
            if error <= accuracy or clock >= MAX_STEPS or stalls > 2:
                STATS["steps"] += clock
                return point.shapes, error
            terms = _preconditioner(problem, point)
            point, clock, why = descend(
                objective, point, terms, memory, clock, _STEPS_PER_PRECONDITIONER, accuracy
            )
            if why == STALLED:
                memory, stalls = _forgotten(shapes), stalls + 1
        shapes = point.shapes @ mixing
        steps, changes = memory.steps @ mixing, memory.changes @ mixing
        memory = Memory(steps, changes, np.einsum("nij,nij->n", steps, changes))
    return shapes, 0.0


def _forgotten(shapes: Floats) -> Memory:
    size = (_REMEMBERED_STEPS, *shapes.shape)
    return Memory(np.zeros(size), np.zeros(size), np.zeros(_REMEMBERED_STEPS))


def _reduction(objective: Objective, point: Point, accuracy: float) -> Floats | None:
    """The N x (N - 1) matrix that drops a dead column or merges two duplicates, if there is one."""
    count = len(point.cost)
    column, worth = weakest(point)
    if worth <= 1:
        return np.delete(np.eye(count), column, axis=1)
    overlap = point.shapes.T @ point.shapes
    norms = np.sqrt(overlap.diagonal())
    likeness = np.abs(overlap) / np.outer(norms, norms)
    np.fill_diagonal(likeness, 0)
    for first, second in np.argwhere(likeness > _DUPLICATE_COSINE):
        if first < second:
            pair = np.ix_([first, second], [first, second])
            mixing = np.eye(count)
            mixing[[first, second], first] = np.linalg.eigh(overlap[pair])[1][:, -1]
            mixing = np.delete(mixing, second, axis=1)
            # Less than this is lost in the accuracy asked for.
            slack = min(accuracy, 1e-4) ** 2 * point.cost[[first, second]].min()
            if evaluate(objective, point.shapes @ mixing).value <= point.value + slack:
                return mixing
    return None


def _preconditioner(problem: Problem, point: Point) -> Preconditioner:
    """The inverse of each column's own curvature |x|^2 I + A(kappa), plus three corrections.

    Each is for moves that are much cheaper than that curvature says: a column changing its
    kappa; columns with like histories trading a part of their shapes; and moves within the span.
    """
    stencil, gamma = problem.line.stencil, problem.gamma
    shapes, kappa = point.shapes, point.kappa
    histories = point.histories * np.mean(problem.seen**2)
    stiffness = histories.diagonal() + 1
    columns = thomas.factor(stencil, kappa, np.sqrt(gamma / stiffness))

    kept = stencil.kept[:, None] * shapes
    tilt = thomas.helmholtz(stencil, kappa, kept, np.ones(len(shapes)))
    response = np.empty_like(tilt)
    thomas.solve(stencil, columns, tilt, response, np.empty_like(tilt))
    response /= stiffness
    norms = thomas.lane_dots(kept, kept)
    left = np.maximum(norms - gamma * thomas.lane_dots(tilt, response), 1e-9 * norms + 1e-300)
    retuning = response * np.sqrt(gamma / left)

    energy, basis = np.linalg.eigh(histories)
    shares = basis**2
    centre = kappa @ shares
    spread = np.einsum("ij,ij->j", shares, (kappa[:, None] - centre) ** 2)
    softness = 1 / (np.maximum(energy, 0) + 1 + gamma * spread)
    missed = softness - 1 / (stiffness @ shares)
    soft = missed > softness / 2
    mixtures = thomas.factor(stencil, centre[soft], np.sqrt(gamma * softness[soft]))
    basis = np.ascontiguousarray(basis[:, soft] * np.sqrt(missed[soft]))

    # Column i moving along d_j and column j along d_i make a 2 x 2 system.
    fitted = np.maximum(1 - point.inverse.diagonal(), 1e-12)
    shared = np.outer(fitted, point.histories.diagonal())
    shared = shared + shared.T
    own = gamma * norms[:, None] * (kappa[:, None] - kappa) ** 2
    own += shared + (0.1 * point.cost * fitted)[:, None]
    determinant = own * own.T - shared**2
    weights = np.ascontiguousarray(own.T / determinant), shared / determinant
    return Preconditioner(columns, 1 / stiffness, retuning, mixtures, basis, shapes, *weights)
