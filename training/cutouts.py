"""Real people and vehicles, cut out of the footage of a fixed camera."""

import cv2
import numpy as np

from vidfix.frame import Array, resize

DIFFERENCE = 28  # levels from the empty scene, in any plane
AREAS = 0.01, 0.25  # shares of the picture; more is a change of light, or a camera that moves
CLEAN = 0.85  # of all that differs, the share that must be the one thing
LEAST_CHANGE, SHORTEST_RUN = 0.04, 5  # of its pixels from frame to frame; frames
MOST_ROWS = 200


def cut_out(frames: list[Array], empty: Array) -> list[list[Array]]:
    """Runs of consecutive frames in which one thing moves, as YUV times alpha, then alpha."""
    runs: list[list[Array]] = [[]]
    before = np.zeros(empty.shape[:2], np.uint8)
    for frame in frames:
        mask = _foreground(frame, empty)
        area = cv2.countNonZero(mask)
        moves = cv2.countNonZero(mask ^ before) > LEAST_CHANGE * area
        if (
            moves
            and AREAS[0] < area / mask.size < AREAS[1]
            and (thing := _one_thing(frame, mask)) is not None
        ):
            runs[-1].append(thing)
        elif runs[-1]:
            runs.append([])
        before = mask
    return [run for run in runs if len(run) >= SHORTEST_RUN]


def _foreground(frame: Array, empty: Array) -> Array:
    luma, u, v = cv2.split(cv2.absdiff(frame, empty))
    mask = (cv2.max(luma, cv2.multiply(cv2.max(u, v), 2)) > DIFFERENCE).view(np.uint8)
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    return cv2.morphologyEx(mask, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8))


def _one_thing(frame: Array, mask: Array) -> Array | None:
    outlines, _ = cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    outline = max(outlines, key=cv2.contourArea)
    if cv2.contourArea(outline) < CLEAN * cv2.countNonZero(mask):
        return None
    left, top, width, height = cv2.boundingRect(outline)
    box = np.s_[top : top + height, left : left + width]
    alpha = cv2.drawContours(np.zeros_like(mask), [outline], 0, 1, cv2.FILLED)[box][..., None]
    shrink = min(1, MOST_ROWS / height)
    pixels = np.dstack([frame[box] * alpha, alpha]).astype(np.float32)
    return resize(pixels, (round(height * shrink), max(1, round(width * shrink))))
