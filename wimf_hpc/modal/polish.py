"""Refit the resonances with each other allowed for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wimf_hpc.arrays import Complexes, Integers
from wimf_hpc.kernels.resonance import CENTRE, WIDTH, flanks
from wimf_hpc.modal.channels import Channels
from wimf_hpc.modal.decays import fit_together
from wimf_hpc.modal.evidence import is_echo
from wimf_hpc.modal.fitting import KEEN, aim, fit_pole
from wimf_hpc.modal.peaks import cumulative, power
from wimf_hpc.modal.resonance import Band, Resonance, bins_around

_SWEEPS = 10
_LEAST_STRENGTH = 25.0
"""The energy, in units of one bin's noise, under which a resonance is dropped."""


def polish(
    found: list[Resonance], channels: Channels, fixed: Sequence[Resonance] = ()
) -> list[Resonance]:
    """Sweep until no pole moves. A resonance with nothing left to explain is dropped."""
    settled: set[Resonance] = set()
    for sweep in range(_SWEEPS):
        found = _untangled(found, channels, fixed)
        done: list[Resonance] = []
        for index, old in enumerate(found):
            others = [*done, *found[index + 1 :], *fixed]
            close = [other for other in others if other not in fixed and _are_close(old, other)]
            if settled.issuperset([old, *close]):
                done.append(old)
                continue
            new = _refit(old, others, channels, decide=sweep < 3)
            # A first estimate among strong neighbours can be poor, so it gets some sweeps' grace.
            stands = _stands(new, others)
            if (stands or (sweep < 3 and new.width > 2)) and not is_echo(new, done):
                done.append(new)
                shift = abs(new.theta - old.theta)[[CENTRE, WIDTH]]
                if stands and np.all(shift < (0.2 if close else 0.5) * new.std + 1e-7):
                    settled.add(new)
        if len(done) == len(found) and settled.issuperset(done):
            break
        found = done
    return done


def _stands(resonance: Resonance, others: list[Resonance]) -> bool:
    """Whether it is still a mode, now that the others are allowed for."""
    if resonance.is_pulse or np.sum(power(resonance.history) / resonance.noise) < _LEAST_STRENGTH:
        return False
    return not resonance.random or resonance.width <= 2 or _tops_skirts(resonance, others)


def _tops_skirts(resonance: Resonance, others: list[Resonance]) -> bool:
    """Whether it is a peak of the data themselves, not a gap between peaks that were shaved."""
    bins, seen = resonance.band.bins, power(resonance.signal)
    top = np.flatnonzero(abs(bins - resonance.centre) <= resonance.width)
    flank = max(flanks(cumulative(seen), top[0], top[-1] + 1)[::2])
    skirts = resonance.band.known[top].mean()
    # Skirts that share a load add up to patterns which the filter can take for a peak, and a
    # broad fit can live on what leaks from narrower peaks.
    dual = resonance.direction / power(resonance.direction).sum()
    for other in others:
        if other.instrument is not None or 3 * other.width < resonance.width:
            skirts += abs(np.vdot(dual, other.direction)) ** 2 * other.variance(bins[top]).mean()
    # Noise has a level that is well known; a neighbour's far skirt is only extrapolated.
    least = 2.5 if skirts > 0.25 * resonance.noise[top].mean() else 1.3
    own = power(resonance.history[top]).mean()
    return bool(seen[top].mean() > least * flank and own > 2 * skirts)


def _are_close(one: Resonance, other: Resonance) -> bool:
    return abs(one.centre - other.centre) < 4 * (one.width + other.width) + 8


def _refit(old: Resonance, others: list[Resonance], channels: Channels, decide: bool) -> Resonance:
    bins = bins_around(old.centre, old.width, *channels.values.shape)
    band = band_among(old, others, channels, bins, old.beam)
    new = fit_pole(band, old.beam, old.theta, None if decide else old.random)
    if not new.is_plausible:
        return old
    crowding = 1.0 if new.random else old.crowding
    new = replace(new, score=old.score, instrument=old.instrument, crowding=crowding)
    return aim(new, KEEN, others)


def band_among(
    own: Resonance, others: list[Resonance], channels: Channels, bins: Integers, beam: Complexes
) -> Band:
    """The data without the others' transients, and with their random responses as known noise."""
    known = np.full(len(bins), channels.floor)
    for other in others:
        if other.random:
            known += abs(np.vdot(beam, other.direction)) ** 2 * other.variance(bins)
    return Band(bins, without([own], others, channels, bins), known)


def without(
    kept: list[Resonance], others: list[Resonance], channels: Channels, bins: Integers
) -> Complexes:
    """The channels without the others' transients, and without any mirror image."""
    values = channels.values[:, bins[0] : bins[-1] + 1].copy()
    faint = 0.01 * min(each.noise.min() for each in kept)

    def reaches(each: Resonance, distance: float) -> bool:
        return each.leaks and each.leakage > faint * distance**2

    if removed := [
        each
        for each in others
        if reaches(each, max(bins[0] - each.centre, each.centre - bins[-1], 0))
        or any(_are_close(each, own) for own in kept)
    ]:
        values -= _transients(removed, bins, channels.samples)
    if mirrored := [
        each
        for each in [*kept, *others]
        if reaches(each, min(bins[0] + each.centre, channels.samples - bins[-1] - each.centre))
    ]:
        values -= _transients(mirrored, -bins, channels.samples).conj()
    return values


def _transients(resonances: list[Resonance], bins: Integers, samples: int) -> Complexes:
    directions = np.array([each.direction for each in resonances])
    return directions.T @ np.array([each.transient(bins, samples) for each in resonances])


def _untangled(
    found: list[Resonance], channels: Channels, fixed: Sequence[Resonance]
) -> list[Resonance]:
    """With each run of close transients fitted together."""
    groups: list[list[int]] = []
    for index in np.argsort([each.centre for each in found]):
        if found[index].steadiness > 0.6 or found[index].width < 1:
            if groups and _are_close(found[groups[-1][-1]], found[index]):
                groups[-1].append(index)
            else:
                groups.append([index])
    found = list(found)
    for group in groups:
        if len(group) > 1:
            others = [each for index, each in enumerate(found) if index not in group]
            members = [found[index] for index in group]
            bins = np.arange(members[0].band.bins[0], members[-1].band.bins[-1] + 1)
            values = without(members, [*others, *fixed], channels, bins)
            fitted = fit_together(members, values, bins) or members
            for index, resonance in zip(group, fitted, strict=True):
                found[index] = resonance
    return found
