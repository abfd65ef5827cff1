"""Describes the plane layout of FFmpeg's frames, for both reading and writing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vidfix.frame import Plane

# This maps a chroma shift to its planar pixel format.
PLANAR = {(1, 1): "yuv420p", (0, 1): "yuv422p", (0, 0): "yuv444p"}
TEN_BIT_SUFFIX = "10le"  # The names of the 10-bit pixel formats end in this suffix.
MATRIX_TAGS = {"bt709": 1, "bt601": 6, "bt2020": 9}
MATRICES = {1: "bt709", 7: "bt709", 9: "bt2020", 10: "bt2020"} | dict.fromkeys((4, 5, 6), "bt601")


def plane_views(av_frame: Any) -> Iterator[Plane]:
    """Yield views of a PyAV frame's planes, without their padding and without copying."""
    dtype = np.dtype("<u2" if av_frame.format.components[0].bits > 8 else "u1")
    for plane in av_frame.planes:
        rows = np.frombuffer(plane, np.uint8).reshape(-1, abs(plane.line_size)).view(dtype)
        yield rows[:: 1 if plane.line_size > 0 else -1][: plane.height, : plane.width]
