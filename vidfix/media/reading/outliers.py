"""Repairs timestamps that jump away from their neighbours and return. Gaps and joins are kept."""

import itertools
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

from vidfix.media.reading.timeline import shift_timestamps

MIN_JUMP = Fraction(1, 2)  # seconds
# This many outliers in a row are repaired, because one timestamp in a transport stream can cover
# that many audio packets.
MAX_OUTLIERS = 48
LOOK_AHEAD = 300  # packets of all tracks


class Timestamped(NamedTuple):
    av_frame: Any
    timestamp: Fraction | None
    duration: Fraction


def repaired_packets(packets: Iterable[Any]) -> Iterator[Any]:
    """Yield the packets, with outliers among the video and audio decode timestamps repaired.

    Packets are read ahead only after a jump.
    """
    unread, ahead = iter(packets), deque[Any]()
    latest: dict[int, int | None] = {}
    while packet := ahead.popleft() if ahead else next(unread, None):
        index = packet.stream.index
        if packet.stream.type in ("video", "audio") and not packet.is_discard:
            before = latest.get(index)
            if None not in (before, packet.dts) and _is_jump(packet, packet.dts - before):
                ahead.extend(itertools.islice(unread, LOOK_AHEAD - len(ahead)))
                same_track = (each for each in ahead if each.stream.index == index)
                _repair([packet, *itertools.islice(same_track, MAX_OUTLIERS)], before)
            # Read it now, because the packet's next owner may change it.
            latest[index] = packet.dts
        yield packet


def repaired_frames(frames: Iterable[Timestamped]) -> Iterator[Timestamped]:
    """Repair frames whose presentation timestamp alone is far ahead, as happens among B-frames."""
    unread, before = iter(frames), None
    current = next(unread, None)
    while current:
        timestamp, following = current.timestamp, None
        if (
            timestamp is not None
            and before is not None
            and timestamp - before > MIN_JUMP + current.duration
        ):
            following = next(unread, None)
            after = following.timestamp if following else None
            if after is not None and before < after < timestamp - MIN_JUMP:
                current = current._replace(timestamp=(before + after) / 2)
        before = current.timestamp
        yield current
        current = following or next(unread, None)


def _repair(run: list[Any], before: Any) -> None:
    """Shift back the outliers that begin `run`, if a later timestamp returns near `before`."""
    jump = run[0].dts - before
    for count, (outlier, after) in enumerate(itertools.pairwise(run), 1):
        if after.dts is None:
            return
        if (after.dts - outlier.dts) / -jump > 1 / 2:  # The timestamps jump most of the way back.
            if 0 < after.dts - before < abs(jump):
                for packet in run[:count]:
                    shift_timestamps(packet, (after.dts - before) // (count + 1) - jump)
            return


def _is_jump(packet: Any, ticks: int) -> bool:
    return bool(abs(ticks * packet.time_base) > MIN_JUMP)
