"""Detects scene cuts, at which every stage must reset its state."""

import numpy as np

from vidfix.analysis import probe
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame, resize

THUMBNAIL = (18, 32)  # rows and columns; so coarse that weather and noise average out
CHANGED_SHARE = 0.4  # of the thumbnail; large flakes and pedestrians change less than a cut does
MIN_CHANGE = 8.0  # levels
OVER_USUAL = 3.0  # times the recent change, since a fast pan changes every frame
USUAL_LAG = 3  # frames over which the recent change is averaged
MAX_CORRELATION = 0.6  # between the thumbnails on the two sides of a cut
EXPOSURE_JUMP = (
    1.6  # brightness ratio that is a cut by itself, as when a camera switches to infrared
)


class CutDetector:
    def __init__(self) -> None:
        self._layout: object = None
        self._thumbnail: Array = np.zeros(THUMBNAIL, np.float32)
        self._changes: Smoothed[float] = Smoothed(USUAL_LAG)
        self._usual_change = 0.0

    def starts_scene(self, frame: Frame) -> bool:
        """Take the next frame in order, and return whether it starts a new scene."""
        before, after = self._thumbnail, _thumbnail(frame)
        layout = frame.y.shape, frame.u.shape, frame.colour
        change = float(np.sort(np.abs(after - before), None)[-int(CHANGED_SHARE * after.size)])
        sudden = change > max(MIN_CHANGE, OVER_USUAL * self._usual_change)
        cut = layout != self._layout or (sudden and _unrelated(before, after))
        self._layout, self._thumbnail = layout, after
        if cut:
            self._changes, self._usual_change = Smoothed(USUAL_LAG), 0.0
        else:
            self._usual_change = self._changes.update(change, 1)
        return cut


def _thumbnail(frame: Frame) -> Array:
    return resize(probe.thumbnail(frame).astype(np.float32), THUMBNAIL)


def _unrelated(before: Array, after: Array) -> bool:
    """Return whether two thumbnails differ greatly in exposure, or correlate poorly."""
    darker, brighter = sorted((before.mean(), after.mean()))
    if brighter > EXPOSURE_JUMP * darker:
        return True
    covariance = np.mean((before - before.mean()) * (after - after.mean()))
    return bool(covariance <= MAX_CORRELATION * before.std() * after.std())
