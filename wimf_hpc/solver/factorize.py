"""The public factorization: check the call, choose what was left open, solve, and report."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wimf_hpc.arrays import Floats
from wimf_hpc.settings.solving import Solving
from wimf_hpc.solver import inputs, tuning
from wimf_hpc.solver.gram import Data
from wimf_hpc.solver.line import Line
from wimf_hpc.solver.optimise import Optimiser, Outcome
from wimf_hpc.solver.problem import Problem
from wimf_hpc.solver.result import Factorization
from wimf_hpc.solver.spectrum import Spectrum
from wimf_hpc.solver.threads import blas_threads, over_kappa
from wimf_hpc.solver.threshold import STEPS_TO_CERTIFY, lowest_lam, paper_lam, walk


def factorize(
    y: Any,
    dx: float = 1.0,
    lam: float | None = None,
    gamma: float | None = None,
    delta: float | None = None,
    boundary: str = "auto",
    max_components: int = 32,
    tol: float = 1e-2,
    *,
    n_modes: int | None = None,
    joints: Sequence[float] = (),
    positions: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    start: Any = None,
    threads: int | None = None,
) -> Factorization:
    """Factorize one measurement into wave components, to a certified global optimum.

    Parameters
    ----------
    y : array_like, sensors x samples, or xarray.DataArray with named axes
        Factorized as given: no mean is removed.
    dx : float
        The sensors' spacing in metres. Left at 1, a DataArray's space coordinate is used.
    lam : float, optional
        The weight of the regulariser, in y's unit. By default the lowest that the noise and
        `max_components` allow.
    gamma : float, optional
        The weight of the wave equation, on the scale of unit spacing. By default from the data.
    delta : float, optional
        Sets gamma by the paper's rule, delta (sensors / pi)^2.
    boundary : {"auto", "fixed", "free", "fixed-free", "free-fixed", "open"}
    max_components : int
    tol : float
        A stationary point is certified if its polar is at most 1 + tol.
    n_modes : int, optional
        Sets lam by the paper's rule, 3/4 of the singular value of this number.
    joints : sequence of float
        Places in metres at which the wave equation need not hold.
    positions : array_like, sensors, optional
        In metres, for uneven spacing. By default sensor j is at j dx.
    weights : array_like, sensors, optional
        Multiplies each sensor's misfit. 0 leaves a sensor out, and the waves fill it in.
    start : Factorization, (spatial, temporal) or spatial, optional
        Factors to start from.
    threads : int, optional
        By default as many as BLAS may use.

    Returns
    -------
    Factorization

    Examples
    --------
    >>> place, time = np.arange(1, 40) / 40, np.arange(500) / 500
    >>> y = np.outer(np.sin(3 * np.pi * place), np.cos(70 * time))
    >>> fit = factorize(y, dx=1 / 40)
    >>> fit.status, fit.n_components, round(float(fit.wavenumber[0]) / np.pi, 2)
    ('certified', 1, 3.0)
    """
    solving = Solving(
        lam=lam,
        n_modes=n_modes,
        gamma=gamma,
        delta=delta,
        boundary=boundary,
        joints=tuple(np.atleast_1d(() if joints is None else joints)),
        max_components=max_components,
        tol=tol,
    )
    y, places = inputs.located(y, dx, positions)
    weights = inputs.checked_weights(weights, len(y))
    threads = inputs.checked_threads(threads)
    line_with = partial(Line, len(y), positions=places, joints=solving.joints)
    seen = (1.0 if weights is None else weights) / line_with("open").root_width
    with blas_threads(threads):
        data = Data(y, weights)
        spectrum = Spectrum(data)
        if solving.delta is not None:
            solving = replace(solving, delta=None, gamma=tuning.paper_gamma(len(y), solving.delta))
        gamma, boundary = tuning.choose(spectrum, seen, line_with, solving.gamma, solving.boundary)
        problem = Problem(
            data.gram, line_with(boundary), seen, _lam(solving, spectrum, gamma), gamma
        )
    shapes = _first_shapes(start, problem, spectrum, solving.max_components)
    with over_kappa(threads) as mapper:
        optimiser = Optimiser(solving.max_components, solving.tol, mapper)
        is_chosen = solving.lam is None and solving.n_modes is None
        problem, outcome = _solve(optimiser, problem, spectrum, shapes, is_chosen)
        return _report(problem, outcome, spectrum, solving)


def _lam(solving: Solving, spectrum: Spectrum, gamma: float) -> float:
    if solving.lam is not None:
        return solving.lam / spectrum.data.unit
    if not spectrum.data.energy:
        return 1.0
    if solving.n_modes is not None:
        return paper_lam(spectrum, solving.n_modes)
    return lowest_lam(spectrum, gamma, solving.tol)


def _first_shapes(start: Any, problem: Problem, spectrum: Spectrum, budget: int) -> Floats:
    if start is not None:
        spatial = inputs.checked_start(start, problem.line.sensors)
        return (
            problem.line.root_width[:, None] * spatial / np.sqrt(problem.lam * spectrum.data.unit)
        )
    if problem.gamma == 0 and (problem.seen == 1).all() and problem.energy:
        # Without the wave equation the optimum is known: shrink the singular values.
        values, vectors = spectrum.exact(budget + 1)
        kept = values > problem.lam
        return vectors[:, kept] * np.sqrt(values[kept] / problem.lam - 1)
    return np.empty((problem.line.sensors, 0))


def _solve(
    optimiser: Optimiser, problem: Problem, spectrum: Spectrum, shapes: Floats, may_raise_lam: bool
) -> tuple[Problem, Outcome]:
    if not spectrum.data.energy:
        return problem, Outcome(shapes[:, :0], 0.0, 0.0, 0.0)
    if may_raise_lam and len(spectrum.signal[0]) > optimiser.budget:
        return walk(optimiser, problem)
    is_hopeless = problem.rounding > optimiser.tol
    optimiser.allow(
        STEPS_TO_CERTIFY // 10 if is_hopeless else STEPS_TO_CERTIFY * (1 if may_raise_lam else 10)
    )
    sketch = None if shapes.size else spectrum.sketch
    shapes = optimiser.grow(replace(problem, gram=sketch or problem.gram), shapes)
    shapes, outcome = optimiser.certify(problem, shapes)
    if outcome:
        return problem, outcome
    if may_raise_lam:
        return walk(optimiser, problem)
    return problem, optimiser.best_within_budget(problem, shapes)


def _report(
    problem: Problem, outcome: Outcome, spectrum: Spectrum, solving: Solving
) -> Factorization:
    data, line = spectrum.data, problem.line
    shapes, lam = outcome.shapes, problem.lam * data.unit
    histories = data.histories(problem.filters(shapes)) / problem.lam
    energy = ((problem.seen[:, None] * shapes) ** 2).sum(axis=0) * (histories**2).sum(axis=0)
    order = np.argsort(-energy, kind="stable")
    spatial = shapes[:, order] / line.root_width[:, None]
    # The first of the near-largest entries, as a sine's equal peaks differ only by rounding.
    sizes = np.abs(spatial)
    largest = (sizes >= (1 - 1e-3) * sizes.max(axis=0)).argmax(axis=0)
    factor = np.sqrt(lam) * np.sign(spatial[largest, np.arange(len(order))])

    unexplained, temporal_cost, spatial_cost = problem.terms(shapes)
    misfit = max(unexplained - temporal_cost, 0.0)
    p = max(outcome.bound, 1.0)
    gap = (unexplained * (1 - 1 / p) ** 2 + spatial_cost - temporal_cost / p**2) / 2
    message = _shortfall(problem, outcome, solving)
    return Factorization(
        spatial=spatial * factor,
        temporal=histories[:, order] * factor,
        wavenumber=line.wavenumber(line.kappa(shapes))[order],
        energy=energy[order] / (problem.energy or 1),
        lam=lam,
        gamma=problem.gamma,
        boundary=line.boundary,
        objective=lam * lam * (unexplained + spatial_cost) / 2,
        polar=outcome.polar,
        polar_bound=outcome.bound,
        duality_gap=lam * lam * max(gap, 0.0),
        status="uncertified" if message else "certified",
        message=message,
        explained=1 - misfit / problem.energy if problem.energy else 0.0,
        noise=spectrum.noise * data.unit if data.energy else 0.0,
    )


def _shortfall(problem: Problem, outcome: Outcome, solving: Solving) -> str:
    """Why the outcome is not certified, or nothing."""
    if outcome.bound <= 1 + solving.tol and outcome.imbalance <= solving.tol / 10:
        return ""
    if problem.rounding > solving.tol / 2:
        return "lam is too small beside the data to certify in double precision. Raise lam or tol."
    if outcome.shapes.shape[1] >= solving.max_components and outcome.bound > 1 + solving.tol:
        return (
            f"The optimum needs more than {solving.max_components} components (polar "
            f"{outcome.polar:.4g}). Raise max_components or lam, or let lam be chosen."
        )
    if outcome.imbalance > solving.tol / 10:
        return (
            f"Descent ran out of steps {outcome.imbalance:.2g} from a stationary point. "
            "Raise lam or tol."
        )
    return f"The search ran out of steps with the polar under {outcome.bound:.6g}. Raise tol."
