"""Shows a mask as a picture."""

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Frame, Plane
from vidfix.lazy import cv2


def mask_frame(frame: Frame, mask: Plane) -> Frame:
    """`frame` in black, and white where `mask` is 255. Values between come out grey."""
    black, white = frame.colour.black, frame.colour.white
    luma = cv2.convertScaleAbs(mask, alpha=(white - black) / 255, beta=black)
    chroma = np.full_like(frame.u, NEUTRAL)
    return frame.with_planes(luma, chroma, chroma)
