"""Maps a recording's timestamps to a timeline that only increases, with one shift for all tracks.

The video decides the shift. A step back is a join between recordings, and is closed. A step forward
is a pause or a time-lapse, and is kept. `arrival` does the same for live sources.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

JITTER = Fraction(1, 10)  # A step back of fewer seconds than this is not a join.
MAX_REORDER = 5  # Guessed decode timestamps may step back by this many frames.
MAX_GUESS_ERROR = 1  # A demuxer's guessed timestamps may run this many seconds ahead.
MAX_OVERLAP = 10  # One segment's audio may run this many seconds into the next segment.
MAX_AUDIO_LEAD = 10  # Audio may lead the video stored next to it by this many seconds.
# A step of fewer seconds than this across the wraparound is just the clock running on.
MIN_RESTART = Fraction(10)
MAX_WAITING = 200  # This many packets of other tracks may wait for the next video packet.
MPEG_WRAP = Fraction(2**33, 90_000)  # seconds, or 26.5 hours
_WRAPPING = ("mpegts", "mpeg")
_INTERLEAVED = (*_WRAPPING, "flv", "dhav")  # These formats store all tracks side by side.


class VideoPosition(NamedTuple):
    """Tells the other tracks where the video is on the timeline. All values are in seconds."""

    time: Fraction
    shift: Fraction  # Adding this to a video timestamp gives a time on the timeline.
    # Other tracks may now have times between `earliest` and `latest`.
    earliest: Fraction | float = -math.inf
    latest: Fraction | float = math.inf

    def is_near(self, time: Fraction) -> bool:
        return self.earliest <= time <= self.latest


class Timeline:
    """Assigns times to the packets of one container, in the order in which they are read."""

    def __init__(
        self, format_name: str, video_index: int, origin: Fraction, frame_duration: Fraction
    ) -> None:
        self.shift = -origin  # Adding this to the latest video timestamps gives timeline times.
        self.joins = 0
        self._format, self.video_index = format_name, video_index
        self._frame_duration = frame_duration
        self._clocks: dict[int, TrackClock] = defaultdict(TrackClock)
        self._timestamp: Fraction | None = None  # This is the latest video decode timestamp.
        self._step: Fraction | None = None
        self._end: Fraction | None = None

    def placed(self, packets: Iterable[Any]) -> Iterator[tuple[Fraction, Any]]:
        """Yield (time, packet) pairs. Other tracks wait for the video, so they shift with it."""
        waiting: deque[Any] = deque()
        for packet in packets:
            if packet.stream.index != self.video_index:
                waiting.append(packet)
                if len(waiting) > MAX_WAITING:
                    yield self._place_other(waiting.popleft())
                continue
            time = self._place_video(packet)
            latest = time + MAX_AUDIO_LEAD if self._format in _INTERLEAVED else math.inf
            while waiting and not _is_stored_after(waiting[0], packet):
                yield self._place_other(waiting.popleft(), latest)
            yield time, packet
        while waiting:
            yield self._place_other(waiting.popleft())

    def _place_video(self, packet: Any) -> Fraction:
        timestamp = seconds(packet, packet.pts, packet.dts)
        if timestamp is None:
            timestamp = (self._end or Fraction(0)) - self.shift
        if packet.is_discard:  # An edit list hides this packet, so its timestamp may lie anywhere.
            return timestamp + self.shift
        if (decoded_at := seconds(packet, packet.dts)) is not None:
            if self._end is not None and self._starts_over(decoded_at):
                self.shift = self._end - timestamp
                self.joins += 1
            self._step = None if self._timestamp is None else decoded_at - self._timestamp
            self._timestamp = decoded_at
        end = timestamp + self.shift + (seconds(packet, packet.duration) or self._frame_duration)
        self._end = end if self._end is None else max(self._end, end)
        return timestamp + self.shift

    def _starts_over(self, timestamp: Fraction) -> bool:
        if self._timestamp is None:
            return False
        step = timestamp - self._timestamp
        # FFmpeg mistakes a long step back for a wrap of MPEG's clock, and makes it a jump forward.
        if self._format in _WRAPPING and timestamp // MPEG_WRAP > self._timestamp // MPEG_WRAP:
            return self._step is not None and step > max(MIN_RESTART, 2 * self._step)
        return step < -max(JITTER, MAX_REORDER * self._frame_duration)

    def _place_other(
        self, packet: Any, latest: Fraction | float = math.inf
    ) -> tuple[Fraction, Any]:
        timestamp = seconds(packet, packet.pts, packet.dts)
        if packet.is_discard and timestamp is not None:
            return timestamp + self.shift, packet
        clock = self._clocks[packet.stream.index]
        if clock.is_continuous(timestamp):
            return clock.advance(timestamp, packet), packet
        if clock.end is None:  # A muxer may store the first packet well ahead of slow video.
            latest = math.inf
        video = VideoPosition(clock.end or Fraction(0), self.shift, latest=latest)
        return clock.resync(timestamp, packet, video), packet


class TrackClock:
    """Times an audio, subtitle or data track, and resyncs it to the video at a discontinuity."""

    def __init__(self) -> None:
        self.end: Fraction | None = None  # The latest packet ends at this time, in seconds.
        self._time = self._shift = Fraction(0)
        self._was_guessed = False
        # This is the video's shift that the track last adopted.
        self._adopted_shift: Fraction | None = None

    def time_of(self, timestamp: Fraction | None) -> Fraction:
        return (self.end or Fraction(0)) if timestamp is None else timestamp + self._shift

    def is_continuous(self, timestamp: Fraction | None) -> bool:
        return self.end is not None and abs(self.time_of(timestamp) - self.end) <= JITTER

    def advance(self, timestamp: Fraction | None, packet: Any) -> Fraction:
        self._time, self._was_guessed = self.time_of(timestamp), packet.pos is None
        self.end = self._time + (seconds(packet, packet.duration) or 0)
        return self._time

    def resync(self, timestamp: Fraction | None, packet: Any, video: VideoPosition) -> Fraction:
        """Return the time of a packet that follows a discontinuity.

        The first candidate that lies near the video wins: the time by the video's shift, the time
        by this track's shift, or the end of the previous packet.
        """
        times = [] if timestamp is None else [timestamp + video.shift]
        if self.end is not None:
            floor = self._time - (MAX_GUESS_ERROR if self._was_guessed else JITTER)
            is_join = video.shift != self._adopted_shift
            earliest = self._time - MAX_OVERLAP if is_join else floor
            times = [time for time in times if time >= earliest]
            times += [time for time in (self.time_of(timestamp), self.end) if time >= floor]
        self.end = next(filter(video.is_near, times), video.time)
        if timestamp is not None:
            self._shift = self.end - timestamp
            if self._shift == video.shift:
                self._adopted_shift = video.shift
        return self.advance(timestamp, packet)

    def delay(self, by: Fraction) -> None:
        self._shift += by
        self.end = None if self.end is None else self.end + by


class FrameClock:
    """Gives every decoded frame a time later than the one before."""

    def __init__(self) -> None:
        self.time: Fraction | None = None
        self._duration = Fraction(0)
        self._timestamp: Fraction | None = None
        self._repeats = 0

    def place(self, timestamp: Fraction | None, duration: Fraction) -> Fraction:
        self._repeats = self._repeats + 1 if timestamp == self._timestamp else 0
        if self.time is None:
            time = timestamp or Fraction(0)
        elif timestamp is not None and timestamp > self.time:
            time = timestamp
        elif timestamp is None or self._repeats > 1:
            time = self.time + self._duration
        else:  # Half steps let the timestamps catch up, so that the audio stays in sync.
            time = self.time + self._duration / 2
        self.time, self._duration, self._timestamp = time, duration, timestamp
        return time


def seconds(packet: Any, *ticks: int | None) -> Fraction | None:
    """Convert the first of `ticks` that is not None to seconds, by the packet's time base."""
    return next((Fraction(t * packet.time_base) for t in ticks if t is not None), None)


def shift_timestamps(packet: Any, ticks: int) -> None:
    packet.pts, packet.dts = (None if t is None else t + ticks for t in (packet.pts, packet.dts))


def _is_stored_after(packet: Any, other: Any) -> bool:
    """Return whether `packet` lies after `other` in the file.

    Read order does not tell: a transport stream's demuxer returns a frame only once the next one
    has begun.
    """
    return packet.pos is not None and other.pos is not None and packet.pos > other.pos
