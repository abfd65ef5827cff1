"""Gives viewers a camera's frames as one continuous stream, with a slate during every outage."""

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

# The slate is sent at the camera's own frame rate, clamped to this range.
MIN_SLATE_RATE = Fraction(1)  # fps
MAX_SLATE_RATE = Fraction(5)  # fps
DEFAULT_SLATE_SHAPE = 360, 640  # height and width in pixels, until the camera has sent a frame
MAX_WAITING = 16  # frames that an encoder may fall behind by
DIMMING = 0.4  # The slate keeps this share of the last frame's brightness.
TEXT_WIDTH = 0.7  # The notice spans this share of the frame's width.


class Feed:
    def __init__(self, on_demand: Callable[[bool], None]) -> None:
        """Start empty. `on_demand` hears when the first watcher joins and the last one leaves."""
        self.latest: CleanedFrame | None = None
        # This is the latest frame that came with its source frame.
        self.latest_pair: CleanedFrame | None = None
        # This is when the latest frame came, or else when the wait began.
        self.seen_at = time.time()
        self._live_until = 0.0
        self._slate: CleanedFrame | None = None
        self._on_demand = on_demand
        self._watchers: set[asyncio.Queue[CleanedFrame]] = set()

    @property
    def is_watched(self) -> bool:
        return bool(self._watchers)

    @property
    def live_seconds_left(self) -> float:
        """Return the seconds for which the latest frame still counts as live."""
        return max(0.0, self._live_until - time.monotonic())

    def put(self, cleaned: CleanedFrame) -> None:
        self.latest = cleaned
        self.seen_at = time.time()
        self._slate = None
        if cleaned.before:
            self.latest_pair = cleaned
        self._live_until = time.monotonic() + cleaned.lifetime
        for waiting in self._watchers:
            if waiting.full():
                waiting.get_nowait()
            waiting.put_nowait(cleaned)

    def interrupt(self) -> None:
        """Mark the feed as no longer live, because no frame is on its way."""
        self._live_until = 0.0

    def slate(self) -> CleanedFrame:
        if self._slate is None:
            last = self.latest or CleanedFrame(
                _blank(DEFAULT_SLATE_SHAPE), VideoInfo(MAX_SLATE_RATE), lifetime=0
            )
            silence: list[Samples] | None = None if last.audio is None else []
            self._slate = CleanedFrame(
                slate_over(last.frame, self.seen_at), last.info, lifetime=0, audio=silence
            )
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
    """Puts frames on one timeline that starts at zero, across outages and worker restarts.

    Live frames keep their spacing. Everything else is timed by the clock.
    """

    def __init__(self, feed: Feed, waiting: asyncio.Queue[CleanedFrame]) -> None:
        self._feed, self._waiting = feed, waiting
        self._time: Fraction | None = None  # This is the latest frame's timestamp on this timeline.
        # This is its timestamp on the worker's timeline, if the frame was live.
        self._source_time: Fraction | None = None
        self._zero = 0.0  # This is when the timeline began, in seconds of the monotonic clock.

    async def next(self) -> CleanedFrame:
        feed = self._feed
        rate = feed.latest.info.rate if feed.latest else MAX_SLATE_RATE
        interval = 1 / min(max(rate, MIN_SLATE_RATE), MAX_SLATE_RATE)
        while True:
            slate_due = self._zero + float((self._time or 0) + interval) - time.monotonic()
            try:
                # Each wait is short, since the feed may be interrupted meanwhile.
                async with asyncio.timeout(
                    min(feed.live_seconds_left or slate_due, float(interval))
                ):
                    cleaned = await self._waiting.get()
            except TimeoutError:
                if not feed.live_seconds_left and self._waiting.empty():
                    self._source_time = None
                    return self._retimed(feed.slate(), self._by_clock(interval))
            else:
                return self._retimed(cleaned, self._live_time(cleaned, interval))

    def _live_time(self, cleaned: CleanedFrame, interval: Fraction) -> Fraction:
        """Return a live frame's timestamp on this timeline, in seconds."""
        previous, self._source_time = self._source_time, cleaned.frame.time
        if self._time is None or previous is None:
            return self._by_clock(interval)
        step = cleaned.frame.time - previous
        if not 0 < step < cleaned.lifetime:
            return self._by_clock(interval)
        timestamp = self._time + step
        self._zero = time.monotonic() - float(timestamp)  # A camera's clock drifts against ours.
        return timestamp

    def _by_clock(self, interval: Fraction) -> Fraction:
        """Return the clock's timestamp, rounded to whole intervals so that the rate stays even."""
        if self._time is None:
            self._zero = time.monotonic()
            return Fraction(0)
        elapsed = time.monotonic() - self._zero - self._time
        return self._time + max(1, round(elapsed / interval)) * interval

    def _retimed(self, cleaned: CleanedFrame, time: Fraction) -> CleanedFrame:
        """Return the frame and its audio, moved to the timestamp `time`."""
        self._time = time
        shift = time - cleaned.frame.time
        audio = cleaned.audio and [each._replace(time=each.time + shift) for each in cleaned.audio]
        return replace(cleaned, frame=replace(cleaned.frame, time=time), audio=audio)


def _blank(shape: tuple[int, int]) -> Frame:
    chroma = np.full(chroma_shape(shape, (1, 1)), NEUTRAL, np.uint8)
    return Frame(np.full(shape, NEUTRAL, np.uint8), chroma, chroma)


def slate_over(last: Frame, since: float) -> Frame:
    """Return the last frame, grey and dimmed, with a notice that there is no signal.

    Nothing in the slate moves, so it cannot trigger a motion detector.
    """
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
