"""What the classical filters share: a window, and for some a threshold from the noise."""

from abc import abstractmethod
from typing import Annotated, Self

from pydantic import AfterValidator, WithJsonSchema, model_validator

from vidfix.analysis import noise
from vidfix.analysis.noise import NOISE_INTERVAL, NOISE_LAG, Estimator
from vidfix.analysis.smoothing import Smoothed
from vidfix.filter import Filter
from vidfix.frame import Frame, Plane
from vidfix.schedule import Schedule
from vidfix.stage import Window, param

MAX_SIZE = 15
SIZES = range(3, MAX_SIZE + 1, 2)
ODD_SCHEMA = {"type": "integer", "not": {"multipleOf": 2}}


def _odd(size: int) -> int:
    if size % 2 == 0:
        raise ValueError("the size must be odd, so that the window has a centre")
    return size


Odd = Annotated[int, AfterValidator(_odd), WithJsonSchema(ODD_SCHEMA)]


class Sized(Filter):
    """A filter whose window is given, or else the smallest that leaves little enough noise."""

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
        """The share of white noise's deviation that a window of this side leaves."""


class Measured(Filter):
    """A filter that tells noise from detail by the noise level of each plane."""

    measures = ("noise_sigma",)
    kernel_modules = (noise,)

    estimator: Estimator = param("block", "How the noise in one picture is measured.")

    def reset(self) -> None:
        self._sigmas: list[Smoothed[float]] = [Smoothed(NOISE_LAG) for _ in "yuv"]
        self._latest = [0.0 for _ in "yuv"]

    def schedule(self) -> Schedule:
        return Schedule(NOISE_INTERVAL)  # for chroma; luma's noise is a metric of each frame

    def analyse(self, window: Window, due: bool) -> list[float]:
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
        """The plane without its noise, whose deviation is `sigma` levels."""
