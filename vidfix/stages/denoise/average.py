"""Keeps a running average of one plane that resets where the image changes: a Kalman filter."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis.motion import Motion
from vidfix.analysis.sampling import SPARSE, quantile
from vidfix.frame import Array, Plane
from vidfix.kernel import GRID, PLANE, kernel, reads, typed_kernel
from vidfix.stages.denoise import cells
from vidfix.stages.denoise.cells import blend_rows, box_mean, difference_rows
from vidfix.stages.denoise.meter import pixel_variance

MIN_GAIN = 0.08  # the least weight of a new frame; each is a fresh noise sample at any frame rate
ROUNDING = 0.5  # levels: the average is 8-bit, so it never takes a smaller step
STAYING_MARGIN = 1.03  # resampling blurs, so motion must fit this many times better than none
QUIET_SHARE = 0.3  # quantile of the cells, which objects are taken to leave alone
QUIET_ENERGY = 0.55  # of the noise's variance, which that quantile has in an ordinary frame
MAX_PULSE = 4.0  # times the usual variance

# These are four tests for change. Each compares a mean square, in units of what noise alone gives,
# with a threshold, and weights the excess. Shifts of the mean weigh more than their energy, because
# the spatial filter can remove noise but not a ghost.
WIDE_ENERGY = 1.0, 1.5  # 12×12 pixels: misaligned texture
CELL_ENERGY = 2.5, 1.5  # 4×4 pixels: a small object
CELL_SHIFT = 9.0, 2 / 4**2  # a faint small object
WIDE_SHIFT = 5.0, 20 / 12**2  # a faint large object, a shadow, a change of light


class Average(NamedTuple):
    """Holds one plane's running average, and how much noise is left in it."""

    plane: Plane
    share: Array  # the noise variance that each cell still holds, as a share of the measured one

    def compensated(self, motion: Motion, plane: Plane | None = None) -> "Average":
        """Return the average, motion-compensated.

        Given the next `plane`, move only cells that gain by it.
        """
        moved = motion.align(self.plane)
        if plane is not None:
            staying, moving = (
                cells.around(cells.differences(plane, candidate)[1], 5)
                for candidate in (self.plane, moved)
            )
            better = moving * STAYING_MARGIN < staying
            moved = cells.blend(self.plane, moved, better.astype(np.float32))
        return Average(moved, self.share)

    def noise_pulse(self, plane: Plane, octaves: Array, variances: Array) -> float:
        """Return the factor by which the next frame's noise variance exceeds the usual one.

        A camera's keyframe renews the grain of the whole image, whereas an object changes a part.
        """
        means, squares = cells.differences(plane, self.plane)
        usual = pixel_variance(np.maximum(octaves, ROUNDING)) * (variances + self.share)
        excess = quantile(((squares - np.square(means)) / usual)[SPARSE], QUIET_SHARE)
        return min(max(excess / QUIET_ENERGY, 1), MAX_PULSE)

    def added(
        self, plane: Plane, octaves: Array, variances: Array, least: Array
    ) -> tuple["Average", Array]:
        """Return the average with the next frame added, and that frame's weight in each cell.

        The weight is at least `least`. The frame's noise is `octaves`, with its variance multiplied
        by `variances` in each cell.
        """
        octaves = np.maximum(octaves, ROUNDING)
        variance = pixel_variance(octaves)
        per_noise = np.array(
            [1 / variance, (4 / octaves[2]) ** 2, (12 / octaves[3]) ** 2], np.float32
        )
        floor = np.float32(max(MIN_GAIN, ROUNDING / variance**0.5))
        result, share, gains = _add(plane, *self, per_noise, least, floor, variances)
        return Average(result, share), gains


@typed_kernel(PLANE, PLANE, GRID, reads(np.float32, 1), GRID, np.float32, GRID)
def _add(
    plane: Plane,
    held: Plane,
    share: Array,
    per_noise: Array,
    least: Array,
    floor: np.float32,
    variances: Array,
) -> tuple[Plane, Array, Array]:
    """Do the work of `Average.added` in one call, since each return to Python waits for the GIL."""
    means, squares, share = np.empty_like(share), np.empty_like(share), share.copy()
    difference_rows(plane, held, means, squares, 0, len(means))
    gains, result = (
        kalman_gains(squares, means, per_noise, least, floor, variances, share),
        np.empty_like(held),
    )
    blend_rows(held, plane, gains, result, 0, len(result))
    return result, share, gains


@kernel
def kalman_gains(
    squares: Array,
    means: Array,
    per_noise: Array,
    least: Array,
    floor: np.float32,
    variances: Array,
    share: Array,
) -> Array:
    """Return the weight of the new frame in each cell, and update `share` to match."""
    wide_squares, wide_means = box_mean(squares, 1), box_mean(means, 1)
    gains, one = np.empty_like(share), np.float32(1)
    per_pixel, per_cell, per_wide = per_noise[0], per_noise[1], per_noise[2]
    for y in range(share.shape[0]):
        for x in range(share.shape[1]):
            fresh, held = variances[y, x], share[y, x]
            mean, wide_mean, noise = means[y, x], wide_means[y, x], fresh + held
            change = max(
                np.float32(0),
                _excess(wide_squares[y, x] * per_pixel, noise, WIDE_ENERGY),
                _excess(squares[y, x] * per_pixel, noise, CELL_ENERGY),
                _excess(mean * mean * per_cell, noise, CELL_SHIFT),
                _excess(wide_mean * wide_mean * per_wide, noise, WIDE_SHIFT),
            )
            gain = max(floor, least[y, x], (held + change) / (noise + change))
            gains[y, x] = gain
            share[y, x] = (one - gain) * (one - gain) * held + gain * gain * fresh
    return gains


@kernel
def _excess(seen: np.float32, noise: np.float32, sign: tuple[float, float]) -> np.float32:
    return (seen - noise * np.float32(sign[0])) * np.float32(sign[1])
