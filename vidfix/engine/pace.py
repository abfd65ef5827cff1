"""Decimates a source to `--rate`, and warns when a run cannot keep up with a live source."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from vidfix.frame import Frame
from vidfix.media.source import VideoInfo

log = logging.getLogger(__name__)

WARM_UP_FRAMES = 5  # These are not timed, since the first frames open the encoder.
LOAD_WINDOW_SECONDS = 3.0  # over which the load is averaged
MAX_LOAD = 1.1  # seconds of work per second of video, above which the warning is given
TARGET_LOAD = 0.8  # seconds of work per second of video that the advice aims for
MAX_BURST = 2  # frames by which jitter may run ahead of `--rate`
# These are in pixels of the shorter side. Below the last, removing rain costs hardly less.
SUGGESTED_SIZES = (2160, 1440, 1080, 720, 540, 480, 360)


class Decimator:
    """Keeps the frame nearest to each tick of a slower clock, and moves it onto that tick."""

    def __init__(self, info: VideoInfo, rate: Fraction | None) -> None:
        self.info = info
        self._rate = None if info.still else rate
        self._tick = -1
        self._due = Fraction(0)
        self._captions = b""
        self._is_downsampling = bool(self._rate and self._rate < info.rate)
        if rate and self._is_downsampling:
            hint = info.frames_hint and math.ceil(info.frames_hint * rate / info.rate)
            self.info = replace(info, rate=rate, time_base=1 / rate, frames_hint=hint)

    def kept(self, frame: Frame) -> Frame | None:
        """Return the frame with the captions of those dropped before it, or None to drop it."""
        if self._rate is None:
            return frame
        self._captions += frame.captions
        decimate = self._on_tick if self._is_downsampling else self._rate_limited
        kept = decimate(frame, 1 / self._rate)
        if kept and self._captions:
            kept = replace(kept, captions=self._captions)
            self._captions = b""
        return kept

    def _on_tick(self, frame: Frame, period: Fraction) -> Frame | None:
        tick = math.floor((frame.time + frame.duration / 2) / period - Fraction(1, 10**6))
        if tick <= self._tick:
            return None
        self._tick = tick
        return replace(frame, time=tick * period, duration=period)

    def _rate_limited(self, frame: Frame, period: Fraction) -> Frame | None:
        """Cap the rate of a source that began slow enough but may speed up. Timestamps are kept."""
        if frame.time < self._due - MAX_BURST * period:
            return None
        self._due = max(self._due, frame.time) + period
        return frame


def warn_if_slow(frames: Iterable[Frame], rate: Fraction) -> Iterator[Frame]:
    """Yield a live source's frames. Warn once, with advice, if the consumer cannot keep up."""
    frames = iter(frames)
    busy_seconds = video_seconds = 0.0
    for number, frame in enumerate(frames):
        yielded_at = time.monotonic()
        yield frame
        if number >= WARM_UP_FRAMES:
            busy_seconds += time.monotonic() - yielded_at
            video_seconds += float(frame.duration)
        if max(busy_seconds, video_seconds) > LOAD_WINDOW_SECONDS:
            if busy_seconds > MAX_LOAD * video_seconds:
                log.warning("%s", _advice(busy_seconds / video_seconds, rate, min(frame.y.shape)))
                break
            busy_seconds = video_seconds = 0.0
    yield from frames


def _advice(load: float, rate: Fraction, short_side: int) -> str:
    share = TARGET_LOAD / load
    slower = math.floor(rate * share) or f"{float(rate * share):.1g}"
    # Much of a stage's work does not shrink with the frame, so scale the side and not the area.
    sizes = [each for each in SUGGESTED_SIZES if each <= short_side * share]
    smaller = f" or --size {sizes[0]}p" if sizes else ""
    managed = f"{float(rate) / load:.3g} of {float(rate):.3g} fps"
    return f"cannot keep up: only {managed} get through; try --rate {slower}{smaller}"
