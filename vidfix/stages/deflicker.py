"""Evens out brightness that jumps from frame to frame."""

from vidfix.analysis.flicker import Flicker, exposed
from vidfix.grading.hsi import regrade
from vidfix.grading.tables import luma_sample, ramp
from vidfix.stage import Painter, Painting, Window, param


class Deflicker(Painter):
    """Evens out a hunting exposure, mains flicker or an uneven time-lapse.

    Each frame is brought to the mean exposure of the frames before it, so lasting changes of light
    come through, a little later.
    """

    measures = ("flicker_gain",)
    needs_video = True

    flicker_frames: int = param(25, "How many earlier frames set the brightness.", 1, 1000)

    def reset(self) -> None:
        self._flicker = Flicker(self.flicker_frames)

    def prepare(self, window: Window) -> Painting | None:
        frame = window.current
        gain = self._flicker.gain(luma_sample(frame))
        window.record(flicker_gain=gain)
        if abs(gain - 1) < 0.5 / 255:  # no level would change
            return None
        return lambda: regrade(frame, exposed(ramp(frame.colour), gain))


STAGE = Deflicker
