"""Fuses two registered images in a Laplacian pyramid (Burt and Adelson 1983).

At each scale the image with more local energy gives the detail. The choice is soft, so noise
cannot flip it from one frame to the next. Warm spots then keep their full brightness.
Only luma is fused: the colour is the visible one's.
"""

import numpy as np

from vidfix.frame import Array, Frame, resize
from vidfix.lazy import cv2

COARSEST_SIDE = 16  # pixels; a person must still be detail, not background, at that scale
ENERGY_SIGMA = 1.5  # pixels at each scale
DECISIVENESS = 3  # the power of the energies that are weighed against each other
VISIBLE_SHARE = 0.6  # of the overall brightness, which is what makes the scene recognisable
SURROUNDINGS = 32  # cells along the longer side; a spot is compared with the 5×5 around it
WARM = (1.5, 4.0)  # standard deviations above its surroundings, over which a spot fades in
MIN_DEVIATION = 3.0  # levels, so that an empty scene's noise is not warm


def fuse(visible: Frame, thermal: Frame) -> Frame:
    """Return the visible frame fused with the thermal one, which is stretched to fit."""
    own, other = visible.colour, thermal.colour
    gain = (own.white - own.black) / (other.white - other.black)
    heat = (resize(thermal.y, visible.y.shape).astype(np.float32) - other.black) * gain + own.black
    fused = _blend(visible.y.astype(np.float32), heat)
    fused += _warmth(heat) * np.maximum(heat - fused, 0)
    return visible.with_planes(np.clip(np.rint(fused), 0, 255).astype(np.uint8))


def _warmth(thermal: Array) -> Array:
    """Return, from 0 to 1, how far each pixel stands out as warm.

    This keeps foliage from hiding a person.
    """
    cells = [max(1, round(side * SURROUNDINGS / max(thermal.shape))) for side in thermal.shape]
    around = resize(cv2.blur(resize(thermal, (cells[0], cells[1])), (5, 5)), thermal.shape)
    excess = cv2.GaussianBlur(thermal, (0, 0), ENERGY_SIGMA) - around
    deviations = excess / max(float(excess.std()), MIN_DEVIATION)
    return np.asarray(np.clip((deviations - WARM[0]) / (WARM[1] - WARM[0]), 0, 1))


def _blend(visible: Array, thermal: Array) -> Array:
    """Fuse one pyramid level by local energy, and the coarser levels by recursion."""
    if min(visible.shape) < 2 * COARSEST_SIDE:
        return cv2.addWeighted(visible, VISIBLE_SHARE, thermal, 1 - VISIBLE_SHARE, 0)
    size = visible.shape[::-1]
    coarse = cv2.pyrDown(visible), cv2.pyrDown(thermal)
    details = (
        visible - cv2.pyrUp(coarse[0], dstsize=size),
        thermal - cv2.pyrUp(coarse[1], dstsize=size),
    )
    weights = (
        cv2.pow(cv2.GaussianBlur(d * d, (0, 0), ENERGY_SIGMA) + 0.1, DECISIVENESS) for d in details
    )
    return cv2.pyrUp(_blend(*coarse), dstsize=size) + cv2.blendLinear(*details, *weights)
