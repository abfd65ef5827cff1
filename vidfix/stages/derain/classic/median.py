"""Removes streaks with a spatial median, the one method that needs no other frame."""

import numpy as np

from vidfix.frame import Frame, Plane
from vidfix.grading.tables import mask_frame
from vidfix.kernel import NEW_PLANE, PLANE, SLICE, typed_kernel
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.derain.base import Precipitation
from vidfix.stages.derain.classic.detector import MIN_RISE, brighter
from vidfix.workers import in_slices


class Median(Precipitation):
    """Takes the median of a window wider than tall. It works on stills, and blurs all fine detail.

    An upright streak fills less than half of such a window, so it never is the median.
    """

    needs_video = False

    across: int = param(3, "How far the window reaches to each side, in pixels.", 1, 10)
    down: int = param(1, "How far the window reaches up and down, in pixels.", 0, 5)

    def prepare(self) -> None:
        median(np.zeros((1, 1), np.uint8), 1, 1)

    def apply(self, window: Window, settings: object) -> Frame:
        frame = window.current
        luma = median(frame.y, self.down, self.across)
        marks = brighter(frame.y, luma, MIN_RISE)
        window.record(precipitation_share=cv2.countNonZero(marks) / marks.size)
        if self.show == "mask":
            return mask_frame(frame, marks)
        reach = self.down >> frame.chroma_shift[0], self.across >> frame.chroma_shift[1]
        return frame.with_planes(luma, median(frame.u, *reach), median(frame.v, *reach))


def median(plane: Plane, down: int, across: int) -> Plane:
    """Return the median over a rectangular window. OpenCV's median has square windows only."""
    padded = cv2.copyMakeBorder(plane, down, down, across, across, cv2.BORDER_REPLICATE)
    result = np.zeros_like(plane)
    in_slices(_median, len(plane), padded, 2 * down + 1, 2 * across + 1, result)
    return result


@typed_kernel(PLANE, int, int, NEW_PLANE, *SLICE)
def _median(padded: Plane, height: int, width: int, result: Plane, top: int, bottom: int) -> None:
    """Find the median from its highest bit down. A bit is set if most of the window reaches it."""
    columns, half = result.shape[1], np.uint8(height * width // 2)
    trial, reached = np.empty(columns, np.uint8), np.empty(columns, np.uint8)
    for y in range(top, bottom):
        found = result[y]
        for bit in range(7, -1, -1):
            for x in range(columns):
                trial[x], reached[x] = found[x] | np.uint8(1 << bit), 0
            for dy in range(height):
                for dx in range(width):
                    row = padded[y + dy, dx:]
                    for x in range(columns):
                        reached[x] += row[x] >= trial[x]
            for x in range(columns):  # A conditional store would not be vectorised.
                found[x] |= np.uint8(reached[x] > half) << bit
