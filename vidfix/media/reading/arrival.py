"""Keeps one timeline for a live source across all its connections.

A camera's timestamps are trusted while they agree with the arrival times of its packets. When they
do not, the shift from timestamps to the timeline is adjusted, so that the recording continues.
"""

import logging
import statistics
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from vidfix.media.reading.timeline import FrameClock, TrackClock, VideoPosition, seconds

log = logging.getLogger(__name__)

# A timestamp may run ahead of the wall clock, or step back, by this many seconds.
SLACK = Fraction(1, 2)
MAX_AUDIO_OFFSET = 2  # Audio may lie this many seconds from the video that arrives with it.
MAX_OPENING_BACKLOG = 10  # This many seconds of video may pile up while a connection opens.
MAX_REPLAY = 120  # A playlist may replay this many seconds. A larger step is a new stream.
DRIFT_WINDOW = 2  # The audio's offset is measured over this many seconds of video.
# Over RTP each track has a clock of its own. Other formats have one, but interleave loosely.
MAX_DRIFT = Fraction(1)  # seconds
MAX_RTP_DRIFT = Fraction(1, 5)  # seconds
_RTP = ("rtsp", "rtp", "sdp")


class LiveTimeline:
    def __init__(self, name: str) -> None:
        self.end = Fraction(0)  # The latest frame ends at this time, in seconds.
        self._name, self._warned = name, set[str]()
        self._frames = FrameClock()
        self._arrival: float | None = None  # The latest frame arrived at this wall-clock time.
        self._timestamp = self._shift = self._usual_step = Fraction(0)
        self._steps: deque[Fraction] = deque(maxlen=3)
        # This is the latest frame's time before it was forced to increase.
        self._intended_time = Fraction(0)
        self._lead = 0.0  # A frame's time has been at most this many seconds ahead of its arrival.
        # This is the time of the frame before the latest.
        self._previous_time: Fraction | None = None
        self._tracks: dict[int, _LiveTrackClock] = {}
        self._is_new = self._is_replay = self._is_catching_up = False
        self._burst, self._max_drift = 0.0, MAX_DRIFT

    def connect(self, format_name: str, first_timestamp: Fraction, burst: float = 0) -> bool:
        """Begin a connection, on which `burst` seconds of video may arrive at once.

        Return whether it continues the previous connection, as a reopened playlist does.
        """
        self._burst = burst
        self._max_drift = MAX_RTP_DRIFT if format_name in _RTP else MAX_DRIFT
        behind = self.end - (first_timestamp + self._shift)
        self._is_replay = bool(burst and self._arrival is not None and 0 <= behind < MAX_REPLAY)
        if not self._is_replay:
            self._is_new = True
            self._tracks = {}
            self._previous_time = None
        return self._is_replay

    def place(self, timestamp: Fraction, duration: Fraction, arrival: float) -> Fraction | None:
        """Return a frame's time in seconds, or None if an earlier connection delivered it."""
        if self._is_replay and timestamp + self._shift + duration / 2 <= self.end:
            return None
        waited = Fraction(round((arrival - (self._arrival or arrival)) * 1000), 1000)
        if self._is_new:
            self._usual_step, self._is_catching_up = duration, True
            self._steps.extend([duration] * 3)
            time = self._rebase(timestamp, self.end + waited, arrival)
        else:
            time = self._checked_time(timestamp, waited, arrival)
            self._previous_time = self._frames.time
        self._intended_time = time
        time = self._frames.place(time, duration)
        self._lead = max(self._lead, float(time) - arrival)
        self._timestamp, self._arrival = timestamp, arrival
        self.end = time + duration
        self._is_new = self._is_replay = False
        return time

    def follow(
        self, number: int, packets: list[Any], *, is_audio: bool
    ) -> Iterator[tuple[Fraction, Any]]:
        """Yield (time, packet) for one track's packets that arrived before the latest frame."""
        clock = self._tracks.setdefault(number, _LiveTrackClock())
        now = self._frames.time or Fraction(0)
        # A connection's first frame may arrive long after its first audio.
        total_duration = sum(seconds(each, each.duration) or 0 for each in packets)
        since = now - total_duration if self._previous_time is None else self._previous_time
        earliest = since - MAX_AUDIO_OFFSET
        # The video decoder holds back a few frames, while audio is not delayed.
        latest = now + MAX_AUDIO_OFFSET + 4 * self._usual_step
        video = VideoPosition(now, self._shift + clock.drift, earliest, latest)
        for packet in packets:
            timestamp = seconds(packet, packet.pts, packet.dts)
            if self._is_replay and clock.time_of(timestamp) < (clock.end or 0) - Fraction(1, 100):
                continue
            if clock.is_continuous(timestamp) and video.is_near(clock.time_of(timestamp)):
                yield clock.advance(timestamp, packet), packet
            else:
                yield clock.resync(timestamp, packet, video), packet
        if is_audio and packets and not self._is_replay:
            self._correct_drift(clock, self._intended_time)

    def _checked_time(self, timestamp: Fraction, waited: Fraction, arrival: float) -> Fraction:
        """Return a frame's time by its timestamp, or by its arrival if the timestamp has jumped."""
        last, step = self._frames.time or Fraction(0), timestamp - self._timestamp
        self._steps.append(step)
        # Similar steps in a row are the frame rate, however slow it is.
        if 0 < max(self._steps) < 2 * min(self._steps):
            self._usual_step = step
        if step == 0:  # The source's clock has stopped.
            return last + waited
        self._is_catching_up &= waited < self._usual_step / 2
        time = timestamp + self._shift
        slack = SLACK + self._burst + (MAX_OPENING_BACKLOG if self._is_catching_up else 0)
        if last - SLACK <= time <= arrival + self._lead + self._usual_step + slack:
            return time
        self._warn_once("its clock jumps, first by %+.1f s; such frames are timed by arrival", step)
        elapsed = waited if waited > slack else self._usual_step
        return self._rebase(timestamp, last + elapsed, arrival)

    def _rebase(self, timestamp: Fraction, time: Fraction, arrival: float) -> Fraction:
        """Shift the timeline so that `timestamp` maps to `time`, and return `time`."""
        self._shift, self._lead = time - timestamp, float(time) - arrival
        return time

    def _correct_drift(self, clock: "_LiveTrackClock", now: Fraction) -> None:
        """Correct drift by delaying the audio or the video, so that nothing has to be cut."""
        drift = clock.measured_drift(now)
        if abs(drift) <= self._max_drift:
            return
        self._warn_once("its audio and video drift apart; short gaps keep them in sync")
        if drift < 0:
            clock.delay(-drift)
        else:
            self._shift += drift
            self._lead += float(drift)
        clock.drift -= drift

    def _warn_once(self, notice: str, *values: object) -> None:
        if notice not in self._warned:
            self._warned.add(notice)
            log.warning(f"%s: {notice}", self._name, *values)


class _LiveTrackClock(TrackClock):
    def __init__(self) -> None:
        super().__init__()
        self.drift = Fraction(0)  # The track's shift differs from the video's by this many seconds.
        self._offsets: list[Fraction] = []
        self._window_start = Fraction(0)
        self._first_offset: Fraction | None = None

    def measured_drift(self, now: Fraction) -> Fraction:
        """Return the seconds by which the offset from the video has changed since the start.

        The result is zero until a `DRIFT_WINDOW` is complete.
        """
        if not self._offsets:
            self._window_start = now
        self._offsets.append((self.end or 0) - now)
        if now - self._window_start < DRIFT_WINDOW:
            return Fraction(0)
        offset, self._offsets = statistics.median_low(self._offsets), []
        if self._first_offset is None:
            self._first_offset = offset
        return offset - self._first_offset
