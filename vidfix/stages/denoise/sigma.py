"""Implements Lee's sigma filter."""

import numpy as np

from vidfix.frame import Array, Plane, frozen
from vidfix.kernel import kernel
from vidfix.stages.denoise.classic import NoiseAdaptive, Sized
from vidfix.workers import in_slices

REACH = 2  # in noise σ; 95 % of the noise lies within it
WIDER_THAN_BOX = 1.3  # widens the window to make up for the pixels left out (Pronkin 2025)

_COUNT_BITS = 4  # low bits of a packed value, which count pixels


class Sigma(NoiseAdaptive, Sized):
    """Takes the mean of the window's pixels that lie within two noise deviations of its centre.

    Pixels across an edge differ by more, so edges stay sharp (Lee 1983). The threshold and the
    window are set as in Pronkin 2025.
    """

    def residual_at(self, side: int) -> float:
        return WIDER_THAN_BOX / side

    def prepare(self) -> None:
        sigma_filter(frozen(np.zeros((1, 1), np.uint8)), self.side, 1)  # each side has its kernel

    def filter(self, plane: Plane, sigma: float) -> Plane:
        return sigma_filter(plane, self.side, round(REACH * sigma))


def sigma_filter(plane: Plane, side: int, reach: int) -> Plane:
    """Return the mean of each window's pixels within `reach` levels of its centre.

    Borders repeat.
    """
    if reach == 0:
        return plane
    result = np.empty(plane.shape, np.uint8)
    in_slices(_mean_of_similar, len(plane), plane, (0,) * side, min(reach, 255), result)
    return result


@kernel
def _mean_of_similar(
    plane: Plane, taps: tuple[int, ...], reach: int, result: Plane, top: int, bottom: int
) -> None:
    """Filter a slice.

    The window's side is `len(taps)`, a compile-time constant, so loops unroll.
    """
    (height, width), side, radius = plane.shape, len(taps), len(taps) // 2
    ring = np.empty((side, width + 2 * radius), np.uint16)
    totals, counts = np.zeros(width, np.uint16), np.zeros(width, np.uint16)
    below, span = np.uint16(reach << _COUNT_BITS), np.uint16(2 * reach << _COUNT_BITS)
    for y in range(top - 2 * radius, bottom):
        _pack(plane[min(max(y + radius, 0), height - 1)], radius, ring[(y + radius) % side])
        if y < top:
            continue
        centres, target = ring[y % side, radius:], result[y]
        for down in range(side):
            row = ring[down]
            for x in range(width):
                low, packed = np.subtract(centres[x], below), np.uint16(0)
                for across in range(side):
                    value = row[x + across]
                    similar = np.subtract(value, low) <= span  # lower values wrap round
                    packed = np.add(packed, value) if similar else packed
                totals[x] += packed >> _COUNT_BITS
                counts[x] += packed & (1 << _COUNT_BITS) - 1
        for x in range(width):
            target[x] = np.int32(np.float32(totals[x]) / np.float32(counts[x]) + np.float32(0.5))
            totals[x] = counts[x] = 0


@kernel
def _pack(pixels: Array, margin: int, row: Array) -> None:
    """Pack a count of one below each level, so that one addition both sums and counts."""
    inside = row[margin:]
    for x in range(len(pixels)):
        inside[x] = pixels[x] << _COUNT_BITS | 1
    for x in range(margin):
        row[x], inside[len(pixels) + x] = inside[0], inside[len(pixels) - 1]
