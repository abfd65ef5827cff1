"""Replaces marked pixels from the frames around, without dragging moving things along."""

import numpy as np

from vidfix.frame import Frame, Plane
from vidfix.kernel import kernel

# Sets of the frames that a pixel is taken from.
OWN, PAST, FUTURE, BOTH = 0, 1, 2, 3
AGREEMENT = 12  # levels: neighbours further apart do not show the same background
STEADINESS = 3


def filled(
    frame: Frame, marks: Plane, earlier: Frame, before: Frame, after: Frame, after_marks: Plane
) -> Frame:
    """`frame` with the background under its marks. `earlier` and `before` are already clean."""
    sources = _sources(frame.y, marks, earlier.y, before.y, after.y, after_marks)
    down, across = frame.chroma_shift
    chroma_sources = np.ascontiguousarray(sources[:: 1 << down, :: 1 << across])
    return frame.with_planes(
        _taken(sources, frame.y, before.y, after.y),
        _taken(chroma_sources, frame.u, before.u, after.u),
        _taken(chroma_sources, frame.v, before.v, after.v),
    )


@kernel
def _sources(
    luma: Plane, marks: Plane, earlier: Plane, before: Plane, after: Plane, after_marks: Plane
) -> Plane:
    sources = np.empty(luma.shape, np.uint8)
    for y in range(luma.shape[0]):
        for x in range(luma.shape[1]):
            past, future = np.int16(before[y, x]), np.int16(after[y, x])
            agree = np.int16(abs(np.int16(past - future))) <= AGREEMENT
            steady = np.int16(abs(np.int16(past - earlier[y, x]))) <= STEADINESS
            # Where something moves, the brighter neighbour changes the pixel least.
            from_past = (steady & (after_marks[y, x] != 0)) | (past > future)
            source = np.uint8(BOTH if agree else (PAST if from_past else FUTURE))
            darkens = _background(source, luma[y, x], before[y, x], after[y, x]) < luma[y, x]
            sources[y, x] = source if darkens & (marks[y, x] != 0) else OWN
    return sources


@kernel
def _taken(sources: Plane, plane: Plane, before: Plane, after: Plane) -> Plane:
    result = np.empty(plane.shape, np.uint8)
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            result[y, x] = _background(sources[y, x], plane[y, x], before[y, x], after[y, x])
    return result


@kernel
def _background(source: np.uint8, own: np.uint8, past: np.uint8, future: np.uint8) -> np.uint8:
    first = future if source == FUTURE else past
    second = past if source == PAST else future
    return own if source == OWN else np.uint8((np.int16(first) + np.int16(second) + 1) >> 1)
