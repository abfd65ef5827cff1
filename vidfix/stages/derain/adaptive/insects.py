"""Finds insects at an infrared lamp, which are too few for the detector to count as weather."""

import numpy as np

from vidfix.analysis.sampling import REDUCED, sample_plane
from vidfix.frame import Array, Frame, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import network
from vidfix.stages.derain.adaptive.background import Background
from vidfix.stages.derain.adaptive.levels import level_for
from vidfix.stages.derain.adaptive.stack import FrameStack

MAX_CHROMA = 1.5  # levels of deviation; an infrared image is grey, or has one even tint
BRIGHT = 35  # levels that cleaning would take from a trail
LEAST_TRAIL = 0.015  # of a tile's pixels
NEARBY = 5  # tiles across the square that a trail counts for, so that one insect is enough


def is_infrared(frame: Frame) -> bool:
    return all(sample_plane(plane, REDUCED).std() < MAX_CHROMA for plane in (frame.u, frame.v))


def trails(stack: FrameStack, widest: float, tiles: tuple[int, ...]) -> Array:
    """Return 1 around each tile from which the fast network would take a bright trail."""
    level = level_for("fast", stack.current.size)
    stack = stack._replace(background=Background.of(stack.luma).luma)
    cleaned = network.clean_luma(stack, level, level.caution, widest, stack.current.size)
    bright = cv2.threshold(cv2.subtract(stack.current, cleaned), BRIGHT, 255, cv2.THRESH_BINARY)[1]
    found = resize(bright, tiles) > 255 * LEAST_TRAIL
    return cv2.dilate(found.view(np.uint8), np.ones((NEARBY, NEARBY), np.uint8))
