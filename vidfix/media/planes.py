"""How frames lie in FFmpeg's pictures, for the reading and the writing side."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vidfix.frame import Plane

PLANAR = {(1, 1): "yuv420p", (0, 1): "yuv422p", (0, 0): "yuv444p"}  # by chroma shift
DEEP = "10le"  # the ending of their names in ten bits
MATRIX_TAGS = {"bt709": 1, "bt601": 6, "bt2020": 9}


def plane_views(picture: Any) -> Iterator[Plane]:
    """A picture's planes without their padding, and without a copy."""
    kind = np.dtype("<u2" if picture.format.components[0].bits > 8 else "u1")
    for plane in picture.planes:
        rows = np.frombuffer(plane, np.uint8).reshape(-1, abs(plane.line_size)).view(kind)
        yield rows[:: 1 if plane.line_size > 0 else -1][: plane.height, : plane.width]
