"""The default method of `dehaze`."""

import numpy as np

from vidfix.frame import Array, Frame
from vidfix.lazy import cv2
from vidfix.stage import Treatment, Window, param
from vidfix.stages.dehaze.veil import Veil, VeilMeter
from vidfix.stages.parts import hsi
from vidfix.stages.parts.flicker import exposed
from vidfix.stages.parts.tables import ramp

# Bands of `Veil.haze`. Clear scenes with no deep shadows reach 0.1 or so.
ACTS = (0.08, 0.13)  # from leaving a scene alone to acting in full
NEEDED = (0.12, 0.16)  # acting unasked takes more evidence

MIN_TRANSMISSION = 0.3  # any more gain shows the steps between 8-bit levels in the sky
LOCAL_TRUST = 0.5  # a cell with no dark point may be foggier, or may just be pale
BAR = 0.02  # a cell whose median is below this is a black bar, with nothing to spare
DAYLIGHT, MAX_LIFT = 0.85, 1.3  # haze dims highlights too: a dull airlight is lifted towards this
# What lies below the veil is compressed into this share of its range, never clipped. A cell that
# is mostly below it holds something before the haze, a dashboard or a person, and keeps more.
TOE, NEAR_TOE = 0.15, 0.5
NEAR = (0.6, 1.0)  # the cell's median over the veil, from wholly near to not at all
SOFTNESS = 0.2  # of the toe and the shoulder


class Adaptive(Treatment):
    """Subtracts the veil that it measures, and leaves clear scenes alone.

    Haze turns a scene J into I = J·t + A·(1 − t), with airlight A and transmission t. The veil
    A·(1 − t) is taken as one level for the frame plus a small, very smooth local part. It never
    follows an outline, which is what draws halos.
    """

    condition = "haze"
    measures = ("haze_level",)

    strength: float = param(1.0, "The share of the veil to remove.", 0, 1)
    patchiness: float = param(
        0.04, "How much more to remove where fog is thicker, as a share of white.", 0, 0.5
    )

    def reset(self) -> None:
        self._meter = VeilMeter()
        self._measured: Frame | None = None

    def need(self, window: Window) -> float:
        self._measure(window)
        return float(np.interp(self._veil.haze, NEEDED, (0, 1)))

    def process(self, window: Window) -> Frame:
        self._measure(window)
        frame, veil = window.current, self._veil
        amount = self.strength * float(np.interp(veil.haze, ACTS, (0, 1)))
        if amount == 0:
            return frame
        floor = amount * self._floor(veil)
        lift = np.clip(DAYLIGHT / veil.airlight, 1, MAX_LIFT) ** amount
        exposure = self._steadying**amount
        gains = lift / (1 - floor / veil.airlight)
        near = np.interp(veil.middle / floor, NEAR, (1, 0)) * (veil.middle > BAR)
        curves = _curves(exposed(ramp(frame.colour), exposure), floor, gains, near, veil.airlight)
        untinted = _without_cast(frame, veil.cast * (1 - 1 / gains.mean()))
        return hsi.regrade(untinted, curves, gains ** (1 - near) * exposure, of_chroma=True)

    def _measure(self, window: Window) -> None:
        """Once a frame, for both `need` and `process`."""
        if self._measured is not window.current:
            self._measured = window.current
            self._veil, self._steadying = self._meter.update(window.current)
        window.record(haze_level=self._veil.haze)

    def _floor(self, veil: Veil) -> Array:
        """The intensity that becomes black in each cell."""
        excess = veil.darkest - veil.thinnest
        local = np.minimum(excess, np.clip(LOCAL_TRUST * excess, 0, self.patchiness))
        floor = veil.thinnest + cv2.GaussianBlur(local, (0, 0), 1, borderType=cv2.BORDER_REPLICATE)
        limited: Array = floor.clip(1e-4, (1 - MIN_TRANSMISSION) * veil.airlight)
        return limited


def _curves(levels: Array, floor: Array, gains: Array, near: Array, airlight: float) -> Array:
    """Each cell's straight line, bent at both ends so that black and white stay where they are."""
    kept: Array = TOE + (NEAR_TOE - TOE) * near
    floor, gains, kept = (grid.astype(np.float32)[..., None] for grid in (floor, gains, kept))
    line = (levels - floor) * gains
    toe = levels / (1 + levels * (1 / kept - 1) / floor)
    top = (airlight - floor) * gains
    shoulder = 1 - (1 - levels) * (1 - top) / max(1 - airlight, 1e-3)
    line = -_soft_max(-line, -shoulder, SOFTNESS * ((1 - floor) * gains - 1))
    return _soft_max(line, toe, SOFTNESS * floor * gains)


def _soft_max(first: Array, second: Array, width: Array) -> Array:
    """The greater of two curves, with the corner rounded where they are within `width`."""
    closeness = np.maximum(width - np.abs(first - second), 0)
    result: Array = np.maximum(first, second) + closeness**2 / np.maximum(4 * width, 1e-6)
    return result


def _without_cast(frame: Frame, cast: Array) -> Frame:
    """Take out as much of the haze's own tint as the gain would add."""
    u, v = (
        cv2.subtract(plane, shift) if shift else plane
        for plane, shift in zip((frame.u, frame.v), np.rint(cast).tolist(), strict=True)
    )
    return frame.with_planes(frame.y, u, v)
