"""Find every resonance: scan for peaks, fit and test each, take it out, and scan again."""

from dataclasses import replace

import numpy as np

from wimf_hpc.arrays import Complexes
from wimf_hpc.kernels.resonance import flanks, prominence
from wimf_hpc.modal.channels import Channels
from wimf_hpc.modal.evidence import is_echo, score
from wimf_hpc.modal.fitting import WARY, aim, first_guess, fit_pole
from wimf_hpc.modal.pairs import as_pair
from wimf_hpc.modal.peaks import Peak, cumulative, find_peaks, power, surroundings
from wimf_hpc.modal.polish import polish
from wimf_hpc.modal.resonance import Band, Resonance, bins_around

MOST_MODES = 64
_ROUNDS = 5
_PAIR_TRIALS = 3
_SCAN_THRESHOLD = 5.0


def find_resonances(channels: Channels) -> list[Resonance]:
    search = _Search(channels)
    for _ in range(_ROUNDS if len(channels.values) else 0):
        if not search.add_peaks():
            break
        search.found = polish(search.found, channels)
    parted = search.found
    for own in search.found:
        others = [each for each in parted if each is not own]
        parted = [*others, *(as_pair(own, others, channels) or [own])]
    return parted if len(parted) == len(search.found) else polish(parted, channels)


class _Search:
    def __init__(self, channels: Channels) -> None:
        self.channels = channels
        self.found: list[Resonance] = []
        self.refused: list[Peak | Resonance] = []
        """Since the last find, which may have been all that stood in their way."""
        self.pair_trials = _PAIR_TRIALS

    def add_peaks(self) -> bool:
        """Scan what the resonances leave. Tells whether there were new ones."""
        channels, before = self.channels, len(self.found)
        left = channels.values.copy()
        for resonance in self.found:
            _take_out(left, resonance, channels.samples)
        for peak in _scan(left, channels.floor):
            # What a fit leaves next to its pole is judged only once the fit is polished.
            is_waiting = any(_touches(peak, each) for each in self.found[before:])
            if is_waiting or _was_tried(peak, self.refused) or len(self.found) >= MOST_MODES:
                continue
            if _is_new(peak, left, self.found, channels.floor):
                for resonance in self._resonances_at(peak, left):
                    self.found.append(resonance)
                    self.refused = []
                    _take_out(left, resonance, channels.samples)
        return len(self.found) > before

    def _resonances_at(self, peak: Peak, left: Complexes) -> list[Resonance]:
        self.refused.append(peak)
        candidate = _fit_peak(left, peak, self.channels.floor)
        if candidate is None or is_echo(candidate, self.found):
            return []
        self.refused.append(candidate)
        if clarity := score(candidate, left, self.channels, self.found):
            return [replace(candidate, score=clarity)]
        if (
            not (candidate.random and candidate.duty < 0.6 and self.pair_trials)
            or candidate.is_complex
        ):
            return []
        # Two close decays of one shape, fitted as one, look like a burst of noise.
        self.pair_trials -= 1
        pair, scored = as_pair(candidate, self.found, self.channels), []
        for own, other in zip(pair, pair[::-1], strict=True):
            alone = left.copy()
            _take_out(alone, other, self.channels.samples)
            scored.append(replace(own, score=score(own, alone, self.channels, self.found)))
        return scored if all(each.score for each in scored) else []


def _scan(values: Complexes, floor: float) -> list[Peak]:
    """Narrow peaks come first: a wide one may be no more than their skirts."""
    rows = power(values)
    dof = np.append(np.ones(len(rows)), len(rows))
    rows = np.vstack([rows, rows.sum(axis=0)])
    peaks = find_peaks(rows, dof, floor, _SCAN_THRESHOLD, 4 * MOST_MODES)
    return sorted(peaks, key=lambda peak: peak.size)


def _touches(peak: Peak, resonance: Resonance) -> bool:
    return abs(peak.centre - resonance.centre) < peak.size / 2 + 2 * resonance.width + 2


def _was_tried(peak: Peak, refused: list[Peak | Resonance]) -> bool:
    return any(
        each == peak
        if isinstance(each, Peak)
        else _touches(peak, each) and peak.size < 4 * each.width
        for each in refused
    )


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
    sides = flanks(cumulative(levels), window.start, window.stop)
    dof = float(min(len(rows), len(left) - len(under)))
    return prominence(levels[window].mean(), peak.size, sides, dof) > _SCAN_THRESHOLD - 0.5


def _fit_peak(values: Complexes, peak: Peak, floor: float) -> Resonance | None:
    def band(centre: float, width: float) -> Band:
        bins = bins_around(centre, width, *values.shape)
        return Band(bins, values[:, bins[0] : bins[-1] + 1].copy(), np.full(len(bins), floor))

    first = band(peak.centre, peak.size / 3)
    beam, start = first_guess(first, peak)
    found = fit_pole(first, beam, start, False if peak.size <= 2 else None)
    for _ in range(2):
        if not found.is_plausible:
            return None
        width = found.width
        found = fit_pole(band(found.centre, width), aim(found, WARY).beam, found.theta, None)
        if found.width < 1.5 * width + 1:
            break
    return aim(found, WARY) if found.is_plausible else None


def _take_out(values: Complexes, resonance: Resonance, samples: int) -> None:
    """Subtract the transient, and shave the random response down to the level at the band's ends.

    Subtracting the response as well would leave a hole, and two holes have a peak between them.
    """
    block = values[:, resonance.band.span]
    if resonance.leaks:
        bins = np.arange(values.shape[1])
        history = resonance.transient(bins, samples), resonance.transient(-bins, samples).conj()
        values -= np.array([resonance.direction, resonance.direction.conj()]).T @ np.array(history)
    else:
        block -= np.outer(resonance.direction, resonance.decay(resonance.band.bins))
    if resonance.random:
        load, noise = resonance.load, resonance.noise
        kept = np.sqrt(np.minimum((noise + min(load[0], load[-1])) / (load + noise), 1))
        block -= np.outer(resonance.direction, (1 - kept) * (resonance.beam.conj() @ block))
