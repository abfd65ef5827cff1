"""Edges from long masks, which differentiate and smooth in one step."""

from vidfix.analysis.components import Components
from vidfix.frame import Plane
from vidfix.stage import param
from vidfix.stages.edges import ridges
from vidfix.stages.edges.base import Hysteresis, Tracer

USUAL_REACH = 3
NOISY, CALM_AGAIN = 8.0, 7.0  # noise deviations; the gap keeps the mask from flipping to and fro


class VectorEdges(Hysteresis):
    """Thin lines from the masks (−k … k) along rows and columns, with no blur before.

    The mask is the least-squares slope of a line through its pixels, so it averages noise out as
    it differentiates (Pronkin 2025). Thinning and hysteresis follow Canny.
    """

    reach: int | None = param(
        None, "The mask's k, in pixels. Automatic is 3, or 4 in noise.", 1, ridges.MAX_REACH
    )
    min_length: int = param(10, "Lines of fewer pixels are dropped.", 1, 1000)

    def reset(self) -> None:
        super().reset()
        self._noisy = False

    def tracer(self, luma: Plane, noise: float) -> Tracer:
        self._noisy = noise >= (CALM_AGAIN if self._noisy else NOISY)
        mask = ridges.Mask(self.reach or (ridges.MAX_REACH if self._noisy else USUAL_REACH))
        low, high = self._thresholds.update(mask.sample(luma), noise * mask.noise_gain)
        return lambda: self._linked(mask.ridges(luma, low, high))

    def _linked(self, graded: Plane) -> Plane:
        lines = Components(graded)
        partly_strong = lines.sums(graded) > ridges.WEAK * lines.area
        return lines.sift(partly_strong & (lines.area >= self.min_length))
