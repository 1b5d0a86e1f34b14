"""Whether a fitted peak is a mode. Noise, filters and passing waves make peaks too."""

import numpy as np

from wimf_hpc.arrays import Complexes, Floats
from wimf_hpc.kernels.resonance import flanks, prominence
from wimf_hpc.modal.channels import Channels
from wimf_hpc.modal.peaks import cumulative, power, surroundings
from wimf_hpc.modal.resonance import Resonance

MOST_DAMPING = 0.2
LEAST_SCORE = 5.8
LOG = None


def score(resonance: Resonance, values: Complexes, channels: Channels) -> float:
    """How clearly the peak stands out, as a normal score; 0 if it is no mode."""
    if resonance.width > MOST_DAMPING * resonance.centre:
        return 0.0
    reach = max(1.3 * resonance.width, 0.75)
    start = max(int(np.ceil(resonance.centre - reach)), 2)
    stop = min(int(resonance.centre + reach) + 1, values.shape[1] - 1)
    size = stop - start
    if size < 1:
        return 0.0
    near, window = surroundings(slice(start, stop))
    block, rest = values[:, near], channels.rest[near]

    passed = resonance.beam.conj() @ block
    level = float(power(passed[window]).mean())
    if not resonance.random:
        passed = passed - resonance.decay(np.arange(near.start, near.start + len(passed)))
    sides = flanks(cumulative(power(passed) + channels.floor), window.start, window.stop)
    duty = _duty(resonance)
    clarity = prominence(level, size, sides, duty)
    # Fitting the filter raises the score of noise, by about this much.
    clarity = np.sqrt(max(max(clarity, 0) ** 2 - len(values), 0))
    added, alone = (
        _adds_power(
            resonance,
            max(level - max(sides[0], sides[2]), 0.1 * level),
            block,
            rest,
            window,
            channels,
        ),
        _stands_alone(block, rest, window, level, channels),
    )
    null = _chance(values, start, stop, channels.floor, duty) if clarity > 5 else [0]
    if LOG is not None and clarity > 5 and added > 0.4 and alone > 1:
        LOG.append(
            f"k={resonance.centre:.2f} w={resonance.width:.2f} rnd={resonance.random} st={resonance.steadiness:.2f} ratio={level / max(sides[0], sides[2]):.1f} duty={duty:.2f} z={clarity:.1f} add={added:.2f} alone={alone:.1f} r={len(values)} null={np.round(np.sort(null), 1)}"
        )
    return float(clarity) if clarity > LEAST_SCORE and added > 0.4 and alone > 1 else 0.0


def _chance(values, start, stop, floor, duty):
    size = stop - start
    out = []
    for shift in np.array([-3, -2, -1, 1, 2, 3]) * (2 * size + 3):
        if start + shift < max(3, size // 2) or stop + shift > values.shape[1] - 3:
            continue
        near, window = surroundings(slice(start + shift, stop + shift))
        block = values[:, near]
        inside = block[:, window]
        outside = np.delete(block, slice(max(window.start - size, 0), window.stop + size), axis=1)
        centre = inside @ inside.conj().T / size
        levels, axes = np.linalg.eigh(outside @ outside.conj().T / outside.shape[1])
        top = np.linalg.eigvalsh(centre)[-1]
        white = axes / np.sqrt(levels + levels[len(levels) // 4] + 0.03 * top + floor)
        beam = white @ np.linalg.eigh(white.conj().T @ centre @ white)[1][:, -1]
        passed = power(beam.conj() @ block) / power(beam).sum() + floor
        sides = flanks(cumulative(passed), window.start, window.stop)
        out.append(prominence(passed[window].mean(), size, sides, duty))
    return out


def _duty(resonance: Resonance) -> float:
    """The share of the record that the unexplained motion fills. Its bins count for that much."""
    residual = resonance.signal - resonance.decay(resonance.bins)
    residual = residual / np.sqrt(resonance.load + resonance.noise)
    envelope = power(np.fft.ifft(residual - residual.mean()))
    return min(2.5 * envelope.mean() ** 2 / np.mean(envelope**2), 1.0)


def _rise(levels: Floats, window: slice) -> tuple[float, float]:
    """The mean in the window, and that of its higher flank."""
    low, _, high, _ = flanks(cumulative(levels), window.start, window.stop)
    return float(levels[window].mean()), max(low, high)


def _adds_power(
    resonance: Resonance,
    own: float,
    block: Complexes,
    rest: Floats,
    window: slice,
    channels: Channels,
) -> float:
    """The rise in total power, as a share of the resonance's own.

    A broadband wave makes a peak at each wavenumber, but only by leaving the others.
    """
    size = window.stop - window.start
    own = own * float(power(resonance.direction).sum())
    outside = np.delete(block, window, axis=1)
    # Directions that are stronger than the resonance would drown it, so they are turned down.
    inverse = np.linalg.inv(
        outside @ outside.conj().T / (outside.shape[1] * own) + np.eye(len(block))
    )
    total = ((inverse @ block) * block.conj()).real.sum(axis=0) + rest
    unit = resonance.direction / np.linalg.norm(resonance.direction)
    level, flank = _rise(total, window)
    doubt = 2 * flank / np.sqrt(size * channels.sensors)
    return (level - flank + doubt) / (own * np.vdot(unit, inverse @ unit).real)


def _stands_alone(
    block: Complexes, rest: Floats, window: slice, level: float, channels: Channels
) -> float:
    """The peak over the most that chance gives when all directions share it, as filtered noise does."""
    size, weak = window.stop - window.start, (len(block) + 1) // 2
    axes = np.linalg.eigh(block @ block.conj().T)[1][:, : min(weak, len(block) - 1)]
    count = axes.shape[1] + channels.sensors - len(block)
    if count == 0:
        return np.inf
    common, flank = _rise(
        (power(axes.conj().T @ block).sum(axis=0) + rest) / count + channels.floor, window
    )
    if common < 1.3 * flank:
        return np.inf
    return level / (3 * common * (1 + np.sqrt(channels.sensors / size)) ** 2)


def is_echo(candidate: Resonance, found: list[Resonance]) -> bool:
    """Whether this is only what the fit of a known resonance has left."""
    for other in found:
        if abs(candidate.centre - other.centre) < 2 * (candidate.width + other.width) + 2:
            overlap = abs(np.vdot(candidate.direction, other.direction)) ** 2
            if overlap > 0.8 * power(candidate.direction).sum() * power(other.direction).sum():
                return True
    return False
