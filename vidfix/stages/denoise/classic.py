"""Implements the textbook filters, for comparison. The masks are as Pronkin (2025) defines them."""

import itertools
from abc import abstractmethod
from collections import deque
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, WithJsonSchema, model_validator

from vidfix.analysis import noise
from vidfix.analysis.noise import NOISE_INTERVAL, NOISE_LAG, Estimator
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter, Schedule
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import Window, param

MAX_SIZE = 15  # pixels
SIZES = range(3, MAX_SIZE + 1, 2)
ODD_SCHEMA = {"type": "integer", "not": {"multipleOf": 2}}

_SIZE = "The window's side in pixels, odd.", 3, MAX_SIZE
BILATERAL_RANGE = 2.0  # the range weight's σ, in noise σ


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("the size must be odd, so that the window has a centre")
    return size


Odd = Annotated[int, AfterValidator(_odd), WithJsonSchema(ODD_SCHEMA)]


class Sized(Filter):
    """Uses a window of the given size, or else the smallest that leaves little enough noise."""

    size: Odd | None = param(
        None, "The window's side in pixels, odd. By default it follows from residual.", 3, MAX_SIZE
    )
    residual: float = param(0.3, "The share of the noise's deviation that may remain.", 0.05, 1)

    @model_validator(mode="after")
    def _one_way_to_size(self) -> Self:
        if self.size is not None and self.residual != Sized.model_fields["residual"].default:
            raise ValueError("give size or residual, not both")
        return self

    @property
    def side(self) -> int:
        enough = (side for side in SIZES if self.residual_at(side) <= self.residual)
        return self.size or next(enough, MAX_SIZE)

    @abstractmethod
    def residual_at(self, side: int) -> float:
        """Return the share of white noise's σ that a window of this side leaves."""


class NoiseAdaptive(Filter):
    """Tells noise from detail by the measured noise level of each plane."""

    measures = ("noise_sigma",)
    kernel_modules = (noise,)

    estimator: Estimator = param("block", "How the noise in one image is measured.")

    def reset(self) -> None:
        self._sigmas: list[Smoothed[float]] = [Smoothed(NOISE_LAG) for _ in "yuv"]
        self._latest = [0.0 for _ in "yuv"]

    def schedule(self) -> Schedule:
        # This paces chroma only; luma's noise is a metric of every frame.
        return Schedule(NOISE_INTERVAL)

    def analyse(self, window: Window, due: bool, hint: None) -> list[float]:
        planes = window.current.planes if due else [window.current.y]
        return [noise.noise_sigma(plane, self.estimator) for plane in planes]

    def update(self, window: Window, sigmas: list[float], seconds: float) -> list[float]:
        window.record(noise_sigma=sigmas[0])
        self._latest[: len(sigmas)] = sigmas
        pairs = zip(self._sigmas, self._latest, strict=True)
        return [mean.update(each, seconds) for mean, each in pairs]

    def apply(self, window: Window, sigmas: list[float]) -> Frame:
        return window.current.with_planes(*map(self.filter, window.current.planes, sigmas))

    @abstractmethod
    def filter(self, plane: Plane, sigma: float) -> Plane:
        """Return the plane with noise of `sigma` levels removed."""


class _Linear(Sized):
    def residual_at(self, side: int) -> float:
        return float(np.linalg.norm(self.mask(side)))

    def mask(self, side: int) -> Array:
        weights = self.weights(np.arange(side) - side // 2, side // 2)
        mask: Array = weights / weights.sum()
        return mask

    @abstractmethod
    def weights(self, offsets: Array, radius: int) -> Array:
        """Return the mask before it is normalised to a sum of one."""

    def apply(self, window: Window, settings: object) -> Frame:
        frame, mask = window.current, self.mask(self.side)
        return frame.with_planes(*(cv2.filter2D(plane, -1, mask) for plane in frame.planes))


class Box(_Linear):
    """Takes the plain mean of a square: the least noise for its size, and the most blur."""

    def weights(self, offsets: Array, radius: int) -> Array:
        return np.ones((len(offsets), len(offsets)))


class Gaussian(_Linear):
    """Takes a mean with bell-shaped weights, which fall to 1/e at the window's edge."""

    def weights(self, offsets: Array, radius: int) -> Array:
        bell = np.exp(-((offsets / radius) ** 2))
        return np.outer(bell, bell)


class Binary(_Linear):
    """Takes a mean whose weights halve with each pixel of distance. At best it leaves 0.19."""

    def weights(self, offsets: Array, radius: int) -> Array:
        halving = 0.5 ** np.abs(offsets)
        return np.outer(halving, halving)


class Polynomial(_Linear):
    """Fits a parabola along the row, the column and both diagonals, so curved shading is kept."""

    def weights(self, offsets: Array, radius: int) -> Array:
        parabola = 3 * radius**2 + 3 * radius - 1 - 5 * offsets**2
        cross = np.outer(offsets == 0, parabola)
        star: Array = cross + cross.T + np.diag(parabola) + np.fliplr(np.diag(parabola))
        return star


class Median(Filter):
    """Takes the median of a square: the one to use on dead pixels and other lone specks."""

    size: Odd = param(3, *_SIZE)

    def apply(self, window: Window, settings: object) -> Frame:
        frame = window.current
        return frame.with_planes(*(cv2.medianBlur(plane, self.size) for plane in frame.planes))


class Bilateral(NoiseAdaptive):
    """Takes a mean that weighs pixels by how near they are, in place and in value (Tomasi 1998)."""

    size: Odd = param(5, *_SIZE)

    def filter(self, plane: Plane, sigma: float) -> Plane:
        if sigma == 0:
            return plane
        return cv2.bilateralFilter(plane, self.size, BILATERAL_RANGE * sigma, self.size // 2)


class Symmetric(Filter):
    """Averages, of each pair of opposite pixels, the one nearer in value (Harwood et al. 1987).

    Beside an edge that is the one on the centre's side, so no threshold is needed.
    """

    size: Odd = param(5, *_SIZE)

    def apply(self, window: Window, settings: object) -> Frame:
        return window.current.with_planes(*map(self._filter, window.current.planes))

    def _filter(self, plane: Plane) -> Plane:
        padded = np.pad(plane, self.size // 2, "edge")
        places = itertools.product(range(self.size), repeat=2)
        shifted = [padded[y : y + plane.shape[0], x : x + plane.shape[1]] for y, x in places]
        pairs, total = len(shifted) // 2, np.zeros(plane.shape, np.uint16)
        for one, opposite in zip(shifted[:pairs], reversed(shifted), strict=False):
            distances = cv2.absdiff(one, plane), cv2.absdiff(opposite, plane)
            nearer: Plane = cv2.compare(*distances, cv2.CMP_LT)
            total += one & nearer | opposite & ~nearer
        return cv2.convertScaleAbs(total, alpha=1 / pairs)


class Accumulate(Filter):
    """Takes the plain mean of the last few frames. Whatever moves is smeared."""

    length: int = param(8, "How many frames are averaged.", 2, 32)

    def reset(self) -> None:
        self._recent: deque[tuple[Plane, ...]] = deque()
        self._totals: list[Array] = []

    def update(self, window: Window, measured: object, seconds: float) -> Frame:
        planes = window.current.planes
        self._totals = self._totals or [np.zeros(plane.shape, np.uint16) for plane in planes]
        self._recent.append(planes)
        for total, plane in zip(self._totals, planes, strict=True):
            total += plane
        if len(self._recent) > self.length:
            for total, plane in zip(self._totals, self._recent.popleft(), strict=True):
                total -= plane
        means = (cv2.convertScaleAbs(total, alpha=1 / len(self._recent)) for total in self._totals)
        return window.current.with_planes(*means)
