"""Mends timestamps that leap away from their neighbours and come back. Gaps and joins stay."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from vidfix.media.reading.timeline import move

MIN_LEAP = Fraction(1, 2)  # seconds
MAX_STRAYS = 48  # in a row: one stamp in a transport stream can stand for so many packets of audio
LOOK_AHEAD = 300  # packets of all tracks


class Timestamped(NamedTuple):
    picture: Any
    stamp: Fraction | None
    duration: Fraction


def mended_packets(packets: Iterable[Any]) -> Iterator[Any]:
    """By the decode times of picture and audio. It reads ahead only after a leap."""
    unread, ahead = iter(packets), deque[Any]()
    latest: dict[int, int | None] = {}
    while packet := ahead.popleft() if ahead else next(unread, None):
        index = packet.stream.index
        if packet.stream.type in ("video", "audio") and not packet.is_discard:
            before = latest.get(index)
            if None not in (before, packet.dts) and _leaps(packet, packet.dts - before):
                ahead.extend(itertools.islice(unread, LOOK_AHEAD - len(ahead)))
                own = (each for each in ahead if each.stream.index == index)
                _mend([packet, *itertools.islice(own, MAX_STRAYS)], before)
            latest[index] = packet.dts  # read now: the packet's next owner may change it
        yield packet


def mended_pictures(pictures: Iterable[Timestamped]) -> Iterator[Timestamped]:
    """For a picture whose presentation time alone is far ahead, as it can be among B-frames."""
    unread, before = iter(pictures), None
    current = next(unread, None)
    while current:
        stamp, following = current.stamp, None
        if (
            stamp is not None
            and before is not None
            and stamp - before > MIN_LEAP + current.duration
        ):
            following = next(unread, None)
            after = following.stamp if following else None
            if after is not None and before < after < stamp - MIN_LEAP:
                current = current._replace(stamp=(before + after) / 2)
        before = current.stamp
        yield current
        current = following or next(unread, None)


def _mend(run: list[Any], before: Any) -> None:
    leap = run[0].dts - before
    for count, (stray, after) in enumerate(itertools.pairwise(run), 1):
        if after.dts is None:
            return
        if (after.dts - stray.dts) / -leap > 1 / 2:  # most of the way back
            if 0 < after.dts - before < abs(leap):
                for packet in run[:count]:
                    move(packet, (after.dts - before) // (count + 1) - leap)
            return


def _leaps(packet: Any, ticks: int) -> bool:
    return bool(abs(ticks * packet.time_base) > MIN_LEAP)
