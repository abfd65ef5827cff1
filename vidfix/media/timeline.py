"""Turns the timestamps that files have into times that only rise."""

from fractions import Fraction
from typing import Any

MIN_JUMP = Fraction(1, 10)  # seconds; a smaller step back is jitter, not a join
MAX_REORDER = 5  # frames by which guessed decode times may step back


class PacketClock:
    """Follows one stream's packets across the joins of a file whose timestamps start over."""

    def __init__(self, origin: Fraction, usual_duration: Fraction = Fraction(0)) -> None:
        self.shifts = [-origin]  # one for each joined part
        self.end: Fraction | None = None  # of the latest packet, on the output's timeline
        self._usual_duration = usual_duration
        self._last_stamp: Fraction | None = None

    def jumps(self, packet: Any) -> bool:
        stamp = _stamp(packet, packet.dts)
        if stamp is None or self._last_stamp is None:
            return False
        return stamp < self._last_stamp - max(MIN_JUMP, MAX_REORDER * self._usual_duration)

    def place(self, packet: Any, agreed_shift: Fraction | None = None) -> Fraction:
        """The packet's time. A new part gets `agreed_shift`, or else follows on from the last."""
        stamp = _stamp(packet, packet.pts, packet.dts)
        if stamp is not None and self.end is not None and self.jumps(packet):
            self.shifts.append(self.end - stamp if agreed_shift is None else agreed_shift)
        if packet.dts is not None:
            self._last_stamp = _stamp(packet, packet.dts)
        time = (self.end or Fraction(0)) if stamp is None else stamp + self.shifts[-1]
        end = time + (_stamp(packet, packet.duration) or self._usual_duration)
        self.end = end if self.end is None else max(self.end, end)
        return time


class FrameClock:
    """Gives every decoded frame a time later than the one before."""

    def __init__(self) -> None:
        self._time: Fraction | None = None
        self._duration = Fraction(0)
        self._late = 0

    def place(self, stamp: Fraction | None, duration: Fraction) -> Fraction:
        if self._time is None:
            time = stamp or Fraction(0)
        elif stamp is None:
            time = self._time + self._duration
        elif stamp > self._time:
            time, self._late = stamp, 0
        else:
            # Half a step leaves room for the next frame's own time, so that sound stays in step.
            self._late += 1
            time = self._time + self._duration / (2 if self._late == 1 else 1)
        self._time, self._duration = time, duration
        return time


def _stamp(packet: Any, *ticks: int | None) -> Fraction | None:
    return next((Fraction(t * packet.time_base) for t in ticks if t is not None), None)
