"""Implements the point operations of `tone` that make a mask or false colour."""

from abc import abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from vidfix.colour import NEUTRAL
from vidfix.filter import Filter
from vidfix.frame import Array, Frame, resize
from vidfix.grading.tables import as_levels, look_up, ramp
from vidfix.lazy import cv2
from vidfix.stage import Window, param

MIN_HUE_SPREAD = 8  # levels between R, G and B; greyer pixels have no hue to speak of


class Selection(Filter):
    """Draws the pixels whose brightness or hue a rule selects, white on black."""

    channel: Literal["brightness", "hue"] = param(
        "brightness", "What to test: brightness from 0 to 255, or hue in degrees from red."
    )
    invert: bool = param(False, "Draw black on white.")

    @abstractmethod
    def selects(self, values: Array) -> Array: ...

    def apply(self, window: Window, settings: object) -> Frame:
        frame, colour = window.current, window.current.colour
        ink, paper = (colour.black, colour.white) if self.invert else (colour.white, colour.black)
        if self.channel == "hue":
            hue, _, _ = cv2.split(cv2.cvtColor(frame.bgr, cv2.COLOR_BGR2HSV))  # in steps of 2°
            luma = cv2.LUT(hue, as_levels(np.where(self.selects(np.arange(256) * 2), ink, paper)))
            blue, green, red = cv2.split(frame.bgr)
            spread = np.maximum(np.maximum(blue, green), red) - np.minimum(
                np.minimum(blue, green), red
            )
            luma[spread < MIN_HUE_SPREAD] = paper
        else:
            selected = self.selects(np.rint(ramp(colour) * 255))
            luma = look_up(frame.y, as_levels(np.where(selected, ink, paper)), colour)
        grey = np.full_like(frame.u, NEUTRAL)
        return frame.with_planes(luma, grey, grey)

    def _check_brightness(self, *levels: int) -> None:
        if self.channel == "brightness" and max(levels) > 255:
            raise ValueError("brightness ends at 255; only hue goes on to 360")


class Threshold(Selection):
    """Draws what lies at or above a level, white on black."""

    level: int = param(128, "The lowest value drawn.", 0, 360)

    @model_validator(mode="after")
    def _level_exists(self) -> Self:
        self._check_brightness(self.level)
        return self

    def selects(self, values: Array) -> Array:
        return values >= self.level


class Isophote(Selection):
    """Draws what lies between two levels, white on black."""

    low: int = param(112, "The lowest value drawn.", 0, 360)
    high: int = param(144, "The highest. For hue it may be below low, to pass through red.", 0, 360)

    @model_validator(mode="after")
    def _band_exists(self) -> Self:
        self._check_brightness(self.low, self.high)
        if self.channel == "brightness" and self.low > self.high:
            raise ValueError("low must not be greater than high")
        return self

    def selects(self, values: Array) -> Array:
        above, below = values >= self.low, values <= self.high
        return above & below if self.low <= self.high else above | below


class FalseColour(Filter):
    """Shows brightness as colour, as thermal cameras do."""

    palette: Literal["inferno", "turbo", "viridis", "jet"] = param("inferno", "The colours to use.")

    def apply(self, window: Window, settings: object) -> Frame:
        frame, colour = window.current, window.current.colour
        palette = getattr(cv2, f"COLORMAP_{self.palette.upper()}")
        colours = cv2.applyColorMap(as_levels(ramp(colour) * 255)[None], palette)
        y, u, v = cv2.transform(colours, colour.bgr_to_yuv)[0].T
        small = resize(frame.y, frame.u.shape)
        return frame.with_planes(
            look_up(frame.y, y, colour), look_up(small, u, colour), look_up(small, v, colour)
        )
