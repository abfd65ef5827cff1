"""The timeline of a live source, across all its connections.

A camera's timestamps are believed while they agree with the times at which its packets arrive.
Where they do not, the map from stamps to times is moved, so that the recording runs on.
"""

import logging
import statistics
from collections import deque
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

from vidfix.media.reading.timeline import Follower, FrameClock, Position, seconds

log = logging.getLogger(__name__)

SLACK = Fraction(1, 2)  # seconds by which a stamp may run ahead of the clock, or step back
MAX_AUDIO_OFFSET = 2  # seconds between audio and the picture that arrives with it
OPENING = 10  # seconds of video that may have piled up while a connection was opened
MAX_REPLAY = 120  # seconds that a playlist may reach back; a greater step is a new stream
DRIFT_WINDOW = 2  # seconds of picture over which the audio's offset is measured
# Over RTP each track has a clock of its own. Other formats have one, but interleave loosely.
MAX_DRIFT, MAX_RTP_DRIFT = Fraction(1), Fraction(1, 5)
_RTP = ("rtsp", "rtp", "sdp")


class LiveTimeline:
    def __init__(self, name: str) -> None:
        self.end = Fraction(0)  # of the latest frame
        self._name, self._said = name, set[str]()
        self._frames = FrameClock()
        self._arrival: float | None = None  # of the latest frame
        self._stamp = self._shift = self._usual_step = Fraction(0)
        self._steps: deque[Fraction] = deque(maxlen=3)
        self._meant = Fraction(0)  # the latest frame's time, before it was made to rise
        self._lead = 0.0  # the most that a frame's time has been ahead of its arrival
        self._before: Fraction | None = None  # the time of the frame before the latest
        self._tracks: dict[int, _TrackClock] = {}
        self._is_new = self._is_replay = self._is_catching_up = False
        self._burst, self._max_drift = 0.0, MAX_DRIFT

    def connect(self, format_name: str, first_stamp: Fraction, burst: float = 0) -> bool:
        """Begin a connection. `burst` is how many seconds of video may come at once.

        Returns whether it carries the last one on, as a playlist does that is opened again.
        """
        self._burst, self._max_drift = burst, MAX_RTP_DRIFT if format_name in _RTP else MAX_DRIFT
        behind = self.end - (first_stamp + self._shift)
        self._is_replay = bool(burst and self._arrival is not None and 0 <= behind < MAX_REPLAY)
        if not self._is_replay:
            self._is_new, self._tracks, self._before = True, {}, None
        return self._is_replay

    def place(self, stamp: Fraction, duration: Fraction, arrival: float) -> Fraction | None:
        """A frame's time, or None if an earlier connection has brought it already."""
        if self._is_replay and stamp + self._shift + duration / 2 <= self.end:
            return None
        waited = Fraction(round((arrival - (self._arrival or arrival)) * 1000), 1000)
        if self._is_new:
            self._usual_step, self._is_catching_up = duration, True
            self._steps.extend([duration] * 3)
            time = self._move(stamp, self.end + waited, arrival)
        else:
            time, self._before = self._checked(stamp, waited, arrival), self._frames.time
        self._meant, time = time, self._frames.place(time, duration)
        self._lead = max(self._lead, float(time) - arrival)
        self._stamp, self._arrival, self.end = stamp, arrival, time + duration
        self._is_new = self._is_replay = False
        return time

    def follow(
        self, number: int, packets: list[Any], *, is_audio: bool
    ) -> Iterator[tuple[Fraction, Any]]:
        """One track's packets that came before the latest frame, each with its time."""
        clock, now = (
            self._tracks.setdefault(number, _TrackClock()),
            self._frames.time or Fraction(0),
        )
        # A connection's first picture may come long after its first audio.
        lasting = sum(seconds(each, each.duration) or 0 for each in packets)
        earliest = (now - lasting if self._before is None else self._before) - MAX_AUDIO_OFFSET
        # The decoder holds back a few frames, and audio waits for none.
        latest = now + MAX_AUDIO_OFFSET + 4 * self._usual_step
        picture = Position(now, self._shift + clock.drift, earliest, latest)
        for packet in packets:
            stamp = seconds(packet, packet.pts, packet.dts)
            if self._is_replay and clock.time_of(stamp) < (clock.end or 0) - Fraction(1, 100):
                continue
            if clock.runs_on(stamp) and picture.is_near(clock.time_of(stamp)):
                yield clock.run_on(stamp, packet), packet
            else:
                yield clock.rejoin(stamp, packet, picture), packet
        if is_audio and packets and not self._is_replay:
            self._keep_in_step(clock, self._meant)

    def _checked(self, stamp: Fraction, waited: Fraction, arrival: float) -> Fraction:
        last, step = self._frames.time or Fraction(0), stamp - self._stamp
        self._steps.append(step)
        if 0 < max(self._steps) < 2 * min(self._steps):  # steps alike are a rate, however slow
            self._usual_step = step
        if step == 0:  # a clock that stands still
            return last + waited
        self._is_catching_up &= waited < self._usual_step / 2
        time, slack = stamp + self._shift, SLACK + self._burst + OPENING * self._is_catching_up
        if last - SLACK <= time <= arrival + self._lead + self._usual_step + slack:
            return time
        self._say("its clock jumps, first by %+.1f s; such frames are timed by arrival", step)
        return self._move(stamp, last + (waited if waited > slack else self._usual_step), arrival)

    def _move(self, stamp: Fraction, time: Fraction, arrival: float) -> Fraction:
        self._shift, self._lead = time - stamp, float(time) - arrival
        return time

    def _keep_in_step(self, clock: "_TrackClock", now: Fraction) -> None:
        """Whichever has fallen behind is moved forward, so that nothing has to be cut."""
        drift = clock.measured_drift(now)
        if abs(drift) <= self._max_drift:
            return
        self._say("its audio and picture drift apart; short gaps keep them in step")
        if drift < 0:
            clock.delay(-drift)
        else:
            self._shift, self._lead = self._shift + drift, self._lead + float(drift)
        clock.drift -= drift

    def _say(self, notice: str, *values: object) -> None:
        if notice not in self._said:
            self._said.add(notice)
            log.warning(f"%s: {notice}", self._name, *values)


class _TrackClock(Follower):
    def __init__(self) -> None:
        super().__init__()
        self.drift = Fraction(0)  # by which its map differs from the picture's
        self._offsets: list[Fraction] = []
        self._window_start = Fraction(0)
        self._first_offset: Fraction | None = None

    def measured_drift(self, now: Fraction) -> Fraction:
        """How far its offset from the picture has moved since the start. Zero within a window."""
        if not self._offsets:
            self._window_start = now
        self._offsets.append((self.end or 0) - now)
        if now - self._window_start < DRIFT_WINDOW:
            return Fraction(0)
        offset, self._offsets = statistics.median_low(self._offsets), []
        if self._first_offset is None:
            self._first_offset = offset
        return offset - self._first_offset
