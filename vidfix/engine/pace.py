"""The rate of a run: thinning a source to `--rate`, and noticing when a live one is too much."""

import logging
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fractions import Fraction

from vidfix.frame import Frame
from vidfix.media.source import VideoInfo

log = logging.getLogger(__name__)

STARTING_FRAMES, JUDGING_SECONDS = 5, 3.0  # the first frames open the encoder
TOO_BUSY, COMFORTABLE = 1.1, 0.8  # seconds of work for each second of video
MAX_BURST = 2  # frames by which jitter may run ahead of `--rate`
SIZES = (2160, 1440, 1080, 720, 540, 480, 360)  # below these, removing rain costs hardly less


class Decimator:
    """Keeps the frame nearest to each tick of a slower clock, and moves it onto that tick."""

    def __init__(self, info: VideoInfo, rate: Fraction | None) -> None:
        self.info, self._rate, self._tick = info, None if info.still else rate, -1
        self._due, self._captions = Fraction(0), b""
        self._is_even = bool(self._rate and self._rate < info.rate)
        if rate and self._is_even:
            hint = info.frames_hint and math.ceil(info.frames_hint * rate / info.rate)
            self.info = replace(info, rate=rate, time_base=1 / rate, frames_hint=hint)

    def kept(self, frame: Frame) -> Frame | None:
        """It brings the captions of those that were left out before it."""
        if self._rate is None:
            return frame
        self._captions += frame.captions
        thin = self._on_tick if self._is_even else self._capped
        if (kept := thin(frame, 1 / self._rate)) and self._captions:
            kept, self._captions = replace(kept, captions=self._captions), b""
        return kept

    def _on_tick(self, frame: Frame, period: Fraction) -> Frame | None:
        tick = math.floor((frame.time + frame.duration / 2) / period - Fraction(1, 10**6))
        if tick <= self._tick:
            return None
        self._tick = tick
        return replace(frame, time=tick * period, duration=period)

    def _capped(self, frame: Frame, period: Fraction) -> Frame | None:
        """A source that began slowly enough keeps its times, but may come back faster."""
        if frame.time < self._due - MAX_BURST * period:
            return None
        self._due = max(self._due, frame.time) + period
        return frame


def watched(frames: Iterable[Frame], rate: Fraction) -> Iterator[Frame]:
    """A live source's frames. Says once if their consumer cannot keep up, and what would help."""
    frames, busy, covered = iter(frames), 0.0, 0.0
    for number, frame in enumerate(frames):
        handed = time.monotonic()
        yield frame
        if number >= STARTING_FRAMES:
            busy, covered = busy + time.monotonic() - handed, covered + float(frame.duration)
        if max(busy, covered) > JUDGING_SECONDS:
            if busy > TOO_BUSY * covered:
                log.warning("%s", _advice(busy / covered, rate, min(frame.y.shape)))
                break
            busy = covered = 0.0
    yield from frames


def _advice(load: float, rate: Fraction, side: int) -> str:
    share = COMFORTABLE / load
    slower = math.floor(rate * share) or f"{float(rate * share):.1g}"
    # Much of a stage's work does not shrink with the picture, so count sides, not pixels.
    smaller = "".join([f" or --size {each}p" for each in SIZES if each <= side * share][:1])
    managed = f"{float(rate) / load:.3g} of {float(rate):.3g} fps"
    return f"cannot keep up: only {managed} get through; try --rate {slower}{smaller}"
