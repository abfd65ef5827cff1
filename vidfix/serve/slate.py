"""The picture that viewers get while a camera gives none."""

import time

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Frame, chroma_shape
from vidfix.lazy import cv2

DIMMING = 0.4  # of the last picture's brightness
TEXT_WIDTH = 0.7  # of the picture's


def blank(shape: tuple[int, int]) -> Frame:
    chroma = np.full(chroma_shape(shape, (1, 1)), NEUTRAL, np.uint8)
    return Frame(np.full(shape, NEUTRAL, np.uint8), chroma, chroma)


def slate(last: Frame, since: float) -> Frame:
    """The last picture, grey and dim, under a notice. Nothing in it moves, to fire a detector."""
    black, white = last.colour.black, last.colour.white
    luma = cv2.convertScaleAbs(last.y, alpha=DIMMING, beta=(1 - DIMMING) * black)
    text = time.strftime("NO SIGNAL since %Y-%m-%d %H:%M:%S", time.localtime(since))
    font = cv2.FONT_HERSHEY_SIMPLEX
    (width, height), _ = cv2.getTextSize(text, font, 1, 2)
    scale, middle = TEXT_WIDTH * last.width / width, last.height // 2
    height = round(height * scale)
    luma[max(0, middle - 3 * height // 2) : middle + 3 * height // 2] = black
    corner = round(last.width * (1 - TEXT_WIDTH) / 2), middle + height // 2
    cv2.putText(luma, text, corner, font, scale, (white,), max(1, round(2 * scale)), cv2.LINE_AA)
    grey = np.full_like(last.u, NEUTRAL)
    return last.with_planes(luma, grey, grey)
