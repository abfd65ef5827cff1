"""Computes the structural similarity, or SSIM, of Wang et al. (2004)."""

import itertools
from collections.abc import Sequence

import numpy as np

from vidfix.frame import Array, BgrImage, Plane, frozen
from vidfix.kernel import PLANE, kernel, typed_kernel
from vidfix.lazy import cv2
from vidfix.quality.basics import grey

SIGMA = 1.5  # pixels, of the Gaussian window
SIDE = 11  # pixels, of that window
MEAN_CONSTANT = (0.01 * 255) ** 2
VARIANCE_CONSTANT = (0.03 * 255) ** 2
_CENTRE = 255  # This is taken from the sums of two levels, so that their squares round less.

_GAUSSIAN = np.exp(-(((np.arange(SIDE) - SIDE // 2) / SIGMA) ** 2) / 2)
_WEIGHTS = (_GAUSSIAN / _GAUSSIAN.sum()).astype(np.float32)


def ssim(image: BgrImage, reference: BgrImage) -> float:
    """Return the mean SSIM of the grey images, over the windows that lie wholly inside them."""
    planes = [grey(image), grey(reference)]
    if min(planes[0].shape) < SIDE:
        planes = [np.pad(plane, SIDE // 2, "reflect") for plane in planes]
    return _mean_similarity(*map(frozen, planes))


def local_moments(planes: Sequence[Plane], side: int) -> list[tuple[Array, ...]]:
    """Return the means, variances and covariance in windows of `side` pixels, for each pair."""
    rim = side // 2 if min(planes[0].shape) >= side else 0
    inside = slice(rim, -rim or None)

    def local_mean(values: Array) -> Array:
        return np.asarray(cv2.GaussianBlur(values, (side, side), SIGMA)[inside, inside])

    levels = [np.subtract(plane, _CENTRE / 2, dtype=np.float32) for plane in planes]
    means = [local_mean(each) for each in levels]

    def covariance(one: int, other: int) -> Array:
        return np.asarray(local_mean(levels[one] * levels[other]) - means[one] * means[other])

    variances = [covariance(index, index) for index in range(len(planes))]
    true_means = [mean + _CENTRE / 2 for mean in means]
    return [
        (true_means[a], true_means[b], variances[a], variances[b], covariance(a, b))
        for a, b in itertools.combinations(range(len(planes)), 2)
    ]


def similarity(moments: tuple[Array, ...]) -> Array:
    """Return the SSIM map for one pair of `local_moments`."""
    mean_a, mean_b, variance_a, variance_b, covariance = moments
    both = variance_a + variance_b
    return _index(mean_a + mean_b, mean_a - mean_b, both + 2 * covariance, both - 2 * covariance)


@kernel
def _index(mean_sum: Array, mean_gap: Array, sum_variance: Array, gap_variance: Array) -> Array:
    """Return SSIM from the moments of two images' sum and gap, which are four and not five."""
    light = mean_sum * mean_sum + np.float32(2 * MEAN_CONSTANT)
    structure = sum_variance + np.float32(2 * VARIANCE_CONSTANT)
    alike = (light - mean_gap * mean_gap) * (structure - gap_variance)
    index: Array = alike / ((light + mean_gap * mean_gap) * (structure + gap_variance))
    return index


@typed_kernel(PLANE, PLANE)
def _mean_similarity(first: Plane, second: Plane) -> float:
    """Filter the sum, the gap and their squares, with only the last SIDE rows in memory."""
    height, width = first.shape
    inner = width - SIDE + 1
    row = np.empty((4, width), np.float32)
    across = np.empty((4, SIDE, inner), np.float32)
    means = np.empty((4, inner), np.float32)
    totals = np.zeros(inner)
    for y in range(height):
        for x in range(width):
            one, other = np.float32(first[y, x]), np.float32(second[y, x])
            total, gap = one + other - np.float32(_CENTRE), one - other
            row[0, x], row[1, x], row[2, x], row[3, x] = total, gap, total * total, gap * gap
        for moment in range(4):
            _filter_across(row[moment], across[moment, y % SIDE])
            if y >= SIDE - 1:
                _filter_down(across[moment], y + 1, means[moment])
        for x in range(inner if y >= SIDE - 1 else 0):
            total, gap = means[0, x], means[1, x]
            variances = means[2, x] - total * total, means[3, x] - gap * gap
            totals[x] += _index(total + np.float32(_CENTRE), gap, *variances)
    return float(totals.sum() / (inner * (height - SIDE + 1)))


@kernel
def _filter_across(row: Array, result: Array) -> None:
    for x in range(len(result)):
        total = np.float32(0)
        for tap in range(SIDE):
            total += _WEIGHTS[tap] * row[x + tap]
        result[x] = total


@kernel
def _filter_down(rows: Array, oldest: int, result: Array) -> None:
    """Filter the columns of a ring of rows."""
    weights = np.roll(_WEIGHTS, oldest % SIDE)
    for x in range(len(result)):
        total = np.float32(0)
        for tap in range(SIDE):
            total += weights[tap] * rows[tap, x]
        result[x] = total
