"""Masks of 0 and 255, and the squares that grow and shrink them."""

import functools

import numpy as np

from vidfix.frame import Plane, frozen
from vidfix.lazy import cv2

PALE, SOLID = 12, 20  # levels from its ground, at which a thing shows, and shows plainly


def paler(picture: Plane, ground: Plane, levels: int = SOLID) -> Plane:
    return cv2.threshold(cv2.subtract(picture, ground), levels, 255, cv2.THRESH_BINARY)[1]


@functools.cache
def square(side: int) -> Plane:
    return frozen(np.ones((side, side), np.uint8))
