"""Defines what every method of `derain` and `desnow` has in common."""

from typing import ClassVar, Literal

from vidfix.filter import Filter
from vidfix.stage import param


class Precipitation(Filter):
    """Removes rain or snow, and records the share of the pixels that it takes for weather."""

    measures: ClassVar[tuple[str, ...]] = ("precipitation_share",)
    needs_video = True

    show: Literal["picture", "mask"] = param(
        "picture", "The cleaned image, or in white on black what was taken for weather."
    )
