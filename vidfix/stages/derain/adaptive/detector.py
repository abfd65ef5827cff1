"""Decides whether anything is falling, from what the detector has seen in the last second."""

import numpy as np

from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array
from vidfix.schedule import Schedule

INTERVAL = 0.2  # seconds between probes
STEADY_INTERVAL = 1.0  # the same in full weather, when only its end is looked for
FIRST_FRAMES = 5  # of a scene, which are all probed
SURE_ODDS = 2.3  # of weather in a tile, from which the tile counts as evidence
# These are shares of the tiles.
STARTS_AT = 0.035
STOPS_AT = 0.015
PLAIN = 0.09
MAX_EVIDENCE = 0.25  # from one probe, so that cleaning stops as soon after a storm as a shower
FIRST_DOUBT = 0.15  # what a scene's first probe may show by accident


def schedule() -> Schedule:
    return Schedule(INTERVAL, FIRST_FRAMES, offset=4 / 30)


class Detector:
    """The network judges single frames, and a glint or a ball can fool it. Weather lasts."""

    def __init__(self, sensitivity: float) -> None:
        self.coverage = 0.0  # the share of the tiles in which something has been falling
        self.is_wet = False
        self.is_steady = False  # whether the weather is so plain that fewer probes will do
        self.has_hint = False  # whether the latest probe alone showed weather
        self._sensitivity, self._probes, self._waited = sensitivity, 0, 0.0
        self._latest = MAX_EVIDENCE  # the latest probe's evidence
        self._means: Smoothed[Array] = Smoothed()

    def wants_probe(self, due: bool, seconds: float) -> bool:
        """Call this once for each frame, which comes `seconds` after the last."""
        self._waited += seconds
        return due and (not self.is_steady or self._waited > STEADY_INTERVAL - INTERVAL / 2)

    def update(self, probabilities: Array) -> None:
        """Take in one probe. After a rest, it counts no more than usual."""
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
        is_plain = lasting > PLAIN + doubt  # then there is no need to wait for the mean
        self.is_wet = is_plain or evidence > (STOPS_AT if self.is_wet else STARTS_AT + doubt)
        self.is_steady = self.is_wet and evidence > PLAIN and self._probes >= FIRST_FRAMES
