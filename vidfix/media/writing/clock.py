"""Decides every timestamp that reaches a muxer.

`OutputClock` maps the source's timeline to the output's. `TrackClock` turns those times into ticks
that the container can hold.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple, Self

from vidfix.frame import Frame
from vidfix.media.input_options import Span
from vidfix.media.source import VideoInfo

SHORTENED_GAP = Fraction(2)  # seconds that remain of a gap that was too long
MAX_STREAMED_GAP = Fraction(60)  # seconds; players and receivers give up on a longer pause
LONG_PAUSE = 300  # seconds; MP4 cannot hold frames that are reordered across many such pauses
_MAX_MP4_STEP = 2**31 - 2**24  # ticks; a sample's duration has 31 bits, and FFmpeg aborts on more
_MAX_AVI_STEP = 50_000  # ticks; FFmpeg fills a gap with at most 60,000 empty frames
# This is half the range of each muxer's clock, in seconds. A longer step reads as a step back.
_HALF_RANGES = {"mpegts": 12 * 3600, "hls": 12 * 3600, "nut": 6 * 3600}


class TrimRange(NamedTuple):
    """Gives the range of a source that an output holds, in seconds on the source's timeline."""

    start: Fraction  # the output's time zero
    end: Fraction | None
    is_whole: bool
    lead: Fraction = Fraction(0)  # seconds of audio from before the start that are also kept
    is_span: bool = False  # whether it is the whole requested range, and not one segment of it

    @classmethod
    def of(cls, span: Span) -> Self:
        return cls(span.start, span.end, span.is_whole, is_span=True)


class OutputClock:
    """Maps the source's timeline to the output's, in the same way for all tracks."""

    def __init__(self, trim: TrimRange, longest_gap: Fraction | None = None) -> None:
        self.trim, self.longest_gap = trim, longest_gap
        self.shortened = Fraction(0)  # seconds taken out of gaps that the output cannot hold

    @property
    def start(self) -> Fraction:
        """Return the source time, in seconds, that now corresponds to the output's time zero."""
        return self.trim.start + self.shortened

    @property
    def end(self) -> Fraction | None:
        """Return the output time, in seconds, at which the trim range ends."""
        return None if self.trim.end is None else self.trim.end - self.start

    def retimed(self, frame: Frame) -> Frame:
        """Move a frame, timed from the trim range's start, onto the output's timeline."""
        if not self.longest_gap:
            return frame
        duration = min(frame.duration, self.longest_gap)
        return replace(frame, time=frame.time - self.shortened, duration=duration)


class TrackClock:
    """Gives one track's packets strictly increasing timestamps, as muxers require."""

    def __init__(self, muxer: str, tick: Fraction) -> None:
        self.tick, self.longest_step = tick, longest_step(muxer, tick)
        self.latest: int | None = None  # the latest timestamp, in ticks
        self._after_pauses: set[int] = set()  # the timestamps of keyframes that follow long pauses
        self._earliest_dts: int | None = None
        self._delay: int | None = None  # ticks from the first frame's decoding to its display

    def ticks(self, time: Fraction) -> int:
        """Return the timestamp, in ticks, that a packet would get at this time in seconds."""
        ticks = round(time / self.tick)
        return ticks if self.latest is None else max(ticks, self.latest + 1)

    def duration(self, seconds: Fraction) -> int:
        return round(seconds / self.tick)

    def advance(self, ticks: int) -> None:
        self.latest = ticks

    def needs_keyframe(self, ticks: int) -> bool:
        """Return whether a frame must be a keyframe: the first, or one after a long pause."""
        if self.latest is not None and (ticks - self.latest) * self.tick <= LONG_PAUSE:
            return False
        self._after_pauses.add(ticks)
        return True

    def clamp_dts(self, packet: Any) -> None:
        """Keep a packet's decode timestamp increasing, and close to its presentation timestamp.

        An encoder takes decode timestamps from earlier frames, which may lie before a long pause.
        """
        packet.dts = min(packet.dts, packet.pts)  # x265 leaves DTS unset for a clip of two frames
        if packet.pts in self._after_pauses:
            self._after_pauses.remove(packet.pts)
            packet.dts = max(packet.dts, packet.pts - round(LONG_PAUSE / self.tick))
        if self._earliest_dts is not None:
            packet.dts = max(packet.dts, self._earliest_dts)
        self._earliest_dts = packet.dts + 1
        if self._delay is None:
            self._delay = packet.pts - packet.dts

    def stretch_last(self, packet: Any, end: Fraction) -> None:
        """Adjust the last packet so that an MP4 lasts until `end`, in seconds.

        An MP4's duration follows the decode timestamps, which lag behind unevenly spaced frames.
        """
        delay = self._delay or 0
        packet.dts = max(packet.dts, packet.pts - delay)
        packet.duration = max(1, round(end / self.tick) - delay - packet.dts)


def video_tick(muxer: str, info: VideoInfo) -> Fraction:
    """Return a time base that holds the source's times exactly and is fine enough for offsets."""
    if muxer == "avi":
        return 1 / info.rate
    timescale = info.time_base.denominator  # ticks per second
    if timescale > 240_000:
        return Fraction(1, 90_000)
    return Fraction(1, timescale * math.ceil(10_000 / timescale))


def longest_step(muxer: str, tick: Fraction) -> Fraction | None:
    """Return the longest gap, in seconds, that a track can hold, or None if there is no limit."""
    if muxer in ("mp4", "mov", "avi"):
        return tick * (_MAX_AVI_STEP if muxer == "avi" else _MAX_MP4_STEP)
    return Fraction(_HALF_RANGES[muxer]) if muxer in _HALF_RANGES else None


def format_duration(seconds: Fraction) -> str:
    for unit, length in ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{float(seconds / length):.1f} {unit}"
    return f"{float(seconds):.1f} s"
