"""Decides whether anything is falling, from the detector network's probes of the last second."""

import numpy as np

from vidfix.analysis.sampling import REDUCED, sample_plane
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Schedule
from vidfix.frame import Array, Frame, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import network
from vidfix.stages.derain.adaptive.background import Background
from vidfix.stages.derain.adaptive.levels import level_for
from vidfix.stages.derain.adaptive.stack import FrameStack

INTERVAL = 0.2  # seconds between probes
STEADY_INTERVAL = 1.0  # seconds between probes in steady weather, which only watch for its end
FIRST_FRAMES = 5  # of a scene, which are all probed
SURE_ODDS = 2.3  # odds of weather from which a tile counts as evidence
# Evidence is a share of the tiles, and so are these thresholds.
STARTS_AT = 0.035  # cleaning starts above this mean
STOPS_AT = 0.015  # cleaning stops below this mean
OBVIOUS = 0.09  # cleaning starts without waiting for the mean
MAX_EVIDENCE = 0.25  # from one probe, so that cleaning stops as soon after a storm as a shower
FIRST_DOUBT = 0.15  # what a scene's first probe may show by accident

# Insects at an infrared lamp are too few for the detector network, so they are found separately.
MAX_CHROMA = 1.5  # levels of standard deviation; an infrared image is grey, or has one even tint
TRAIL_LEVELS = 35  # that cleaning would remove from an insect's trail
MIN_TRAIL_SHARE = 0.015  # of a tile's pixels
TRAIL_TILES = 5  # side of the square that a trail counts for, so that one insect is enough


def schedule() -> Schedule:
    return Schedule(INTERVAL, FIRST_FRAMES, offset=4 / 30)


class Detector:
    """Smooths the network's verdicts over time, since a glint or a ball can fool it once."""

    def __init__(self, sensitivity: float) -> None:
        self.coverage = 0.0  # the share of the tiles in which something has been falling
        self.is_wet = False
        self.is_steady = False  # whether the weather is so obvious that fewer probes will do
        self.has_hint = False  # whether the latest probe alone showed weather
        self._sensitivity, self._probes, self._waited = sensitivity, 0, 0.0
        self._latest = MAX_EVIDENCE  # the latest probe's evidence
        self._means: Smoothed[Array] = Smoothed()

    def wants_probe(self, due: bool, seconds: float) -> bool:
        """Count one frame, `seconds` after the previous one, and return whether to probe it."""
        self._waited += seconds
        return due and (not self.is_steady or self._waited > STEADY_INTERVAL - INTERVAL / 2)

    def update(self, probabilities: Array) -> None:
        """Add one probe's tile probabilities. A probe after an idle period gets no extra weight."""
        seconds = self._waited if self.is_steady else min(self._waited, 2 * INTERVAL)
        self._probes, self._waited = self._probes + 1, 0.0
        # Sensitivity multiplies each tile's odds by its square, and the tiles' share by itself.
        coverage = np.mean(probabilities > 0.5)
        sure = SURE_ODDS / (SURE_ODDS + self._sensitivity**2)
        evidence = float(np.mean(probabilities > sure)) * self._sensitivity
        self.has_hint = evidence > STARTS_AT
        # A keyframe or a jolt can fool one probe, but seldom two in a row.
        lasting, self._latest = min(evidence, self._latest, MAX_EVIDENCE), evidence
        means = self._means.update(np.array([coverage, lasting]), max(seconds, INTERVAL))
        self.coverage, evidence = means.tolist()
        doubt = FIRST_DOUBT / self._probes**2
        is_obvious = lasting > OBVIOUS + doubt
        self.is_wet = is_obvious or evidence > (STOPS_AT if self.is_wet else STARTS_AT + doubt)
        self.is_steady = self.is_wet and evidence > OBVIOUS and self._probes >= FIRST_FRAMES


def is_infrared(frame: Frame) -> bool:
    return all(sample_plane(plane, REDUCED).std() < MAX_CHROMA for plane in (frame.u, frame.v))


def insect_trails(stack: FrameStack, widest: float, tiles: tuple[int, ...]) -> Array:
    """Return 1 around each tile from which the `fast` network would remove a bright trail."""
    level = level_for("fast", stack.current.size)
    stack = stack._replace(background=Background.of(stack.luma).luma)
    cleaned = network.clean_luma(stack, level, level.caution, widest, stack.current.size)
    removed = cv2.subtract(stack.current, cleaned)
    bright = cv2.threshold(removed, TRAIL_LEVELS, 255, cv2.THRESH_BINARY)[1]
    found = resize(bright, tiles) > 255 * MIN_TRAIL_SHARE
    return cv2.dilate(found.view(np.uint8), np.ones((TRAIL_TILES, TRAIL_TILES), np.uint8))
