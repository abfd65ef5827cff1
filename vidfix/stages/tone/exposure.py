"""The default method of `tone`."""

import numpy as np

from vidfix.analysis.sampling import sampled
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame
from vidfix.lazy import cv2
from vidfix.stage import Treatment, Window, param
from vidfix.stages.parts import hsi
from vidfix.stages.parts.flicker import Flicker, exposed
from vidfix.stages.parts.survey import inside_border
from vidfix.stages.parts.tables import STEADY_FRAMES, ramp

SAMPLES = 15_000
# A scene is summed up by these quantiles. None is above 0.85, so that lamps do not count.
SHARES = np.linspace(0.025, 0.975, 20).clip(max=0.85)
BAR = 0.005  # a border that is black to within a level is no part of the scene
ADAPTING_FRAMES = 2 * STEADY_FRAMES  # longer than headlights take to sweep past
NEEDED = (0.13, 0.2)  # the scene's brightness, from acting unasked in full to not at all
LIT_SUBJECT = (0.35, 0.5)  # the same for its top quantile: a dark ground may be meant
KNEE = 0.7  # a plain gain up to this output, so that noise stays even for a later denoise
HIGHLIGHT_SLOPE = 0.15  # about the least contrast that a lamp-lit area keeps


class Exposure(Treatment):
    """Brightens dark scenes and spares their lamps. It never darkens.

    Shadows get one gain, as from a longer exposure. Above them the curve bends, and reaches white
    only at white. Brightness is the greatest of R, G and B, so that a deep blue is not taken for
    darkness.
    """

    condition = "darkness"
    measures = ("scene_brightness", "exposure_gain")

    brightness: float = param(0.48, "The mean to lift a scene to, as a share of white.", 0.1, 0.8)
    max_gain: float = param(20.0, "The most that shadows are multiplied by.", 1, 64)

    def reset(self) -> None:
        self._flicker = Flicker(STEADY_FRAMES)
        self._logarithms: Smoothed[Array] = Smoothed(ADAPTING_FRAMES)
        self._measured: Frame | None = None

    def need(self, window: Window) -> float:
        self._measure(window)
        dark = np.interp(self._quantiles.mean(), NEEDED, (1, 0))
        return float(dark * np.interp(self._quantiles[-1], LIT_SUBJECT, (1, 0)))

    def process(self, window: Window) -> Frame:
        self._measure(window)
        frame, gain = window.current, self._gain()
        window.record(exposure_gain=gain)
        if gain == 1:
            return frame
        # The gain would magnify flicker too, so that goes first, as far as there is any gain.
        steadied = exposed(ramp(frame.colour), self._steadying ** min(gain - 1, 1))
        return hsi.regrade(frame, _lifted(steadied, gain))

    def _measure(self, window: Window) -> None:
        """Once a frame, for both `need` and `process`."""
        if self._measured is not window.current:
            self._measured = window.current
            blue, green, red = cv2.split(sampled(window.current, SAMPLES).bgr)
            value = np.maximum(np.maximum(blue, green), red) / np.float32(255)
            self._steadying = self._flicker.gain(value)
            scene = np.sort(value[inside_border(value < BAR)], None)
            quantiles = scene[(SHARES * len(scene)).astype(int)] * self._steadying
            # Averaged as logarithms, so that a flash weighs no more than a dip.
            self._quantiles = np.exp(self._logarithms.update(np.log(quantiles + BAR))) - BAR
        window.record(scene_brightness=float(self._quantiles.mean()))

    def _gain(self) -> float:
        """The gain whose curve gives the scene the wanted brightness."""
        gains = np.geomspace(1, self.max_gain, 32)
        results = _lifted(self._quantiles.clip(1e-4, 1), gains[:, None]).mean(1)
        return float(np.interp(self.brightness, results, gains))


def _lifted(levels: Array, gain: Array | float) -> Array:
    """A slope of `gain` up to the knee, then a hyperbola that joins smoothly and ends at white."""
    steep = (gain - HIGHLIGHT_SLOPE) / (1 - HIGHLIGHT_SLOPE)
    line = steep * levels
    over = np.maximum(line - KNEE, 0)
    bent = line - over + over / (1 + over * (1 / (1 - KNEE) - 1 / (steep - KNEE)))
    curve: Array = bent + HIGHLIGHT_SLOPE * (levels - bent)
    return curve
