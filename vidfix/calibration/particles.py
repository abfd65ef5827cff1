"""Measures the particles of a clip in which only the weather moves."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vidfix.analysis.components import Components
from vidfix.errors import VidfixError
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2
from vidfix.stages.derain.classic.detector import area_scale, brighter
from vidfix.stages.derain.classic.rules import RainRules

MIN_PARTICLES = 1000  # the large ones, 4 % of all, are then still 40
ENOUGH_PARTICLES = 100_000
ENOUGH_FRAMES = 1500
PIXELS_A_FRAME = 1000  # sampled for their colour
CLEAR_OF_NOISE = 2  # times the threshold, which a particle must exceed somewhere
MIN_BRIGHT_OVER_DARK = 1.1  # ratio of bright spikes to dark ones


@dataclass(frozen=True)
class Particles:
    # These have one value for each particle. Areas are in pixels of the reference frame.
    area: Array
    elongation: Array
    tilt: Array
    # These have one value for each sampled pixel of a particle, from 0 to 255.
    intensity: Array
    saturation: Array


def measure_particles(frames: Iterable[Frame], rules: RainRules, name: str) -> Particles:
    """Measure groups as `rules` forms them, until there are enough or the frames run out.

    Only groups that rise clear of the noise count. Specks of noise would outnumber the particles,
    and drag every quantile down to their own size.
    """
    found: list[tuple[Array, ...]] = []
    particles = bright = dark = 0
    pairs = itertools.pairwise(itertools.islice(frames, ENOUGH_FRAMES))
    for (before, frame), (_, after) in itertools.pairwise(pairs):
        clear = CLEAR_OF_NOISE * rules.least_rise(frame, before, after)
        spikes = brighter(frame.y, cv2.max(before.y, after.y), clear)
        bright += cv2.countNonZero(spikes)
        dark += cv2.countNonZero(brighter(cv2.min(before.y, after.y), frame.y, clear))

        groups, scale = Components(rules.candidates(before, frame, after)), area_scale(frame)
        real = groups.sums(spikes) > 0
        shapes = groups.area / scale, groups.ellipses.elongation, rules.relative_tilt(groups, scale)
        colours = _intensity_and_saturation(frame, np.flatnonzero(groups.keep_only(real)))
        found.append((*(measure[real] for measure in shapes), *colours))
        particles += int(real.sum())
        if particles >= ENOUGH_PARTICLES:
            break

    if particles < MIN_PARTICLES:
        raise VidfixError(
            f"{name}: too few particles to calibrate on: {particles}, and {MIN_PARTICLES} are "
            "needed; use a longer clip, or one of heavier weather"
        )
    # Weather only brightens. Noise, shake and passers-by darken as often.
    if bright < MIN_BRIGHT_OVER_DARK * dark:
        raise VidfixError(
            f"{name}: too few particles among what moves here; "
            "use a clip from a fixed camera in which only rain or snow moves"
        )
    return Particles(*map(np.concatenate, zip(*found, strict=True)))


def _intensity_and_saturation(frame: Frame, pixels: Array) -> tuple[Array, Array]:
    colours = frame.bgr.reshape(-1, 3)[pixels[:: 1 + len(pixels) // PIXELS_A_FRAME]]
    intensity = colours.mean(axis=1)
    return intensity, 255 * (intensity - colours.min(axis=1)) / np.maximum(intensity, 1)
