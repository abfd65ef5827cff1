"""Finds edges with long masks, which differentiate and smooth in one step."""

from vidfix.analysis import components, noise
from vidfix.frame import Plane
from vidfix.stage import param
from vidfix.stages.edges import ridges
from vidfix.stages.edges.base import EdgeSettings, Gradient, Hysteresis
from vidfix.stages.edges.thresholds import Profile

USUAL_REACH = 3  # pixels
NOISY = 8.0  # levels of noise σ, from which the longest mask is used
QUIET_AGAIN = 7.0  # levels; the hysteresis keeps the mask from flipping to and fro


class VectorEdges(Hysteresis):
    """Draws thin lines from the masks (−k … k) along rows and columns, with no blur before.

    The mask is the least-squares slope of a line through its pixels, so it averages noise out as it
    differentiates (Pronkin 2025). Thinning and hysteresis follow Canny.
    """

    kernel_modules = noise, ridges, components

    reach: int | None = param(
        None, "The mask's k, in pixels. Automatic is 3, or 4 in noise.", 1, ridges.MAX_REACH
    )
    min_length: int = param(10, "Lines of fewer pixels are dropped.", 1, 1000)

    def reset(self) -> None:
        super().reset()
        self._noisy = False

    def gradient(self, luma: Plane) -> Gradient:
        return _gradient(luma, self.reach or USUAL_REACH)

    def adapted(self, gradient: Gradient, luma: Plane, sigma: float) -> Gradient:
        self._noisy = sigma >= (QUIET_AGAIN if self._noisy else NOISY)
        return _gradient(luma, ridges.MAX_REACH) if self._noisy and not self.reach else gradient

    def lines(self, luma: Plane, settings: EdgeSettings) -> Plane:
        graded = settings.field.ridges(luma, settings.low, settings.high)
        lines = components.Components(graded)
        partly_strong = lines.sums(graded) > ridges.WEAK * lines.area
        return lines.keep_only(partly_strong & (lines.area >= self.min_length))


def _gradient(luma: Plane, reach: int) -> Gradient:
    mask = ridges.Mask(reach)
    return Gradient(Profile.of(mask.sample(luma)), mask.noise_gain, mask)
