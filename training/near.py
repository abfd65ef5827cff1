"""Draws what passes right before the lens: insects, and drips from the eaves."""

from collections.abc import Callable

import numpy as np

from training.rng import Rng
from vidfix.stages.simulate.particles import Strokes

Fall = Callable[[tuple[int, ...], float], Strokes]  # the particles in a frame, at a time in ticks

TRAIL_STEPS = 16  # straight strokes that make up one insect's trail
MARGIN = 0.2  # of the side; insects wrap around this far outside the frame


def insects(rng: Rng, zoom: float, _: float) -> Fall:
    """Make moths at an infrared lamp: a few bright, bent trails, beaded by their wings' beat."""
    count = rng.integers(1, 6)
    radius = np.array([rng.between(0.7, 3.5) for _ in range(count)]) * zoom
    speed = np.maximum(3 * radius, [rng.between(12, 60) * zoom for _ in range(count)])
    start = rng.random(count) + 1j * rng.random(count)
    heading = np.exp(2j * np.pi * rng.random(count))
    turn, beat = rng.normal(0, 1, count), rng.uniform(5, 25, count)
    turn_phase, beat_phase = rng.uniform(0, 2 * np.pi, (2, count))
    beading = rng.uniform(0, 0.6, count) * rng.happens(0.6)
    shutter, blur = rng.between(0.5, 1.3), radius * rng.between(0.2, 1) + 0.7
    opacity = np.array([rng.uniform(0.3, 1) for _ in range(count)])

    def fall(shape: tuple[int, ...], tick: float) -> Strokes:
        times = tick + np.linspace(0, shutter, TRAIL_STEPS + 1)[:, None]
        span = (1 + 2 * MARGIN) * shape[0]
        path = start * span + speed * (
            heading * times + np.exp(1j * (turn * times + turn_phase)) / 2
        )
        middle, step = (path[1:] + path[:-1]) / 2, np.diff(path, axis=0)
        x, y = (part % span - MARGIN * shape[0] for part in (middle.real, middle.imag))
        width = radius * (1 + beading * np.sin(beat * times[1:] + beat_phase))
        overlap = np.minimum(1, 0.3 + np.abs(step) / radius)  # short strokes cover one another
        fields = x, y, step.real, step.imag, width, blur, opacity * overlap, 0.0
        return Strokes(*(each.ravel() for each in np.broadcast_arrays(*fields)))

    return fall


def drips(rng: Rng, zoom: float, wind: float) -> Fall:
    """Make water that falls past the lens: wide, faint and soft, and gone in a frame."""
    per_frame, opacity = rng.between(0.3, 6), rng.between(0.1, 0.7)
    widest = rng.between(4, 16)

    def fall(shape: tuple[int, ...], _: float) -> Strokes:
        count = rng.poisson(per_frame)
        radius = zoom * rng.uniform(1, widest, count)
        length = zoom * rng.uniform(15, 12 * widest, count)
        x, y = rng.uniform(0, shape[0], (2, count))
        blur, glints = radius * rng.uniform(0.8, 1.3, count), rng.uniform(0, 4, count)
        opacities = opacity * rng.uniform(0.4, 1, count)
        return Strokes(x, y, wind * length, length, radius, blur, opacities, glints)

    return fall
