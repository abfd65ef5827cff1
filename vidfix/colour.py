"""Describes how a frame's samples map to colours: the YUV matrix and the range."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

# These are the weights of red and blue in luma, from ITU-R BT.601, BT.709 and BT.2020.
LUMA_WEIGHTS = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722), "bt2020": (0.2627, 0.0593)}
NEUTRAL = 128  # chroma level of grey


@dataclass(frozen=True)
class Colour:
    """Names a YUV matrix and a range, and converts between them and BGR."""

    matrix: str = "bt601"
    full_range: bool = False

    @property
    def black(self) -> int:
        return 0 if self.full_range else 16

    @property
    def white(self) -> int:
        return 255 if self.full_range else 235

    @cached_property
    def bgr_to_yuv(self) -> NDArray[np.float64]:
        """Return the 3×4 affine map from (B, G, R, 1) to (Y, U, V), all in 8-bit levels."""
        red, blue = LUMA_WEIGHTS[self.matrix]
        luma = np.array([blue, 1 - red - blue, red])
        chroma_span = 1 if self.full_range else 224 / 255
        linear = [
            luma * (self.white - self.black) / 255,
            ([1, 0, 0] - luma) / (2 - 2 * blue) * chroma_span,
            ([0, 0, 1] - luma) / (2 - 2 * red) * chroma_span,
        ]
        return np.column_stack([linear, [self.black, NEUTRAL, NEUTRAL]])

    @cached_property
    def yuv_to_bgr(self) -> NDArray[np.float64]:
        """Return the 3×4 affine map from (Y, U, V, 1) to (B, G, R)."""
        return np.linalg.inv(np.vstack([self.bgr_to_yuv, [0, 0, 0, 1]]))[:3]


def assumed_matrix(rows: int, columns: int) -> str:
    """Return the matrix that players assume for untagged video of this size."""
    return "bt709" if columns >= 1280 or rows > 576 else "bt601"


JPEG_COLOUR = Colour("bt601", full_range=True)  # Frames made from RGB use this too.
