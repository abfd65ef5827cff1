"""Decides every timestamp that reaches a muxer.

`OutputClock` maps the source's timeline to the output's, alike for all tracks. `TrackClock` turns
those times into ticks that the container can hold.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

from vidfix.frame import Frame
from vidfix.media.input_options import Span
from vidfix.media.source import VideoInfo

SHORTENED_TO = Fraction(2)  # seconds left of a gap that is too long
WATCHED_GAP = Fraction(60)  # seconds; players and receivers give up on a longer pause
LONG_PAUSE = 300  # seconds; MP4 cannot hold frames that are reordered across many such
_MP4_TICKS = 2**31 - 2**24  # a sample's duration has 31 bits, and FFmpeg aborts on more
_AVI_TICKS = 50_000  # FFmpeg fills a gap with empty frames, up to 60,000
# Beyond half of the range of these clocks, in seconds, a step forward reads as a step back.
_HALF_RANGES = {"mpegts": 12 * 3600, "hls": 12 * 3600, "nut": 6 * 3600}


class TrimRange(NamedTuple):
    """The stretch of a source that an output holds, in the source's seconds."""

    start: Fraction  # the output's time zero
    end: Fraction | None
    is_whole: bool
    lead: Fraction = Fraction(0)  # how much audio from before the start is kept too
    is_span: bool = False  # whether it is all that was asked for, and not one segment of that

    @classmethod
    def of(cls, span: Span) -> Self:
        return cls(span.start, span.end, span.is_whole, is_span=True)


class OutputClock:
    def __init__(self, trim: TrimRange, longest_gap: Fraction | None = None) -> None:
        self.trim, self.longest_gap = trim, longest_gap
        self.shortened = Fraction(0)  # seconds taken out of gaps that the output cannot hold

    @property
    def start(self) -> Fraction:
        """Return the source's time that is now the output's time zero."""
        return self.trim.start + self.shortened

    @property
    def end(self) -> Fraction | None:
        """Return the output's time at which the trim range ends."""
        return None if self.trim.end is None else self.trim.end - self.start

    def placed(self, frame: Frame) -> Frame:
        """Move a frame, timed from the trim range's start, onto the output's timeline."""
        if not self.longest_gap:
            return frame
        duration = min(frame.duration, self.longest_gap)
        return replace(frame, time=frame.time - self.shortened, duration=duration)


class TrackClock:
    """Gives one track's packets timestamps that rise, as muxers demand."""

    def __init__(self, muxer: str, tick: Fraction) -> None:
        self.tick, self.longest_step = tick, longest_step(muxer, tick)
        self.latest: int | None = None  # in ticks
        self._after_pauses: set[int] = set()  # the timestamps of keyframes that follow long pauses
        self._earliest_dts: int | None = None
        self._delay: int | None = None  # ticks from the first frame's decoding to its display

    def ticks(self, time: Fraction) -> int:
        """Return the timestamp that a packet at this time would get."""
        ticks = round(time / self.tick)
        return ticks if self.latest is None else max(ticks, self.latest + 1)

    def duration(self, seconds: Fraction) -> int:
        return round(seconds / self.tick)

    def advance(self, ticks: int) -> None:
        self.latest = ticks

    def begins_after_pause(self, ticks: int) -> bool:
        """Return whether a frame must be a keyframe: the first, or one after a long pause."""
        if self.latest is not None and (ticks - self.latest) * self.tick <= LONG_PAUSE:
            return False
        self._after_pauses.add(ticks)
        return True

    def bound_decode_time(self, packet: Any) -> None:
        """An encoder takes decode times from earlier frames, which may lie before a long pause."""
        packet.dts = min(packet.dts, packet.pts)  # x265 leaves it unset for a clip of two frames
        if packet.pts in self._after_pauses:
            self._after_pauses.remove(packet.pts)
            packet.dts = max(packet.dts, packet.pts - round(LONG_PAUSE / self.tick))
        if self._earliest_dts is not None:
            packet.dts = max(packet.dts, self._earliest_dts)
        self._earliest_dts = packet.dts + 1
        self._delay = packet.pts - packet.dts if self._delay is None else self._delay

    def stretch_last(self, packet: Any, end: Fraction) -> None:
        """Make an MP4 last until `end`. It goes by decode times, which lag uneven frames."""
        delay = self._delay or 0
        packet.dts = max(packet.dts, packet.pts - delay)
        packet.duration = max(1, round(end / self.tick) - delay - packet.dts)


def video_tick(muxer: str, info: VideoInfo) -> Fraction:
    """Return a tick that holds the source's times exactly, and is fine enough for any offset."""
    if muxer == "avi":
        return 1 / info.rate
    ticks = info.time_base.denominator
    return Fraction(1, ticks * math.ceil(10_000 / ticks) if ticks <= 240_000 else 90_000)


def longest_step(muxer: str, tick: Fraction) -> Fraction | None:
    """Return the longest gap, in seconds, that a track can hold, or None if there is no limit."""
    if muxer in ("mp4", "mov", "avi"):
        return tick * (_AVI_TICKS if muxer == "avi" else _MP4_TICKS)
    return Fraction(_HALF_RANGES[muxer]) if muxer in _HALF_RANGES else None


def in_words(seconds: Fraction) -> str:
    for unit, length in ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{float(seconds / length):.1f} {unit}"
    return f"{float(seconds):.1f} s"
