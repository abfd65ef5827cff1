"""Where a file is divided. That depends on the file and `--chunk` alone, never on the workers."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from vidfix.errors import Unsplittable
from vidfix.frame import Array, Frame
from vidfix.media.reading.index import LOOK_AHEAD

USUAL_COUNT, USUAL_SECONDS = 128, (30, 120)  # with no --chunk: so many, but each within these
LEAST_FRAMES = 8  # in a chunk and in its run-in, however slow a time-lapse is
# Stages start early, to have settled by a chunk's first frame. What they remember for longer than
# the last moments they can learn from a few frames a second.
RUN_IN, WHOLE_RUN_IN, SPARSE_STEP = 10.0, 1.5, 1 / 3  # seconds
LONGEST_GROUP = 60.0  # seconds from a keyframe; a chunk that began later would mostly decode
MOST_SHARE = 0.75  # of the frames in one chunk, beyond which splitting gains nothing


class Chunk(NamedTuple):
    """Times are in seconds on the output's timeline."""

    start: float
    end: float
    run_in: float  # from here, frames go through the chain
    first_row: int  # of the index
    end_row: int
    frames: int  # as far as the index tells

    def fed(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Those that the chain is to see."""
        due = self.run_in
        for frame in frames:
            if frame.time >= min(due, max(self.run_in, self.start - WHOLE_RUN_IN)):
                due = float(frame.time) + SPARSE_STEP
                yield frame


def divide(packets: Array, length: float | None, end: float, longest_gap: float) -> list[Chunk]:
    """`packets` is an index. Frames from time 0 up to `end` are wanted."""
    times = np.sort(packets["time"][(packets["time"] > -1e-9) & (packets["time"] < end)])
    keys = np.flatnonzero(packets["key"])
    key_times = packets["time"][keys]
    if np.diff(times, prepend=0).max(initial=0) >= longest_gap:
        raise Unsplittable("it has a pause that the output cannot hold")
    if np.any(np.diff(key_times) <= 0):
        raise Unsplittable("the times of its keyframes do not rise")
    length = length or _usual_length(times.max(initial=0))

    def entry(time: float) -> int:
        """The row from which decoding reaches this time."""
        before = np.searchsorted(key_times, time, "right")
        return int(keys[before - 1]) if before else 0

    def exit_after(time: float) -> int:
        after = np.searchsorted(key_times, time)
        return int(keys[after]) + LOOK_AHEAD if after < len(keys) else len(packets)

    starts = [(-math.inf, 0.0, 0)]  # each with its run-in, and the count of frames before it
    passed_over = False
    for start in (np.unique(times // length) * length).tolist():
        count = int(np.searchsorted(times, start))
        if min(count - starts[-1][2], len(times) - count) >= LEAST_FRAMES:
            run_in = max(0.0, min(start - RUN_IN, float(times[count - LEAST_FRAMES])))
            if run_in - packets["time"][entry(run_in)] <= max(length, LONGEST_GROUP):
                starts.append((start, run_in, count))
            else:
                passed_over = True
    pairs = itertools.pairwise([*starts, (math.inf, 0.0, len(times))])
    chunks = [
        Chunk(start, after, run_in, entry(run_in), exit_after(after), total - count)
        for (start, run_in, count), (after, _, total) in pairs
    ]
    if passed_over and max(each.frames for each in chunks) > MOST_SHARE * len(times):
        raise Unsplittable("it has too few keyframes")
    if len(chunks) < 2:
        raise Unsplittable("it is too short")
    return chunks


def _usual_length(seconds: float) -> float:
    shortest, longest = USUAL_SECONDS
    return float(min(max(round(seconds / USUAL_COUNT), shortest), longest))
