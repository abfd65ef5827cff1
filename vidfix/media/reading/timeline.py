"""Turns the timestamps that files have into times that only rise."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

MIN_JUMP = Fraction(1, 10)  # seconds; a smaller step back is jitter, not a join
MAX_REORDER = 5  # frames by which guessed decode times may step back
MIN_SPIKE = Fraction(1, 2)  # seconds
MAX_SPIKE_PACKETS = 48  # one stamp in a transport stream can stand for this many packets of sound


@dataclass
class Part:
    """One of the recordings that a file was joined from."""

    shift: Fraction  # from its timestamps to the output's timeline
    last_byte: int = -1


class PacketClock:
    """Follows one stream's packets across the joins of a file whose timestamps start over."""

    def __init__(self, origin: Fraction, usual_duration: Fraction = Fraction(0)) -> None:
        self.origin = origin
        self.parts = [Part(-origin)]
        self._end: Fraction | None = None  # of the latest packet, on the output's timeline
        self._usual_duration = usual_duration
        self._last_stamp: Fraction | None = None

    def jumps(self, packet: Any) -> bool:
        stamp = _seconds(packet, packet.dts)
        if stamp is None or self._last_stamp is None:
            return False
        return stamp < self._last_stamp - max(MIN_JUMP, MAX_REORDER * self._usual_duration)

    def place(self, packet: Any, part: Part | None = None) -> Fraction:
        """The packet's time. After a join it moves like `part`, or else just follows on."""
        stamp = _seconds(packet, packet.pts, packet.dts)
        if part:
            self.parts.append(Part(part.shift))
        elif stamp is not None and self._end is not None and self.jumps(packet):
            self.parts.append(Part(self._end - stamp))
        if packet.dts is not None:
            self._last_stamp = _seconds(packet, packet.dts)
        self.parts[-1].last_byte = max(self.parts[-1].last_byte, packet.pos or -1)
        time = (self._end or Fraction(0)) if stamp is None else stamp + self.parts[-1].shift
        end = time + (_seconds(packet, packet.duration) or self._usual_duration)
        self._end = end if self._end is None else max(self._end, end)
        return time

    def part_at(self, byte: int) -> Part | None:
        """The part that this place in the file belongs to, once reading has got that far."""
        return next((part for part in self.parts if part.last_byte >= byte), None)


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


def without_spikes(packets: Iterable[Any]) -> Iterator[Any]:
    """Mends timestamps that leap away and come back, as after a flipped bit. Gaps stay."""
    unread, ahead, last = iter(packets), deque[Any](), None
    while packet := ahead.popleft() if ahead else next(unread, None):
        if last is not None and packet.dts is not None and _leaps(packet, packet.dts - last):
            ahead.extend(itertools.islice(unread, MAX_SPIKE_PACKETS - len(ahead)))
            _mend([packet, *ahead], last)
        last = packet.dts  # read now: the packet's next owner may change it
        yield packet


def _mend(run: list[Any], before: int) -> None:
    leap = run[0].dts - before
    for count, (spiked, after) in enumerate(itertools.pairwise(run), 1):
        if after.dts is None:
            return
        if _leaps(after, after.dts - spiked.dts):
            if after.dts > before and not _leaps(after, leap + after.dts - spiked.dts):
                for packet in run[:count]:
                    move(packet, (after.dts - before) // (count + 1) - leap)
            return


def move(packet: Any, ticks: int) -> None:
    packet.pts, packet.dts = (None if t is None else t + ticks for t in (packet.pts, packet.dts))


def _leaps(packet: Any, ticks: int) -> bool:
    return bool(abs(ticks * packet.time_base) > MIN_SPIKE)


def _seconds(packet: Any, *ticks: int | None) -> Fraction | None:
    return next((Fraction(t * packet.time_base) for t in ticks if t is not None), None)
