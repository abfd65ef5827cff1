"""A camera's pictures as viewers get them: one unbroken run, with a slate in every outage."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Frame, chroma_shape
from vidfix.lazy import cv2
from vidfix.media.source import VideoInfo
from vidfix.media.track import Samples
from vidfix.serve.messages import CleanedFrame

SLATE_RATES = Fraction(1), Fraction(5)  # the camera's own rate, within these
UNKNOWN_SHAPE = 360, 640  # of the slate, until the camera has given a picture
MAX_WAITING = 16  # frames that an encoder may fall behind by
DIMMING = 0.4  # of the last picture's brightness
TEXT_WIDTH = 0.7  # of the picture's


class Feed:
    def __init__(self, on_demand: Callable[[bool], None]) -> None:
        """`on_demand` is told when the first watcher comes, and when the last one goes."""
        self.latest: CleanedFrame | None = None
        self.glimpse: CleanedFrame | None = None  # the latest that has its picture before cleaning
        self.seen_at = time.time()  # the latest picture; or else when the waiting began
        self._live_until = 0.0
        self._slate: CleanedFrame | None = None
        self._on_demand = on_demand
        self._watchers: set[asyncio.Queue[CleanedFrame]] = set()

    @property
    def is_watched(self) -> bool:
        return bool(self._watchers)

    @property
    def life_left(self) -> float:
        """Seconds for which the latest picture still counts as live."""
        return max(0.0, self._live_until - time.monotonic())

    def put(self, shot: CleanedFrame) -> None:
        self.latest, self.seen_at, self._slate = shot, time.time(), None
        self.glimpse = shot if shot.before else self.glimpse
        self._live_until = time.monotonic() + shot.lifetime
        for waiting in self._watchers:
            if waiting.full():
                waiting.get_nowait()
            waiting.put_nowait(shot)

    def interrupt(self) -> None:
        """No picture is on its way."""
        self._live_until = 0.0

    def slate(self) -> CleanedFrame:
        if self._slate is None:
            last = self.latest or CleanedFrame(_blank(UNKNOWN_SHAPE), VideoInfo(SLATE_RATES[1]), 0)
            silence: list[Samples] | None = None if last.audio is None else []
            self._slate = CleanedFrame(slate_over(last.frame, self.seen_at), last.info, 0, silence)
        return self._slate

    @contextlib.contextmanager
    def watching(self) -> Iterator["Playout"]:
        waiting: asyncio.Queue[CleanedFrame] = asyncio.Queue(MAX_WAITING)
        self._watchers.add(waiting)
        self._on_demand(True)
        try:
            yield Playout(self, waiting)
        finally:
            self._watchers.remove(waiting)
            self._on_demand(self.is_watched)


class Playout:
    """Puts pictures on one timeline from zero, across outages and workers that start over.

    Live frames keep their spacing. Everything else is timed by the clock.
    """

    def __init__(self, feed: Feed, waiting: asyncio.Queue[CleanedFrame]) -> None:
        self._feed, self._waiting = feed, waiting
        self._time: Fraction | None = None  # of the latest frame, on this timeline
        self._source_time: Fraction | None = None  # and on its worker's, if it was live
        self._zero = 0.0  # when this timeline began, by the monotonic clock

    async def next(self) -> CleanedFrame:
        feed = self._feed
        rate = feed.latest.info.rate if feed.latest else SLATE_RATES[1]
        interval = 1 / min(max(rate, SLATE_RATES[0]), SLATE_RATES[1])
        while True:
            slate_due = self._zero + float((self._time or 0) + interval) - time.monotonic()
            try:
                # In short waits, since the feed may be interrupted meanwhile.
                async with asyncio.timeout(min(feed.life_left or slate_due, float(interval))):
                    shot = await self._waiting.get()
            except TimeoutError:
                if not feed.life_left and self._waiting.empty():
                    self._source_time = None
                    return self._placed(feed.slate(), self._by_clock(interval))
            else:
                return self._placed(shot, self._live_time(shot, interval))

    def _live_time(self, shot: CleanedFrame, interval: Fraction) -> Fraction:
        before, self._source_time = self._source_time, shot.frame.time
        if self._time is None or before is None or not 0 < shot.frame.time - before < shot.lifetime:
            return self._by_clock(interval)
        placed = self._time + shot.frame.time - before
        self._zero = time.monotonic() - float(placed)  # a camera's clock is not quite ours
        return placed

    def _by_clock(self, interval: Fraction) -> Fraction:
        """A whole number of intervals on, so that the rate stays even."""
        if self._time is None:
            self._zero = time.monotonic()
            return Fraction(0)
        elapsed = time.monotonic() - self._zero - self._time
        return self._time + max(1, round(elapsed / interval)) * interval

    def _placed(self, shot: CleanedFrame, time: Fraction) -> CleanedFrame:
        self._time, shift = time, time - shot.frame.time
        audio = shot.audio and [each._replace(time=each.time + shift) for each in shot.audio]
        return replace(shot, frame=replace(shot.frame, time=time), audio=audio)


def _blank(shape: tuple[int, int]) -> Frame:
    chroma = np.full(chroma_shape(shape, (1, 1)), NEUTRAL, np.uint8)
    return Frame(np.full(shape, NEUTRAL, np.uint8), chroma, chroma)


def slate_over(last: Frame, since: float) -> Frame:
    """The last picture, grey and dim, under a notice. Nothing in it moves, to fire a detector."""
    black, white = last.colour.black, last.colour.white
    luma = cv2.convertScaleAbs(last.y, alpha=DIMMING, beta=(1 - DIMMING) * black)
    text = time.strftime("NO SIGNAL since %Y-%m-%d %H:%M:%S", time.localtime(since))
    font = cv2.FONT_HERSHEY_SIMPLEX
    (width, height), _ = cv2.getTextSize(text, font, 1, 2)
    scale, middle = TEXT_WIDTH * last.width / width, last.height // 2
    height = round(height * scale)
    luma[max(0, middle - 3 * height // 2) : middle + 3 * height // 2] = black
    corner = round(last.width * (1 - TEXT_WIDTH) / 2), middle + height // 2
    cv2.putText(luma, text, corner, font, scale, (white,), max(1, round(2 * scale)), cv2.LINE_AA)
    grey = np.full_like(last.u, NEUTRAL)
    return last.with_planes(luma, grey, grey)
