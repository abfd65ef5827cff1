"""Scores how near an image is to a reference."""

import math
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array, BgrImage, Plane, frozen
from vidfix.kernel import GRID, NEW_GRID, typed_kernel
from vidfix.lazy import cv2
from vidfix.quality.basics import grey, haar

MAX_PSNR = 100.0  # dB; it stands for identical images, so that means and JSON stay finite
# These weigh the diagonal, horizontal and vertical detail of each level (Baukov 2025).
WAVELET_WEIGHTS = ((0.3, 0.25, 0.25), (0.06, 0.05, 0.05), (0.012, 0.01, 0.01))
APPROXIMATION_WEIGHT = 0.008
# These are the height, steepness and midpoint of the sigmoids of Xydeas and Petrović (2000).
STRENGTH_SIGMOID = (0.9994, 15, 0.5)
ORIENTATION_SIGMOID = (0.9879, 22, 0.8)
_AXES = (1, 0), (0, 1)  # orders of the derivatives across and down
_PER_RIGHT_ANGLE = np.float32(2 / np.pi)
_TINY = np.float32(1e-6)  # the strength of no gradient, so that two of them have a ratio of 1


class Gradient(NamedTuple):
    """Holds each pixel's Sobel gradient, without its sign."""

    strength: Array
    angle: Array  # radians, from 0 to π


def psnr(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(255, cv2.norm(image, reference, cv2.NORM_L2SQR) / image.size)


def psnr_luma(image: BgrImage, reference: BgrImage) -> float:
    return psnr(grey(image), grey(reference))


def psnr_lab(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(100, np.mean(_lab_distance(image, reference) ** 2, dtype=float))


def psnr_hsi(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(1, np.mean(_hsi_distance(image, reference) ** 2, dtype=float))


def delta_e(image: BgrImage, reference: BgrImage) -> float:
    return cv2.mean(_lab_distance(image, reference))[0]


def delta_e_hsi(image: BgrImage, reference: BgrImage) -> float:
    return float(_hsi_distance(image, reference).mean(dtype=float))


def wavelet_error(image: BgrImage, reference: BgrImage) -> float:
    """Return the squared error per pixel over three Haar levels, with fine detail counting most."""
    total = 0.0
    for ours, theirs in zip(cv2.split(image), cv2.split(reference), strict=True):
        rest = cv2.subtract(ours, theirs, dtype=cv2.CV_32F)
        for weights in WAVELET_WEIGHTS:
            rest, *details = haar(rest)
            total += sum(w * _energy(band) for w, band in zip(weights, details, strict=True))
        total += APPROXIMATION_WEIGHT * _energy(rest)
    return total / math.prod(image.shape[:2])


def edge_quality(image: BgrImage, reference: BgrImage) -> float:
    """Return the mean over pixels of how well the reference's gradient is kept; a copy scores 1."""
    kept = edge_preservation(*(gradient(grey(p), cv2.BORDER_REPLICATE) for p in (reference, image)))
    return min(1.0, cv2.mean(kept)[0] / float(_share_kept(np.ones((2, 1), np.float32))[0]))


def gradient(plane: Plane, border: int) -> Gradient:
    across, down = (cv2.Sobel(plane, cv2.CV_32F, *axes, borderType=border) for axes in _AXES)
    _fold(across, down)
    return Gradient(*map(frozen, cv2.cartToPolar(down, across)))


def edge_preservation(source: Gradient, result: Gradient) -> Array:
    """Return, for each pixel, the share of the source's gradient that is kept."""
    likeness = np.empty((2, *source.strength.shape), np.float32)
    _fill_likeness(source.strength, result.strength, source.angle, result.angle, *likeness)
    return _share_kept(likeness)


@typed_kernel(NEW_GRID, NEW_GRID)
def _fold(across: Array, down: Array) -> None:
    """Turn each vector so that `across` is positive. Without one, the angle becomes π."""
    for y in range(across.shape[0]):
        for x in range(across.shape[1]):
            one, other = across[y, x], down[y, x]
            down[y, x] = other if one > 0 else -other if one < 0 else -max(abs(other), _TINY)
            across[y, x] = abs(one)


@typed_kernel(GRID, GRID, GRID, GRID, NEW_GRID, NEW_GRID)
def _fill_likeness(
    strength: Array,
    new_strength: Array,
    angle: Array,
    new_angle: Array,
    ratio: Array,
    aligned: Array,
) -> None:
    """Write how alike two gradients are in strength and in orientation. Equal ones give 1."""
    for y in range(ratio.shape[0]):
        for x in range(ratio.shape[1]):
            one, other = strength[y, x], new_strength[y, x]
            ratio[y, x] = min(one, other) / max(one, other)
            aligned[y, x] = np.float32(1) - abs(angle[y, x] - new_angle[y, x]) * _PER_RIGHT_ANGLE


def _share_kept(likeness: Array) -> Array:
    """Return the product of the sigmoids of strength and orientation. `likeness` is overwritten."""
    sigmoids = STRENGTH_SIGMOID, ORIENTATION_SIGMOID
    for values, (_, steepness, midpoint) in zip(likeness, sigmoids, strict=True):
        values -= midpoint
        values *= -steepness
    np.exp(likeness, out=likeness)
    likeness += 1
    kept: Array = STRENGTH_SIGMOID[0] * ORIENTATION_SIGMOID[0] / (likeness[0] * likeness[1])
    return kept


def detection(
    mask: BgrImage, wet: BgrImage, clean: BgrImage, tolerance: int = 0
) -> dict[str, float]:
    """Return the clean pixels marked, the weather pixels missed and the power, in per cent."""
    marked, weather = grey(mask) > 127, cv2.absdiff(grey(wet), grey(clean)) > tolerance
    false_marks, misses = (
        100 * float(wrong.mean()) if wrong.size else math.nan
        for wrong in (marked[~weather], ~marked[weather])
    )
    return {"K1": false_marks, "K2": misses, "power": 100 - misses}


def _decibels(peak: float, squared_error: float) -> float:
    return min(MAX_PSNR, 10 * math.log10(peak**2 / max(squared_error, 1e-30)))


def _energy(values: Array) -> float:
    return cv2.norm(values, cv2.NORM_L2SQR)


def _lab_distance(image: BgrImage, reference: BgrImage) -> Array:
    gap, other = (np.multiply(each, 1 / 255, dtype=np.float32) for each in (image, reference))
    for values in gap, other:
        cv2.cvtColor(values, cv2.COLOR_BGR2Lab, values)
    gap -= other
    return cv2.sqrt(cv2.transform(np.square(gap, out=gap), np.ones((1, 3))))


def _hsi_distance(image: BgrImage, reference: BgrImage) -> Array:
    hue, saturation, intensity = np.abs(_hsi(image) - _hsi(reference))
    return np.asarray(np.sqrt(np.minimum(hue, 1 - hue) ** 2 + saturation**2 + intensity**2))


def _hsi(image: BgrImage) -> Array:
    """Return hue in turns, saturation and intensity, each from 0 to 1."""
    blue, green, red = (plane.astype(np.float32) for plane in cv2.split(image))
    total, least = red + green + blue, np.minimum(np.minimum(red, green), blue)
    hue = np.arctan2(3**0.5 * (green - blue), 2 * red - green - blue) / (2 * np.pi) % 1
    return np.stack([hue, (total - 3 * least) / np.maximum(total, 1), total / 765])
