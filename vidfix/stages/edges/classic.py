"""Implements the usual edge detectors, for comparison. They take thresholds by the same rule."""

import functools
from typing import Literal

import numpy as np

from vidfix.frame import Array, Plane
from vidfix.lazy import cv2
from vidfix.stage import param
from vidfix.stages.edges.base import EdgeDetector, EdgeSettings, Gradient, Hysteresis
from vidfix.stages.edges.thresholds import Profile, Thresholds

_BLUR = "Deviation of the Gaussian blur that comes first, in pixels.", 0.5, 10
_SOBEL = np.array([[-1, 0, 1], [-2, 0, 2], [-1, 0, 1]], np.float32)
_PREWITT = np.sign(_SOBEL)
_KIRSCH = np.array([[-3, -3, 5], [-3, 0, 5], [-3, -3, 5]], np.float32)
_MASKS = {"sobel": _SOBEL, "prewitt": _PREWITT, "robinson": _SOBEL, "kirsch": _KIRSCH}
_RIM = [0, 0, 0, 1, 2, 2, 2, 1], [0, 1, 2, 2, 2, 1, 0, 0]  # a 3×3 mask's border, clockwise


class Canny(Hysteresis):
    """Runs Canny's detector: a Gaussian blur, Sobel's masks, thinning and hysteresis."""

    blur: float = param(1.4, *_BLUR)

    def gradient(self, luma: Plane) -> Gradient:
        across, down = cv2.spatialGradient(cv2.GaussianBlur(luma, (0, 0), self.blur))
        magnitude = _length(across.astype(np.float32), down.astype(np.float32))
        return Gradient(Profile.of(magnitude), _noise_gain(self.blur), (across, down))

    def lines(self, luma: Plane, settings: EdgeSettings) -> Plane:
        (across, down), low, high = settings
        lines: Plane = cv2.Canny(across, down, low, high, L2gradient=True)
        return lines


class _OneThreshold(EdgeDetector):
    threshold: float | None = param(
        None, "The least gradient at an edge, as a share of the frame's strongest.", 0, 1
    )

    def thresholds(self) -> Thresholds:
        return Thresholds(None, self.threshold)


class GradientMasks(_OneThreshold):
    """Marks every pixel where a 3×3 mask finds a steep gradient. Lines are not thinned.

    Sobel's and Prewitt's masks give two derivatives. Robinson's and Kirsch's are compass masks:
    they are turned eight ways, and the strongest response counts.
    """

    mask: Literal["sobel", "prewitt", "robinson", "kirsch"] = param("sobel", "Whose mask to use.")

    def gradient(self, luma: Plane) -> Gradient:
        mask = _MASKS[self.mask]
        if self.mask in ("sobel", "prewitt"):
            magnitude = _magnitude(luma, mask)
        else:
            responses = (cv2.filter2D(luma, cv2.CV_16S, _turned(mask, n)) for n in range(8))
            magnitude = functools.reduce(np.maximum, responses)
        return Gradient(Profile.of(magnitude), float(np.linalg.norm(mask)), magnitude)

    def lines(self, luma: Plane, settings: EdgeSettings) -> Plane:
        return _lines(settings.field > settings.high)


class Laplacian(_OneThreshold):
    """Marks where the Laplacian of the blurred image changes sign on a steep slope.

    These are the zero crossings of Marr and Hildreth (1980).
    """

    blur: float = param(1.4, *_BLUR)

    def gradient(self, luma: Plane) -> Gradient:
        blurred = cv2.GaussianBlur(luma.astype(np.float32), (0, 0), self.blur)
        magnitude = _magnitude(blurred, _SOBEL)
        return Gradient(Profile.of(magnitude), _noise_gain(self.blur), (blurred, magnitude))

    def lines(self, luma: Plane, settings: EdgeSettings) -> Plane:
        blurred, magnitude = settings.field
        return _lines((magnitude > settings.high) & _crossings(cv2.Laplacian(blurred, cv2.CV_32F)))


def _crossings(values: Array) -> Array:
    positive = _lines(values > 0)
    return positive > cv2.erode(positive, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))


def _magnitude(plane: Array, mask: Array) -> Array:
    across, down = (cv2.filter2D(plane, cv2.CV_32F, each) for each in (mask, mask.T))
    return _length(across, down)


def _length(across: Array, down: Array) -> Array:
    """Return the gradient's magnitude. The last digits of cv2.magnitude vary from call to call."""
    return np.asarray(np.sqrt(across * across + down * down))


def _turned(mask: Array, eighths: int) -> Array:
    turned = mask.copy()
    turned[_RIM] = np.roll(mask[_RIM], eighths)
    return turned


@functools.lru_cache(maxsize=8)
def _noise_gain(blur: float) -> float:
    """Return the factor by which a blur and then Sobel's mask multiply white noise's σ."""
    response = cv2.GaussianBlur(np.pad(_SOBEL, round(5 * blur)), (0, 0), blur)
    return float(np.linalg.norm(response))


def _lines(marked: Array) -> Plane:
    return marked.view(np.uint8) * np.uint8(255)
