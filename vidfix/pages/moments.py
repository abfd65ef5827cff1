"""Chooses the frames that a report shows, in bounded memory however long the clip is."""

import math
from collections.abc import Iterable
from typing import NamedTuple, Self

from vidfix.frame import Frame, resize
from vidfix.lazy import cv2

MAX_STRETCHES = 8  # The clip is divided into at most this many, and each offers one frame.
MAX_INVISIBLE_CHANGE = 2  # levels of 255; nobody sees a change that is no larger in any sample
MIN_SPACING_SECONDS = 0.5  # between two moments
MIN_SPACING_SHARE = 1 / 16  # of the clip, between two moments
THUMBNAIL_SHAPE = 18, 32  # rows and columns
MAX_DUPLICATE_DIFFERENCE = 6  # luma levels, in any pixel of two thumbnails of the same view


class Moment(NamedTuple):
    """Holds one frame, or one before and after, with how much they differ."""

    number: float
    time: float  # seconds
    frames: tuple[Frame, ...]
    strengths: tuple[float, ...]  # with which each stage acted, from 0 to 1
    change: float  # the RMS difference in levels, of the plane that differs most
    is_visible: bool  # whether the difference can be seen

    @classmethod
    def of(
        cls, number: float, time: float, frames: tuple[Frame, ...], strengths: tuple[float, ...]
    ) -> Self:
        pairs = zip(frames[0].planes, frames[-1].planes, strict=True)
        # The chroma of two clips cannot be compared if they are subsampled differently.
        planes = [(old, new) for old, new in pairs if old is not new and old.shape == new.shape]
        change = max((cv2.norm(old, new) / math.sqrt(old.size) for old, new in planes), default=0.0)
        is_visible = any(cv2.norm(*pair, cv2.NORM_INF) > MAX_INVISIBLE_CHANGE for pair in planes)
        return cls(number, time, frames, strengths, change, is_visible)


class Moments:
    """Keeps the frame that best shows each stage, and the most changed one of each stretch."""

    def __init__(self) -> None:
        self.has_visible_change = False
        self._of_stage: dict[int, Moment] = {}
        self._of_stretch: list[Moment] = []
        self._count = 0
        self._stretch_length = 1  # frames
        self._start = self._end = 0.0  # seconds

    def add(self, moment: Moment) -> None:
        if not self._count:
            self._start = moment.time
        self._end = moment.time
        self._add_to_stretch(moment)
        self._count += 1
        if not moment.is_visible:
            return
        self.has_visible_change = True
        for stage, strength in enumerate(moment.strengths):
            best = self._of_stage.get(stage)
            if strength and (not best or _showing(stage, moment) > _showing(stage, best)):
                self._of_stage[stage] = moment

    def chosen(self) -> list[Moment]:
        """Return moments in order of time that show every stage, with no two nearly the same.

        If any frame changed visibly, then all of these did.
        """
        spacing = max(MIN_SPACING_SECONDS, MIN_SPACING_SHARE * (self._end - self._start))
        chosen: list[Moment] = []
        for stage, moment in self._of_stage.items():
            enough = moment.strengths[stage] / 2
            showing = (each for each in chosen if each.strengths[stage] >= enough)
            if not any(_are_alike(moment, each, spacing) for each in showing):
                chosen.append(moment)
        for moment in sorted(self._of_stretch, key=_size_of_change, reverse=True):
            is_wanted = moment.is_visible or not self.has_visible_change
            if is_wanted and not any(_are_alike(moment, each, spacing) for each in chosen):
                chosen.append(moment)
        return sorted(chosen, key=lambda moment: moment.time)

    def _add_to_stretch(self, moment: Moment) -> None:
        kept = self._of_stretch
        if self._count == MAX_STRETCHES * self._stretch_length:
            kept[:] = map(_most_changed, zip(kept[::2], kept[1::2], strict=True))
            self._stretch_length *= 2
        if self._count % self._stretch_length == 0:
            kept.append(moment)
        kept[-1] = _most_changed((kept[-1], moment))


def _size_of_change(moment: Moment) -> tuple[bool, float]:
    return moment.is_visible, moment.change


def _most_changed(moments: Iterable[Moment]) -> Moment:
    return max(moments, key=_size_of_change)


def _showing(stage: int, moment: Moment) -> tuple[float, float]:
    """Rank how well a moment shows a stage: by its acting strongly and alone, then by change."""
    strength = moment.strengths[stage]
    return round(strength * strength / sum(moment.strengths), 1), moment.change


def _are_alike(one: Moment, other: Moment, spacing: float) -> bool:
    """Return whether two moments are under `spacing` seconds apart, or look the same."""
    if abs(one.time - other.time) < spacing:
        return True
    return all(
        cv2.norm(resize(a.y, THUMBNAIL_SHAPE), resize(b.y, THUMBNAIL_SHAPE), cv2.NORM_INF)
        <= MAX_DUPLICATE_DIFFERENCE
        for a, b in zip(one.frames, other.frames, strict=True)
    )
