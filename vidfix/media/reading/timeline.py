"""Turns a recording's timestamps into times that only rise, with one map for all its tracks.

The picture decides the map. A step back is a join, and is closed. A step forward is a pause or a
time-lapse, and stays. `arrival` does the same for live sources.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

JITTER = Fraction(1, 10)  # seconds; a smaller step back is no join
MAX_REORDER = 5  # frames by which guessed decode times may step back
MAX_GUESS_ERROR = 1  # seconds by which a demuxer's guessed times may have run ahead
MAX_OVERLAP = 10  # seconds by which one part's audio may outlast the start of the next
MAX_AUDIO_LEAD = 10  # seconds ahead of the picture that is stored next to it
MIN_RESTART = Fraction(10)  # seconds; a shorter step across the wrap is the clock running on
MAX_WAITING = 200  # packets of other tracks that wait for the picture's next one
MPEG_WRAP = Fraction(2**33, 90_000)  # 26.5 hours
_WRAPPING = ("mpegts", "mpeg")
_IN_STEP = (*_WRAPPING, "flv", "dhav")  # formats that store all tracks side by side


class Position(NamedTuple):
    """Where the picture is, as the other tracks see it."""

    time: Fraction
    shift: Fraction  # from its timestamps to the timeline
    earliest: Fraction | float = -math.inf  # these bound the times that other tracks may have now
    latest: Fraction | float = math.inf

    def is_near(self, time: Fraction) -> bool:
        return self.earliest <= time <= self.latest


class Timeline:
    """Places the packets of one container, in the order in which they are read."""

    def __init__(
        self, format_name: str, video_index: int, origin: Fraction, frame_duration: Fraction
    ) -> None:
        self.shift = -origin  # from the picture's latest timestamps to the timeline
        self.joins = 0
        self._format, self.video_index = format_name, video_index
        self._frame_duration = frame_duration
        self._followers: dict[int, Follower] = defaultdict(Follower)
        self._stamp: Fraction | None = None  # the picture's latest, in decoding order
        self._step: Fraction | None = None
        self._end: Fraction | None = None

    def placed(self, packets: Iterable[Any]) -> Iterator[tuple[Fraction, Any]]:
        """Each packet with its time. Other tracks wait for the picture, to move as it does."""
        waiting: deque[Any] = deque()
        for packet in packets:
            if packet.stream.index != self.video_index:
                waiting.append(packet)
                if len(waiting) > MAX_WAITING:
                    yield self._follow(waiting.popleft())
                continue
            time = self._lead(packet)
            latest = time + MAX_AUDIO_LEAD if self._format in _IN_STEP else math.inf
            while waiting and not _is_stored_after(waiting[0], packet):
                yield self._follow(waiting.popleft(), latest)
            yield time, packet
        while waiting:
            yield self._follow(waiting.popleft())

    def _lead(self, packet: Any) -> Fraction:
        stamp = seconds(packet, packet.pts, packet.dts)
        if stamp is None:
            stamp = (self._end or Fraction(0)) - self.shift
        if packet.is_discard:  # an edit list hides it, and it may lie anywhere
            return stamp + self.shift
        if (decoded_at := seconds(packet, packet.dts)) is not None:
            if self._end is not None and self._starts_over(decoded_at):
                self.shift, self.joins = self._end - stamp, self.joins + 1
            self._step = None if self._stamp is None else decoded_at - self._stamp
            self._stamp = decoded_at
        end = stamp + self.shift + (seconds(packet, packet.duration) or self._frame_duration)
        self._end = end if self._end is None else max(self._end, end)
        return stamp + self.shift

    def _starts_over(self, stamp: Fraction) -> bool:
        if self._stamp is None:
            return False
        step = stamp - self._stamp
        # FFmpeg takes a long step back for the wrap of MPEG's clock, and makes it a leap forward.
        if self._format in _WRAPPING and stamp // MPEG_WRAP > self._stamp // MPEG_WRAP:
            return self._step is not None and step > max(MIN_RESTART, 2 * self._step)
        return step < -max(JITTER, MAX_REORDER * self._frame_duration)

    def _follow(self, packet: Any, latest: Fraction | float = math.inf) -> tuple[Fraction, Any]:
        stamp = seconds(packet, packet.pts, packet.dts)
        if packet.is_discard and stamp is not None:
            return stamp + self.shift, packet
        follower = self._followers[packet.stream.index]
        if follower.runs_on(stamp):
            return follower.run_on(stamp, packet), packet
        if follower.end is None:  # a muxer may store it well ahead of a slow picture
            latest = math.inf
        picture = Position(follower.end or Fraction(0), self.shift, latest=latest)
        return follower.rejoin(stamp, packet, picture), packet


class Follower:
    """The clock of an audio, subtitle or data track. Where it breaks, it joins the picture."""

    def __init__(self) -> None:
        self.end: Fraction | None = None  # of the latest packet
        self._time = self._shift = Fraction(0)
        self._was_guessed = False
        self._joined: Fraction | None = None  # the picture's shift that it last took over

    def time_of(self, stamp: Fraction | None) -> Fraction:
        return (self.end or Fraction(0)) if stamp is None else stamp + self._shift

    def runs_on(self, stamp: Fraction | None) -> bool:
        return self.end is not None and abs(self.time_of(stamp) - self.end) <= JITTER

    def run_on(self, stamp: Fraction | None, packet: Any) -> Fraction:
        self._time, self._was_guessed = self.time_of(stamp), packet.pos is None
        self.end = self._time + (seconds(packet, packet.duration) or 0)
        return self._time

    def rejoin(self, stamp: Fraction | None, packet: Any, picture: Position) -> Fraction:
        """Take the first time that is near the picture: by its map, by this one, or straight on."""
        times = [] if stamp is None else [stamp + picture.shift]
        if self.end is not None:
            floor = self._time - (MAX_GUESS_ERROR if self._was_guessed else JITTER)
            is_join = picture.shift != self._joined
            times = [t for t in times if t >= (self._time - MAX_OVERLAP if is_join else floor)]
            times += [time for time in (self.time_of(stamp), self.end) if time >= floor]
        self.end = next(filter(picture.is_near, times), picture.time)
        if stamp is not None:
            self._shift = self.end - stamp
            self._joined = picture.shift if self._shift == picture.shift else self._joined
        return self.run_on(stamp, packet)

    def delay(self, by: Fraction) -> None:
        self._shift += by
        self.end = None if self.end is None else self.end + by


class FrameClock:
    """Gives every decoded frame a time later than the one before."""

    def __init__(self) -> None:
        self.time: Fraction | None = None
        self._duration = Fraction(0)
        self._stamp: Fraction | None = None
        self._repeats = 0

    def place(self, stamp: Fraction | None, duration: Fraction) -> Fraction:
        self._repeats = self._repeats + 1 if stamp == self._stamp else 0
        if self.time is None:
            time = stamp or Fraction(0)
        elif stamp is not None and stamp > self.time:
            time = stamp
        elif stamp is None or self._repeats > 1:
            time = self.time + self._duration
        else:  # half steps let the stamps catch up, so that audio stays in step
            time = self.time + self._duration / 2
        self.time, self._duration, self._stamp = time, duration, stamp
        return time


def seconds(packet: Any, *ticks: int | None) -> Fraction | None:
    """The first of these times that a packet has."""
    return next((Fraction(t * packet.time_base) for t in ticks if t is not None), None)


def move(packet: Any, ticks: int) -> None:
    packet.pts, packet.dts = (None if t is None else t + ticks for t in (packet.pts, packet.dts))


def _is_stored_after(packet: Any, other: Any) -> bool:
    """A transport stream's demuxer hands out a picture only once the next one has begun."""
    return packet.pos is not None and other.pos is not None and packet.pos > other.pos
