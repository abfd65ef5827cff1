"""Evens out brightness that jumps from frame to frame."""

from vidfix.analysis.exposure import FLICKER_SECONDS, Flicker, exposed, frame_exposure
from vidfix.filter import Filter
from vidfix.frame import Array, Frame
from vidfix.grading import hsi
from vidfix.grading.tables import ramp
from vidfix.stage import Window, param


class Deflicker(Filter):
    """Evens out a hunting exposure, mains flicker or an uneven time-lapse.

    Each frame is brought to the mean exposure of the frames before it, so lasting changes of light
    come through, a little later.
    """

    measures = ("flicker_gain",)
    needs_video = True
    kernel_modules = (hsi,)

    flicker_seconds: float = param(
        FLICKER_SECONDS, "How far back frames set the brightness.", 0.01, 60
    )

    def reset(self) -> None:
        self._flicker = Flicker(self.flicker_seconds)

    def analyse(self, window: Window, due: bool, hint: None) -> Array:
        return frame_exposure(window.current)

    def update(self, window: Window, blocks: Array, seconds: float) -> float | None:
        gain = self._flicker.gain(blocks, seconds)
        window.record(flicker_gain=gain)
        return None if abs(gain - 1) < 0.5 / 255 else gain  # no level would change

    def apply(self, window: Window, gain: float) -> Frame:
        return hsi.regrade(window.current, exposed(ramp(window.current.colour), gain))


STAGE = Deflicker
