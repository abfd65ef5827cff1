"""Chooses chunk boundaries. They depend on the file and `--chunk` alone, never on the workers."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from vidfix.errors import Unsplittable
from vidfix.frame import Array, Frame
from vidfix.media.reading.index import LOOK_AHEAD

# With no --chunk, a file is divided into DEFAULT_COUNT chunks, within these limits on their length.
DEFAULT_COUNT = 128
MIN_DEFAULT_SECONDS = 30
MAX_DEFAULT_SECONDS = 120
MIN_FRAMES = 8  # in a chunk and in its run-in, however slow a time-lapse is
# Stages start early, on a run-in, so that they have settled by a chunk's first frame. Only its end
# needs every frame: they can learn their longer-term state from a few frames per second.
RUN_IN = 10.0  # seconds
FULL_RATE_RUN_IN = 1.5  # seconds at the end of the run-in
# A median over time would lean towards the run-in's end if the rest were measured less often.
SPARSE_STEP = 0.19  # seconds between frames there, which is within any stage's interval
MAX_KEYFRAME_DISTANCE = 60.0  # seconds; a chunk that began further from one would mostly decode
MAX_CHUNK_SHARE = 0.75  # of the frames in one chunk, beyond which splitting gains nothing


class Chunk(NamedTuple):
    """Describes one chunk. Times are in seconds on the output's timeline."""

    start: float
    end: float
    run_in: float  # the time from which frames go through the chain
    first_row: int  # of the packet index
    end_row: int
    frames: int  # according to the packet index

    def frames_to_process(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        """Yield the frames for the chain: a few early in the run-in, and then all of them."""
        due = self.run_in
        full_rate_start = max(self.run_in, self.start - FULL_RATE_RUN_IN)
        for frame in frames:
            if frame.time >= min(due, full_rate_start):
                due = float(frame.time) + SPARSE_STEP
                yield frame


def divide(packets: Array, length: float | None, end: float, longest_gap: float) -> list[Chunk]:
    """Divide the frames from 0 to `end` seconds into chunks, given the file's packet index."""
    times = np.sort(packets["time"][(packets["time"] > -1e-9) & (packets["time"] < end)])
    keyframe_rows = np.flatnonzero(packets["key"])
    keyframe_times = packets["time"][keyframe_rows]
    if np.diff(times, prepend=0).max(initial=0) >= longest_gap:
        raise Unsplittable("it has a pause that the output cannot hold")
    if np.any(np.diff(keyframe_times) <= 0):
        raise Unsplittable("the times of its keyframes do not rise")
    length = length or _default_length(times.max(initial=0))

    def first_row_for(time: float) -> int:
        """Return the index row from which decoding reaches this time."""
        before = np.searchsorted(keyframe_times, time, "right")
        return int(keyframe_rows[before - 1]) if before else 0

    def end_row_for(time: float) -> int:
        after = np.searchsorted(keyframe_times, time)
        if after == len(keyframe_rows):
            return len(packets)
        return int(keyframe_rows[after]) + LOOK_AHEAD

    # Each holds a chunk's start, the start of its run-in, and the number of frames before it.
    starts = [(-math.inf, 0.0, 0)]
    has_skipped_boundary = False
    for start in (np.unique(times // length) * length).tolist():
        count = int(np.searchsorted(times, start))
        if min(count - starts[-1][2], len(times) - count) >= MIN_FRAMES:
            run_in = max(0.0, min(start - RUN_IN, float(times[count - MIN_FRAMES])))
            keyframe_distance = run_in - packets["time"][first_row_for(run_in)]
            if keyframe_distance <= max(length, MAX_KEYFRAME_DISTANCE):
                starts.append((start, run_in, count))
            else:
                has_skipped_boundary = True
    pairs = itertools.pairwise([*starts, (math.inf, 0.0, len(times))])
    chunks = [
        Chunk(start, after, run_in, first_row_for(run_in), end_row_for(after), total - count)
        for (start, run_in, count), (after, _, total) in pairs
    ]
    if has_skipped_boundary and max(each.frames for each in chunks) > MAX_CHUNK_SHARE * len(times):
        raise Unsplittable("it has too few keyframes")
    if len(chunks) < 2:
        raise Unsplittable("it is too short")
    return chunks


def _default_length(seconds: float) -> float:
    length = round(seconds / DEFAULT_COUNT)
    return float(min(max(length, MIN_DEFAULT_SECONDS), MAX_DEFAULT_SECONDS))
