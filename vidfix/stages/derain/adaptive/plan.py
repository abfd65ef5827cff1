"""Decides how boldly each cell is cleaned. Amounts are in levels of luma, distances in cells.

The constants come from a search for the least error, over the frame and on moving things, in
light and heavy rain and snow before fixed and moving cameras. A pair is the two ends of a ramp.
"""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive.cells import Changes
from vidfix.stages.derain.adaptive.survey import RAIN_OPACITY, SNOW_OPACITY, Weather

# Flurry: the fine, restless change of snow so dense that no frame is clear.
REGION = 6  # the flurry is a median over 5×5 regions of this side, which a walker cannot sway
COHERENT = 1.6  # weight of the change that survives a blur, which is an object's
MOST_FLURRY = 9.0
FLURRY_MEMORY = 60  # frames; a passing lorry is not yet a blizzard
BLENDING = (1.5, 15.0)  # the flurry at which every pixel is blended with its background

# Wariness
WARY = (2.0, 30.0)  # the change that marks an object
CHANGE_BLUR = 0.7
IN_FLURRY = (0.0, 0.25)  # the blend at which sideways change takes over from change of any kind
ANY_WAY, SIDEWAYS = 0.3, 2.0  # their weights then
FALL_BLUR = 5.0  # down the columns
FLURRY_HASTE = 4.0  # what gets past a flurry's allowance is an object sooner
NEAR_OBJECT = (0.0, 0.3)  # the wariness at which a cell counts as part of an object

# What is spared altogether
WIDE = (6.0, 14.0)  # the spike, all over a square wider than any particle
WIDE_FLURRY = 4.0  # weight of the flurry, which can fill such a square too
BRIGHTEST = (40.0, 200.0)  # the spike that rain and that snow reach over 2×2 cells
DARKEST = 15.0  # the pit that a gap between flakes reaches over the same
SOLID = (0.0, 25.0)  # by how much a small thing passes either
LIT, FRINGE = (1.5, 4.0), 4  # the spike that continues a spared thing, and for how far
CLUTTERED = (1 / 3, 1.0)  # an object's own specks, against those of the weather
CLUTTER_BLUR, CLUTTER_RECURRING = 3.0, 0.05
BULKY, BULK_SIDE = (0.5, 0.8), 21  # the mean wariness over a square that only a vehicle fills
BULK_WEIGHT = 3.0  # its specks count more: no part of it is compared with itself
LEAST_SPIKE = 0.05
BLIND_REACH = 7  # around an object, when one side in time is missing

# Each pixel's test
TOLERANCE, TOLERANCE_FLURRY = 5.0, 3.6
NOISE_DOUBT, RECURRING_DOUBT = 1.5, 0.6
SOFTNESS, SOFTNESS_DOUBT = 6.0, 2.5


class Plan(NamedTuple):
    """One value for each cell."""

    tolerance: Array  # how far a neighbour may lie from the others and count as background
    wariness: Array  # from 0 to 1; at 1, only what outshines both adjacent frames can go
    threshold: Array  # the excess over the background at which removal starts
    gain: Array  # the share of background for each level beyond that
    least: Array  # the share of background that every pixel gets
    most: Array  # the share that none exceeds


class Planner:
    def __init__(self, largest: float, sensitivity: float) -> None:
        """`largest` is the widest particle, as a share of the picture's shorter side."""
        self._largest = largest
        self._sensitivity = sensitivity
        self._usual_flurry: Smoothed[Array] = Smoothed(FLURRY_MEMORY)

    def plan(self, changes: Changes, weather: Weather, *, one_sided: bool) -> Plan:
        # Faint weather does less harm than a lost hand, so it is removed with more care.
        caution = SNOW_OPACITY / max(weather.opacity, RAIN_OPACITY) / self._sensitivity
        snowy = float(np.interp(weather.opacity, (RAIN_OPACITY, SNOW_OPACITY), (0, 1)))
        flurry = self._flurry(changes)
        blend = snowy * _ramp(flurry, BLENDING)

        explained = flurry * (1 + 2 * blend) * max(caution, 1)
        wariness = _ramp(caution * _object_change(changes, blend) - explained, WARY)
        wariness = np.minimum(wariness * (1 + FLURRY_HASTE * blend), 1)
        objects = _ramp(wariness, NEAR_OBJECT)
        # A hand or a shoe makes a spike near here in every frame; a streak does so once.
        recurring = cv2.min(_dilated(changes.spike_before, 3), _dilated(changes.spike_after, 3))

        if one_sided:  # an arrival cannot be told from a particle
            busy = _dilated(objects, BLIND_REACH)
        else:
            clutter = _clutter(changes, recurring, wariness, weather)
            busy = objects * _ramp(clutter / self._sensitivity, CLUTTERED)

        doubt = NOISE_DOUBT * _blurred(changes.pit, 1)
        doubt += RECURRING_DOUBT * caution * wariness * recurring
        return Plan(
            tolerance=TOLERANCE + TOLERANCE_FLURRY * flurry,
            wariness=wariness,
            threshold=doubt,
            gain=1 / (SOFTNESS + SOFTNESS_DOUBT * doubt),
            least=blend * (1 - objects),
            most=1 - cv2.max(busy, self._fliers(changes, flurry, snowy)),
        )

    def _flurry(self, changes: Changes) -> Array:
        coherent = np.abs(_blurred(changes.rise - changes.fall, 1.4))
        restless = _blurred(changes.rise + changes.fall, 1) - COHERENT * coherent
        regions = resize(restless.clip(0), tuple(-(-side // REGION) for side in restless.shape))
        flurry = np.minimum(cv2.medianBlur(regions, 5), MOST_FLURRY)
        return resize(np.minimum(flurry, self._usual_flurry.update(flurry)), restless.shape)

    def _fliers(self, changes: Changes, flurry: Array, snowy: float) -> Array:
        """1 around balls and birds: as brief as a particle, but too wide, bright or dark."""
        spike, brightest = changes.spike, float(np.interp(snowy, (0, 1), BRIGHTEST))
        side = round(self._largest * min(spike.shape)) | 1
        wide = _dilated(_eroded(spike, side), side + 2) - WIDE_FLURRY * flurry
        solid = _dilated(_eroded(cv2.max(spike - brightest, changes.pit - DARKEST), 2), 4)
        found = cv2.max(_ramp(wide, WIDE), _ramp(solid, SOLID))
        if found.any():  # follow them out to their thin or blurred parts, such as wings
            lit = _ramp(spike - flurry, LIT)
            for _ in range(FRINGE):
                found = cv2.max(found, cv2.min(_dilated(found, 3), lit))
        return found


def _object_change(changes: Changes, blend: Array) -> Array:
    """The change that points to an object. In a flurry, slow flakes make such change too.

    But a flake brightens just below where it darkens, so down a column it cancels. A walker is
    tall and moves across, and does not.
    """
    change = _blurred(changes.rise + changes.fall + changes.pit, CHANGE_BLUR)
    if blend.any():
        net = cv2.GaussianBlur(changes.rise - changes.fall, (3, 0), 0.5, sigmaY=FALL_BLUR)
        in_flurry = ANY_WAY * change + SIDEWAYS * _blurred(np.abs(net), 1)
        change += _ramp(blend, IN_FLURRY) * (in_flurry - change)
    return change


def _clutter(changes: Changes, recurring: Array, wariness: Array, weather: Weather) -> Array:
    """How many specks an object's own texture makes, against the weather's in calm cells.

    Where they outnumber the particles, removal would take more of the object than of the weather.
    """
    calm = 1 - wariness
    usual = float((changes.spike * calm).sum() / (calm.sum() + 1))
    usual *= 128 / (256 - weather.level)  # as they would show on mid-grey
    specks = (changes.pit + CLUTTER_RECURRING * recurring) * wariness
    bulk = 1 + BULK_WEIGHT * _ramp(cv2.blur(wariness, (BULK_SIDE, BULK_SIDE)), BULKY)
    return bulk * _blurred(specks, CLUTTER_BLUR) / (usual + LEAST_SPIKE)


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
