"""One resonance: its pole, its direction among the channels, and its history by frequency.

The model is that of `kernels.resonance`. Frequencies are in DFT bins throughout.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wimf_hpc.arrays import Complexes, Floats, Integers
from wimf_hpc.kernels import resonance as model
from wimf_hpc.modal.peaks import Peak, cumulative, power

_RANDOM_EVIDENCE = 5.0
"""The gain in log-likelihood for which a random load is believed."""


@dataclass(frozen=True)
class Band:
    """The bins from `first` on that one resonance is fitted to."""

    first: int
    values: Complexes
    """Channels x bins."""
    known: Floats
    """Variance that is not fitted."""

    @cached_property
    def bins(self) -> Integers:
        return self.first + np.arange(self.values.shape[1])

    @cached_property
    def tilt(self) -> Floats:
        return np.log(self.bins / self.bins.mean())


@dataclass(frozen=True)
class Resonance:
    theta: Floats
    information: Floats
    random: bool
    bins: Integers
    direction: Complexes
    """Among the channels, of about unit norm."""
    beam: Complexes
    """The spatial filter that passes `direction` and rejects the rest of the band."""
    signal: Complexes
    """What the filter passes."""
    initial: complex
    """The amplitude of the transient."""
    load: Floats
    """The variance of the random response in each bin."""
    noise: Floats
    response: Complexes
    """The random response, as far as the noise lets it be known."""
    score: float = 0.0
    """How clearly it was detected, as a normal score."""

    @property
    def centre(self) -> float:
        return float(self.theta[model.CENTRE])

    @property
    def width(self) -> float:
        return float(self.theta[model.WIDTH])

    @property
    def band(self) -> slice:
        return slice(self.bins[0], self.bins[-1] + 1)

    @cached_property
    def std(self) -> Floats:
        """The standard errors of the centre and the width."""
        scale = np.sqrt(np.diag(self.information))
        return (np.sqrt(np.diag(np.linalg.inv(self.information / np.outer(scale, scale)))) / scale)[
            :2
        ]

    @cached_property
    def history(self) -> Complexes:
        """The transient and the random response together, in the band."""
        return self.decay(self.bins) + self.response

    @cached_property
    def steadiness(self) -> float:
        """The transient's share of the energy."""
        steady = power(self.decay(self.bins)).sum()
        return float(steady / (steady + power(self.response).sum()))

    @property
    def strength(self) -> float:
        """The energy of the history, in units of the noise in one bin."""
        return float(np.sum(power(self.history) / self.noise))

    def decay(self, bins: Integers) -> Complexes:
        """The transient near the pole, up to a constant."""
        return self.initial * line_shape(self.theta, bins)

    def transient(self, bins: Integers, samples: int) -> Complexes:
        """The exact spectrum of the transient. Its mirror image is `transient(-bins).conj()`."""
        step = 2 * np.pi / samples
        return (
            self.initial
            * step
            * _decayed(self.theta)
            / -np.expm1(-step * _offset(self.theta, bins))
        )

    def variance(self, bins: Integers) -> Floats:
        """The variance of the random response, also beyond the band."""
        inside = np.clip(bins, self.bins[0], self.bins[-1])
        falloff = (self.width**2 + (inside - self.centre) ** 2) / (
            self.width**2 + (bins - self.centre) ** 2 + 1e-300
        )
        return self.load[inside - self.bins[0]] * falloff


def _offset(theta: Floats, bins: Integers) -> Complexes:
    return theta[model.WIDTH] + 1e-100 + 1j * (bins - theta[model.CENTRE])


def _decayed(theta: Floats) -> Complexes:
    """1 - exp(-2 pi s) is the same in every bin; the nearest gives it without cancellation."""
    return -np.expm1(-2 * np.pi * _offset(theta, np.rint(theta[model.CENTRE])))


def line_shape(theta: Floats, bins: Integers) -> Complexes:
    return _decayed(theta) / _offset(theta, bins)


def band_around(centre: float, width: float, channels: int, bins: int) -> slice:
    reach = max(12 * width, 40, channels)
    first = max(centre - reach, min(centre / 3, centre - 4 * width), 1)
    return slice(int(first), int(min(centre + reach + 1, bins)))


def _beam(covariance: Complexes, direction: Complexes, loading: float) -> Complexes:
    """The minimum-variance filter, kept from nulling what is under `loading` or the noise."""
    levels, axes = np.linalg.eigh(covariance)
    levels = levels + max(levels[len(levels) // 4], 1e-14 * levels[-1]) + loading
    beam = axes @ (axes.conj().T @ direction / levels)
    return beam / np.vdot(direction, beam).conjugate()


def _scatter(values: Complexes, weight: Floats) -> Complexes:
    return (values * (weight / weight.sum())) @ values.conj().T


def first_guess(band: Band, peak: Peak) -> tuple[Complexes, Floats]:
    """A filter and starting parameters for a peak that the scan has found."""
    inside = (band.bins >= peak.start) & (band.bins < peak.stop)
    centre = _scatter(band.values[:, inside], np.ones(inside.sum()))
    around = _scatter(band.values, 1.0 * ~inside)
    seed = centre[:, peak.row] if peak.row < len(centre) else np.linalg.eigh(centre)[1][:, -1]
    loading = 0.1 * np.linalg.norm(seed) if peak.row < len(centre) else 0.0
    for _ in range(3):
        beam = _beam(around, seed, loading + band.known[0])
        seed = centre @ beam
    seed /= np.linalg.norm(seed)
    beam /= np.vdot(seed, beam).conjugate()
    spectrum = power(beam.conj() @ band.values)
    noise = np.quantile(spectrum, 0.25) * 2 + band.known[0]
    size = peak.stop - peak.start
    near = abs(band.bins - (peak.start + peak.stop - 1) / 2) <= size
    mass = cumulative(np.maximum(spectrum[near] - noise, 1e-6 * noise))
    edges = band.bins[near][0] - 0.5 + np.arange(len(mass))
    low, middle, high = np.interp(np.array([0.25, 0.5, 0.75]) * mass[-1], mass, edges)
    width = (high - low) / 2
    return beam, np.array([middle, width, np.log(mass[-1] * width / np.pi), 0, np.log(noise), 0])


def _fit_steady(
    band: Band, signal: Complexes, theta: Floats
) -> tuple[Floats, float, complex, Floats]:
    """The best fit without a random load. A narrow peak has many local minima, one to a bin."""
    start = theta.copy()
    if theta[model.WIDTH] < 1.5:
        near = abs(band.bins - theta[model.CENTRE]) < 5
        centres = band.bins[near][np.argmax(power(signal[near]))] + np.arange(-0.6, 0.7, 0.24)
        lines = np.sin(np.pi * centres)[:, None] / (band.bins[near] - centres[:, None])
        match = power(lines @ signal[near]) / power(lines).sum(axis=1)
        start[model.CENTRE] = centres[np.argmax(match)]
    return model.fit_resonance(signal, band.first, band.tilt, band.known, start, False)


def fit(
    band: Band, beam: Complexes, theta: Floats, loading: float, random: bool | None = None
) -> Resonance:
    """Fit the pole to what `beam` passes, then the direction and a better filter to the pole.

    The filter leaves alone whatever is weaker than `loading` times the peak. With `random` None
    the data decide whether there is a random load.
    """
    signal = beam.conj() @ band.values
    if random is None:
        steady = _fit_steady(band, signal, theta)
        found = model.fit_resonance(signal, band.first, band.tilt, band.known, _loaded(theta), True)
        random = steady[1] - found[1] > _RANDOM_EVIDENCE
        found = found if random else steady
    else:
        found = model.fit_resonance(signal, band.first, band.tilt, band.known, theta, random)
    theta, _, initial, information = found

    line = line_shape(theta, band.bins)
    noise = np.exp(theta[model.NOISE] + theta[model.NOISE_SLOPE] * band.tilt) + band.known
    load = np.zeros(len(line))
    if random:
        distance = theta[model.WIDTH] ** 2 + (band.bins - theta[model.CENTRE]) ** 2
        load = np.exp(theta[model.LOAD] + theta[model.LOAD_SLOPE] * band.tilt) / distance
    weight = 1 / (load + noise)
    weight /= weight.sum()
    values = band.values - (band.values @ weight)[:, None]
    line = line - line @ weight
    response = (beam.conj() @ values - initial * line) * load / (load + noise)
    history = initial * line + response
    direction = values @ history.conj() / power(history).sum()
    top = float(power(history).max() * power(direction).sum())
    residual = values - np.outer(direction, history)
    beam = _beam(_scatter(residual, weight), direction, loading * top + band.known.min())
    return Resonance(
        theta,
        information,
        random,
        band.bins,
        direction,
        beam,
        signal,
        initial,
        load,
        noise,
        response,
    )


def _loaded(theta: Floats) -> Floats:
    """A start from which a random load can be found again."""
    start = theta.copy()
    start[model.WIDTH] = max(theta[model.WIDTH], 0.1)
    start[model.LOAD] = max(
        theta[model.LOAD], theta[model.NOISE] + 2 * np.log(start[model.WIDTH] + 1)
    )
    return start
