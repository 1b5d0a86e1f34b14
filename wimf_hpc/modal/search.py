"""Find every resonance: scan for peaks, fit and test each, take it out, and scan again."""

from dataclasses import replace

import numpy as np

from wimf_hpc.arrays import Complexes, Integers
from wimf_hpc.kernels import resonance as model
from wimf_hpc.modal.channels import Channels
from wimf_hpc.modal.evidence import is_echo, score
from wimf_hpc.modal.peaks import Peak, cumulative, find_peaks, power, surroundings
from wimf_hpc.modal.resonance import Band, Resonance, band_around, first_guess, fit

MOST_MODES = 64
_ROUNDS = 5
_SWEEPS = 8
_LEAST_STRENGTH = 15.0
_SCAN_THRESHOLD = 5.0
_WARY, _KEEN = 0.03, 1e-4
"""Filter loadings. A filter that may null anything can make a peak out of a broadband wave."""


def find_resonances(channels: Channels, samples: int) -> list[Resonance]:
    found: list[Resonance] = []
    refused: set[tuple[int, int]] = set()
    for _ in range(_ROUNDS if len(channels.values) else 0):
        left, before = channels.values.copy(), len(found)
        for resonance in found:
            _take_out(left, resonance, samples)
        for peak in _scan(left, channels.floor):
            # What a fit leaves next to its pole is judged only once the fit is polished.
            if peak[1:] in refused or any(_touches(peak, each) for each in found[before:]):
                continue
            if not _is_new(peak, left, found, channels.floor):
                continue
            candidate = _fit_peak(left, peak, channels.floor)
            clarity = 0.0 if candidate is None else score(candidate, left, channels)
            if candidate is None or clarity == 0 or is_echo(candidate, found):
                refused.add(peak[1:])
            elif len(found) < MOST_MODES:
                found.append(replace(candidate, score=clarity))
                _take_out(left, candidate, samples)
                band = candidate.band
                refused = {each for each in refused if each[1] < band.start or each[0] > band.stop}
        if len(found) == before:
            break
        found = _polish(found, channels, samples)
    return found


def _scan(values: Complexes, floor: float) -> list[Peak]:
    """Narrow peaks come first: a wide one may be no more than their skirts."""
    rows = power(values)
    dof = np.append(np.ones(len(rows)), len(rows))
    rows = np.vstack([rows, rows.sum(axis=0)])
    peaks = find_peaks(rows, dof, floor, _SCAN_THRESHOLD, 4 * MOST_MODES)
    return sorted(peaks, key=lambda peak: peak.size)


def _touches(peak: Peak, resonance: Resonance) -> bool:
    return abs(peak.centre - resonance.centre) < peak.size / 2 + 2 * resonance.width + 2


def _is_new(peak: Peak, left: Complexes, found: list[Resonance], floor: float) -> bool:
    """Whether the peak still stands, and not only in the directions of the resonances under it."""
    near, window = surroundings(peak.window)
    block = left[:, near]
    under = [
        each.direction
        for each in found
        if each.random and abs(each.centre - peak.centre) < 1.5 * peak.size + 2 * each.width
    ]
    if len(under) >= len(left):
        return False
    if under:
        basis = np.linalg.qr(np.column_stack(under))[0]
        block = block - basis @ (basis.conj().T @ block)
    rows = block[peak.row : peak.row + 1] if peak.row < len(left) else block
    levels = power(rows).sum(axis=0) + floor
    sides = model.flanks(cumulative(levels), window.start, window.stop)
    dof = float(min(len(rows), len(left) - len(under)))
    return model.prominence(levels[window].mean(), peak.size, sides, dof) > _SCAN_THRESHOLD - 0.5


def _inside(resonance: Resonance) -> bool:
    return bool(resonance.bins[0] + 1 < resonance.centre < resonance.bins[-1] - 0.5)


def _fit_peak(values: Complexes, peak: Peak, floor: float) -> Resonance | None:
    def band(centre: float, width: float) -> Band:
        bins = band_around(centre, width, *values.shape)
        return Band(bins.start, values[:, bins], np.full(bins.stop - bins.start, floor))

    first = band(peak.centre, peak.size / 3)
    found = fit(first, *first_guess(first, peak), _WARY)
    if not _inside(found):
        return None
    found = fit(band(found.centre, found.width), found.beam, found.theta, _WARY)
    return found if _inside(found) else None


def _transients(
    resonances: list[Resonance], bins: Integers, samples: int, mirrored: bool
) -> Complexes:
    directions = np.column_stack([each.direction for each in resonances])
    total = directions @ np.array(
        [each.transient(-bins if mirrored else bins, samples) for each in resonances]
    )
    return total.conj() if mirrored else total


def _take_out(values: Complexes, resonance: Resonance, samples: int) -> None:
    """Subtract the transient, and shave the random response down to the level at the band's ends.

    Subtracting the response as well would leave a hole, and two holes have a peak between them.
    """
    bins = np.arange(values.shape[1])
    if resonance.random and resonance.width > 3 and resonance.steadiness < 0.2:
        bins = resonance.bins
    for mirrored in (False, True):
        values[:, bins[0] : bins[-1] + 1] -= _transients([resonance], bins, samples, mirrored)
    if resonance.random:
        load, noise = resonance.load, resonance.noise
        level = noise + min(load[0], load[-1])
        kept = np.sqrt(np.minimum(level / (load + noise), 1))
        block = values[:, resonance.band]
        block -= np.outer(resonance.direction, (1 - kept) * (resonance.beam.conj() @ block))


def _polish(found: list[Resonance], channels: Channels, samples: int) -> list[Resonance]:
    """Refit each resonance with the others allowed for, until no pole moves.

    One that has nothing left to explain is dropped.
    """
    for sweep in range(_SWEEPS):
        done: list[Resonance] = []
        settled = True
        for index, old in enumerate(found):
            band = _band_among(old, done + found[index + 1 :], channels, samples)
            new = fit(band, old.beam, old.theta, _KEEN, None if sweep < 2 else old.random)
            new = replace(new, score=old.score) if _inside(new) else old
            shift = np.array([new.centre - old.centre, new.width - old.width])
            if new.strength > _LEAST_STRENGTH and not is_echo(new, done):
                done.append(new)
            settled &= bool(np.all(abs(shift) < 0.5 * new.std + 1e-7))
        if settled and len(done) == len(found):
            return done
        found = done
    return found


def _band_among(own: Resonance, others: list[Resonance], channels: Channels, samples: int) -> Band:
    band = band_around(own.centre, own.width, *channels.values.shape)
    bins = np.arange(band.start, band.stop)
    values = channels.values[:, band] - _transients([own, *others], bins, samples, True)
    known = np.full(len(bins), channels.floor)
    if others:
        values -= _transients(others, bins, samples, False)
    for other in others:
        if other.random:
            known += abs(np.vdot(own.beam, other.direction)) ** 2 * other.variance(bins)
    return Band(band.start, values, known)
