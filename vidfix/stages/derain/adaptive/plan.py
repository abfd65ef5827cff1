"""Decides how boldly each cell is cleaned. All amounts are in levels of luma.

The constants were fitted by coordinate search, for the least error both over the frame and on
moving things, on rain and snow over fixed and moving cameras; then rounded.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.cells import Changes
from vidfix.stages.derain.adaptive.survey import RAIN_OPACITY, SNOW_OPACITY

# Flurry: the fine, restless change of snow so dense that no frame is clear.
REGION = 6  # cells a side; the flurry is the median of 5×5 regions, which a walker cannot sway
COHERENT = 1.6  # times the change that survives averaging, which is an object's
MOST_FLURRY = 9.0
FLURRY_MEMORY = 60  # frames; a passing lorry is not yet a blizzard
BLENDING = (1.5, 15.0)  # the flurry at which whole frames start to be blended, and would be fully

# Objects
WARY = (2.0, 32.0)  # the change at which a cell may hold an object, and surely does
SHARP, BROAD = 0.7, 2.0  # cells of blur on that change, in clear air and in a flurry
BROAD_FROM = 0.25  # the blend at which the blur is broad
WIDE = (5.0, 15.0)  # the spike, over a square wider than any particle, that spares it
WIDE_FLURRY = 4.0  # times the flurry, added to that
BRIGHTEST = (25.0, 200.0)  # the spike that rain and that snow reach over 2×2 cells
SOLID = (0.0, 25.0)  # by how much a small thing must outshine that to be spared
LIT, FRINGE = (1.0, 3.0), 5  # the spike that continues a spared thing, and for how many cells
BLIND_REACH = 7  # cells around an object that are spared when one side in time is missing

# Pixels
TOLERANCE, TOLERANCE_FLURRY = 6.0, 3.6
NOISE_DOUBT, RECURRING_DOUBT = 1.5, 0.6
SOFTNESS, SOFTNESS_DOUBT = 6.0, 3.0


class Plan(NamedTuple):
    """One value for each cell."""

    tolerance: Array  # how far a neighbour may lie from the others and count as background
    wariness: Array  # from 0 to 1: how far only what outshines both adjacent frames may go
    threshold: Array  # the excess over the background at which removal starts
    gain: Array  # the share removed for each level beyond that
    blend: Array  # the share of background that every pixel gets


class Planner:
    def __init__(self, largest: float, sensitivity: float) -> None:
        """`largest` is the widest particle, as a share of the picture's shorter side."""
        self._largest = largest
        self._sensitivity = sensitivity
        self._usual_flurry: Smoothed[Array] = Smoothed(FLURRY_MEMORY)

    def plan(self, changes: Changes, opacity: float, *, one_sided: bool) -> Plan:
        # Faint weather does less harm than a lost hand, so it is removed with more care.
        caution = SNOW_OPACITY / max(opacity, RAIN_OPACITY) / self._sensitivity
        flurry = self._flurry(changes)
        snowy = float(np.interp(opacity, (RAIN_OPACITY, SNOW_OPACITY), (0, 1)))
        blend = snowy * _ramp(flurry, BLENDING)

        wariness = _ramp(caution * _object_change(changes, blend) - flurry * (1 + 2 * blend), WARY)
        spared = self._spared(changes.spike, flurry, snowy)
        if one_sided:  # an arrival cannot be told from a particle
            spared = np.maximum(spared, _ramp(_dilated(wariness, BLIND_REACH), (0.2, 0.5)))

        # A hand or a shoe makes a spike near here in every frame; a streak does so once.
        recurring = cv2.min(_dilated(changes.spike_before, 3), _dilated(changes.spike_after, 3))
        doubt = NOISE_DOUBT * _blurred(changes.pit, 1)
        doubt += RECURRING_DOUBT * caution * wariness * recurring
        return Plan(
            tolerance=TOLERANCE + TOLERANCE_FLURRY * flurry,
            wariness=wariness,
            threshold=doubt,
            gain=(1 - spared) / (SOFTNESS + SOFTNESS_DOUBT * doubt),
            blend=blend * (1 - spared) * (1 - _ramp(wariness, (0, 0.5))),
        )

    def _flurry(self, changes: Changes) -> Array:
        coherent = np.abs(_blurred(changes.rise - changes.fall, 1.4))
        restless = _blurred(changes.rise + changes.fall, 1) - COHERENT * coherent
        regions = resize(restless.clip(0), tuple(-(-side // REGION) for side in restless.shape))
        flurry = np.minimum(cv2.medianBlur(regions, 5), MOST_FLURRY)
        return resize(np.minimum(flurry, self._usual_flurry.update(flurry)), restless.shape)

    def _spared(self, spike: Array, flurry: Array, snowy: float) -> Array:
        """1 around whatever is too wide or too bright for this weather, such as a ball."""
        side = round(self._largest * min(spike.shape)) | 1
        wide = _dilated(_eroded(spike, side), side + 2) - WIDE_FLURRY * flurry
        solid = _dilated(_eroded(spike, 2), 4) - float(np.interp(snowy, (0, 1), BRIGHTEST))
        spared: Array = np.maximum(_ramp(wide, WIDE), _ramp(solid, SOLID))
        if spared.any():  # follow it out to its thin or blurred parts, such as wings
            lit = _ramp(spike - flurry, LIT)
            for _ in range(FRINGE):
                spared = cv2.max(spared, cv2.min(_dilated(spared, 3), lit))
        return spared


def _object_change(changes: Changes, blend: Array) -> Array:
    """Slow flakes make such change too, but in specks, which a broad blur thins out."""
    change = changes.rise + changes.fall + changes.pit
    sharp = _blurred(change, SHARP)
    if blend.any():
        sharp += _ramp(blend, (0, BROAD_FROM)) * (_blurred(change, BROAD) - sharp)
    return sharp


def _blurred(values: Array, sigma: float) -> Array:
    side = 2 * round(2.5 * sigma) + 1
    return cv2.GaussianBlur(values, (side, side), sigma)


def _eroded(values: Array, side: int) -> Array:
    return cv2.erode(values, np.ones((side, side), np.uint8))


def _dilated(values: Array, side: int) -> Array:
    """Anchored so that it undoes the shift of an erosion with an even side."""
    return cv2.dilate(values, np.ones((side, side), np.uint8), anchor=((side - 1) // 2,) * 2)


def _ramp(values: Array, ends: tuple[float, float]) -> Array:
    """0 up to the first of `ends`, and 1 from the second."""
    return ((values - ends[0]) / (ends[1] - ends[0])).clip(0, 1)
