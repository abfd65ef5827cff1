"""Finds scene cuts, where whatever a stage has learned stops being true."""

import numpy as np

from vidfix.analysis import glance
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame, resize

THUMBNAIL = (18, 32)  # coarse enough that weather and noise average out
CHANGED_SHARE = 0.4  # a cut changes much of the picture; large flakes and passers-by do not
MIN_CHANGE = 8.0  # levels
OVER_USUAL = 3.0  # a fast pan changes every frame; a cut stands out of its neighbours
USUAL_LAG = 3  # frames, not seconds: it is the next few steps that a cut must stand out of
MAX_CORRELATION = 0.6
EXPOSURE_JUMP = 1.6  # lights switched, or a camera going over to infrared


class CutDetector:
    def __init__(self) -> None:
        self._layout: object = None
        self._thumbnail: Array = np.zeros(THUMBNAIL, np.float32)
        self._changes: Smoothed[float] = Smoothed(USUAL_LAG)
        self._usual_change = 0.0

    def starts_scene(self, frame: Frame) -> bool:
        """Whether this frame, the next in order, has nothing to do with the one before."""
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
    return resize(glance.thumbnail(frame).astype(np.float32), THUMBNAIL)


def _unrelated(before: Array, after: Array) -> bool:
    darker, brighter = sorted((before.mean(), after.mean()))
    if brighter > EXPOSURE_JUMP * darker:
        return True
    covariance = np.mean((before - before.mean()) * (after - after.mean()))
    return bool(covariance <= MAX_CORRELATION * before.std() * after.std())
