"""Shows a mask as a picture."""

import numpy as np

from vidfix.colour import NEUTRAL
from vidfix.frame import Frame, Plane


def mask_frame(frame: Frame, mask: Plane) -> Frame:
    """`frame` in black, and white where `mask` is 255. Values between come out grey."""
    luma = mask.clip(np.uint8(frame.colour.black), np.uint8(frame.colour.white))
    chroma = np.full_like(frame.u, NEUTRAL)
    return frame.with_planes(luma, chroma, chroma)
