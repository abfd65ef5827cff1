"""Replaces marked pixels from the adjacent frames, without smearing moving objects."""

import numpy as np

from vidfix.frame import Frame, Plane
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, kernel, typed_kernel
from vidfix.workers import in_slices

# These bit masks say which frames a pixel is taken from.
OWN, PAST, FUTURE, BOTH = range(4)
AGREEMENT = 12  # levels; neighbours that differ by more do not show the same background
STEADINESS = 3  # levels within which two past frames count as unchanged


def filled(
    frame: Frame, marks: Plane, earlier: Frame, before: Frame, after: Frame, after_marks: Plane
) -> Frame:
    """Return `frame` with background under its marks. `earlier` and `before` are already clean."""
    sources = np.empty_like(marks)
    lumas = frame.y, earlier.y, before.y, after.y
    in_slices(_choose, frame.height, *lumas, marks, after_marks, sources)
    planes = [np.empty_like(plane) for plane in frame.planes]
    down, across = frame.chroma_shift
    chroma_sources = np.ascontiguousarray(sources[:: 1 << down, :: 1 << across])
    for result, *inputs in zip(
        planes,
        (sources, chroma_sources, chroma_sources),
        frame.planes,
        before.planes,
        after.planes,
        strict=True,
    ):
        in_slices(_take, len(result), *inputs, result)
    return frame.with_planes(*planes)


@typed_kernel(*[PLANE] * 6, NEW_PLANE, *SLICE)
def _choose(
    luma: Plane,
    earlier: Plane,
    before: Plane,
    after: Plane,
    marks: Plane,
    after_marks: Plane,
    sources: Plane,
    top: int,
    bottom: int,
) -> None:
    """Write into `sources` which frames each pixel is to be taken from."""
    for y in range(top, bottom):
        for x in range(luma.shape[1]):
            past, future = np.int16(before[y, x]), np.int16(after[y, x])
            agree = np.int16(abs(np.int16(past - future))) <= AGREEMENT
            steady = np.int16(abs(np.int16(past - earlier[y, x]))) <= STEADINESS
            # Where something moves, the brighter neighbour changes the pixel least.
            from_past = (steady & (after_marks[y, x] != 0)) | (past > future)
            source = np.uint8(BOTH if agree else (PAST if from_past else FUTURE))
            darkens = _background(source, luma[y, x], before[y, x], after[y, x]) < luma[y, x]
            sources[y, x] = source if darkens & (marks[y, x] != 0) else OWN


@typed_kernel(*[PLANE] * 4, NEW_PLANE, *SLICE)
def _take(
    sources: Plane, plane: Plane, before: Plane, after: Plane, result: Plane, top: int, bottom: int
) -> None:
    for y in range(top, bottom):
        for x in range(plane.shape[1]):
            result[y, x] = _background(sources[y, x], plane[y, x], before[y, x], after[y, x])


@kernel
def _background(source: np.uint8, own: np.uint8, past: np.uint8, future: np.uint8) -> np.uint8:
    first = future if source == FUTURE else past
    second = past if source == PAST else future
    return own if source == OWN else np.uint8((np.int16(first) + np.int16(second) + 1) >> 1)
