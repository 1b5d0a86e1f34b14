"""One resonance: its pole, its direction among the channels, and its history by frequency.

The model is that of `kernels.resonance`. Frequencies are in DFT bins throughout.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wimf_hpc.arrays import Complexes, Floats, Integers
from wimf_hpc.kernels.resonance import CENTRE, LOAD, LOAD_SLOPE, NOISE, NOISE_SLOPE, WIDTH
from wimf_hpc.modal.peaks import duty_of, power

LEAST_DAMPING = 5e-4
"""A random line that is sharper than this is a wandering tone."""
MOST_DAMPING = 0.2
MOST_TRAVELLING_DAMPING = 0.065
"""A travelling wave that dies within a few cycles is a pulse."""


@dataclass(frozen=True, eq=False)
class Band:
    """The bins that one resonance is fitted to."""

    bins: Integers
    values: Complexes
    """Channels x bins."""
    known: Floats
    """Variance that is not fitted."""

    @cached_property
    def tilt(self) -> Floats:
        return np.log(self.bins * (2 / (self.bins[0] + self.bins[-1])))

    @property
    def span(self) -> slice:
        return slice(self.bins[0], self.bins[-1] + 1)


def bins_around(centre: float, width: float, channels: int, count: int) -> Integers:
    """Enough for the skirts of the peak, but not the drift far below it."""
    reach = max(12 * width, 40, channels)
    first = max(centre - reach, min(centre / 3, centre - 4 * width), 1)
    return np.arange(int(first), int(min(centre + reach + 1, count)))


@dataclass(frozen=True, eq=False)
class Resonance:
    """In its band, the channels are `direction` times `history`, and a background."""

    band: Band
    theta: Floats
    random: bool
    """Whether a random load acts."""
    initial: complex
    """The amplitude of the transient."""
    cost: float
    information: Floats
    signal: Complexes
    """What the spatial filter passed for the fit."""
    direction: Complexes
    beam: Complexes
    """The spatial filter that passes `direction` and rejects the rest of the band."""
    score: float = 0.0
    """How clearly it was detected, as a normal score."""
    instrument: Complexes | None = None
    """If it shares its load with others, the weights of the bins that give its direction."""
    crowding: float = 1.0
    """The factor by which close transients widen the pole's error."""

    @property
    def centre(self) -> float:
        return float(self.theta[CENTRE])

    @property
    def width(self) -> float:
        return float(self.theta[WIDTH])

    @property
    def is_plausible(self) -> bool:
        bins, centre = self.band.bins, self.centre
        return bool(bins[0] + 1 < centre < bins[-1] - 0.5 and self.width < MOST_DAMPING * centre)

    @property
    def is_complex(self) -> bool:
        """Whether the direction is more that of a travelling wave than of a standing one."""
        return bool(abs(self.direction @ self.direction) < 0.7 * power(self.direction).sum())

    @property
    def is_pulse(self) -> bool:
        return self.width > MOST_TRAVELLING_DAMPING * self.centre and self.is_complex

    @cached_property
    def std(self) -> Floats:
        """The standard errors of the centre and the width."""
        scale = np.sqrt(self.information.diagonal())
        inverse = np.linalg.inv(self.information / np.outer(scale, scale))
        return self.crowding * (np.sqrt(abs(inverse.diagonal())) / scale)[[CENTRE, WIDTH]]

    @cached_property
    def load(self) -> Floats:
        """The variance of the random response in each bin of the band."""
        return self.variance(self.band.bins)

    @cached_property
    def noise(self) -> Floats:
        return (
            np.exp(self.theta[NOISE] + self.theta[NOISE_SLOPE] * self.band.tilt) + self.band.known
        )

    @cached_property
    def weight(self) -> Floats:
        weight = 1 / (self.load + self.noise)
        return weight / weight.sum()

    @cached_property
    def band_decay(self) -> Complexes:
        return self.decay(self.band.bins)

    @cached_property
    def residual(self) -> Complexes:
        """The signal without the transient, and without the smooth leakage from other bands."""
        residual = self.signal - self.band_decay
        return residual - residual @ self.weight

    @cached_property
    def response(self) -> Complexes:
        """The random response, as far as the noise lets it be known."""
        return self.residual * (self.load / (self.load + self.noise))

    @cached_property
    def history(self) -> Complexes:
        return self.band_decay + self.response

    @cached_property
    def energy(self) -> float:
        return float(power(self.history).sum() * power(self.direction).sum())

    @cached_property
    def steadiness(self) -> float:
        """The transient's share of the history."""
        steady = power(self.band_decay).sum()
        return float(steady / (steady + power(self.response).sum()))

    @cached_property
    def duty(self) -> float:
        """The share of the record that the load and the noise fill."""
        return duty_of(self.residual[None] * np.sqrt(self.weight))

    @property
    def leaks(self) -> bool:
        """Whether the transient matters beyond the band."""
        return self.width < 3 or self.steadiness > 0.2

    @cached_property
    def leakage(self) -> float:
        """The transient's power far from the pole, times the squared distance."""
        return float(abs(self.initial * self._decayed) ** 2 * power(self.direction).sum())

    def likeness(self, other: "Resonance") -> float:
        """The modal assurance criterion of the two directions."""
        sizes = power(self.direction).sum() * power(other.direction).sum()
        return float(abs(np.vdot(self.direction, other.direction)) ** 2 / sizes)

    def decay(self, bins: Integers) -> Complexes:
        """The transient near the pole, up to a constant."""
        return self.initial * self._decayed / self._offset(bins)

    def transient(self, bins: Integers, samples: int) -> Complexes:
        """The exact spectrum of the transient. Its mirror image is `transient(-bins).conj()`."""
        step = 2 * np.pi / samples
        # 1 - exp(-step s) by half angles: NumPy's complex expm1 is several times slower.
        angle, fading = (step / 2) * (bins - self.centre), step * (self.width + 1e-100)
        sine = np.sin(angle)
        lost = (2 * np.exp(-fading) * sine) * (sine + 1j * np.cos(angle)) - np.expm1(-fading)
        return self.initial * self._decayed * step / lost

    def variance(self, bins: Integers) -> Floats:
        """The variance of the random response. The load's tilt is not carried beyond the band."""
        if not self.random:
            return np.zeros(len(bins))
        tilt = self.band.tilt.take(bins - self.band.bins[0], mode="clip")
        load = np.exp(self.theta[LOAD] + self.theta[LOAD_SLOPE] * tilt)
        return load / (self.width**2 + (bins - self.centre) ** 2)

    def _offset(self, bins: Integers) -> Complexes:
        return np.asarray(self.width + 1e-100 + 1j * (bins - self.centre))

    @cached_property
    def _decayed(self) -> complex:
        """1 - exp(-2 pi s) is the same in every bin; the nearest gives it without cancellation."""
        return complex(-np.expm1(-2 * np.pi * self._offset(np.rint(self.centre))))
