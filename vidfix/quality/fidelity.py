"""Scores how near an image is to a reference."""

import math

import numpy as np

from vidfix.frame import Array, BgrImage, Plane
from vidfix.lazy import cv2
from vidfix.quality.basics import grey, haar, local_moments, sobel

MAX_PSNR = 100.0  # dB; it stands for identical images, so that means and JSON stay finite
SSIM_CONSTANTS = ((0.01 * 255) ** 2, (0.03 * 255) ** 2)
# These weigh the diagonal, horizontal and vertical detail of each level (Baukov 2025).
WAVELET_WEIGHTS = ((0.3, 0.25, 0.25), (0.06, 0.05, 0.05), (0.012, 0.01, 0.01))
APPROXIMATION_WEIGHT = 0.008
# These are the height, steepness and midpoint of the sigmoids of Xydeas and Petrović (2000).
STRENGTH_SIGMOID = (0.9994, 15, 0.5)
ORIENTATION_SIGMOID = (0.9879, 22, 0.8)


def psnr(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(255, cv2.norm(image, reference, cv2.NORM_L2SQR) / image.size)


def psnr_luma(image: BgrImage, reference: BgrImage) -> float:
    return psnr(grey(image), grey(reference))


def psnr_lab(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(100, np.mean(_lab_distance(image, reference) ** 2, dtype=float))


def psnr_hsi(image: BgrImage, reference: BgrImage) -> float:
    return _decibels(1, np.mean(_hsi_distance(image, reference) ** 2, dtype=float))


def delta_e(image: BgrImage, reference: BgrImage) -> float:
    return float(_lab_distance(image, reference).mean(dtype=float))


def delta_e_hsi(image: BgrImage, reference: BgrImage) -> float:
    return float(_hsi_distance(image, reference).mean(dtype=float))


def ssim(image: BgrImage, reference: BgrImage) -> float:
    """Return the structural similarity of the grey images (Wang et al. 2004)."""
    return float(similarity(local_moments(grey(image), grey(reference), 11)).mean())


def similarity(moments: tuple[Array, ...]) -> Array:
    """Return the SSIM map for the result of `local_moments`."""
    mean_a, mean_b, variance_a, variance_b, covariance = moments
    c1, c2 = SSIM_CONSTANTS
    alike = (2 * mean_a * mean_b + c1) * (2 * covariance + c2)
    return np.asarray(alike / ((mean_a**2 + mean_b**2 + c1) * (variance_a + variance_b + c2)))


def wavelet_error(image: BgrImage, reference: BgrImage) -> float:
    """Return the squared error per pixel over three Haar levels, with fine detail counting most."""
    rest, total = image.astype(np.float32) - reference, 0.0
    for weights in WAVELET_WEIGHTS:
        rest, *details = haar(rest)
        total += sum(w * _energy(band) for w, band in zip(weights, details, strict=True))
    return (total + APPROXIMATION_WEIGHT * _energy(rest)) / math.prod(image.shape[:2])


def edge_quality(image: BgrImage, reference: BgrImage) -> float:
    """Return the mean over pixels of how well the reference's gradient is kept; a copy scores 1."""
    kept, _ = edge_preservation(grey(reference), grey(image), cv2.BORDER_REPLICATE)
    perfect = _sigmoid(np.ones(1), STRENGTH_SIGMOID) * _sigmoid(np.ones(1), ORIENTATION_SIGMOID)
    return min(1.0, float(kept.mean(dtype=float) / perfect[0]))


def edge_preservation(source: Plane, result: Plane, border: int) -> tuple[Array, Array]:
    """Return, for each pixel, the share of the source's gradient that is kept, and its strength."""
    (strength, angle), (new_strength, new_angle) = sobel(source, border), sobel(result, border)
    weaker, stronger = np.minimum(strength, new_strength), np.maximum(strength, new_strength)
    ratio = np.divide(weaker, stronger, out=np.ones_like(weaker), where=stronger > 0)
    aligned = 1 - np.abs(angle - new_angle) / np.float32(np.pi / 2)
    return _sigmoid(ratio, STRENGTH_SIGMOID) * _sigmoid(aligned, ORIENTATION_SIGMOID), strength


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
    return float(np.square(values).sum(dtype=float))


def _sigmoid(values: Array, shape: tuple[float, float, float]) -> Array:
    height, steepness, midpoint = shape
    return np.asarray(height / (1 + np.exp(-steepness * (values - midpoint))))


def _lab_distance(image: BgrImage, reference: BgrImage) -> Array:
    a, b = (cv2.cvtColor(p.astype(np.float32) / 255, cv2.COLOR_BGR2Lab) for p in (image, reference))
    return np.asarray(np.sqrt(np.einsum("ijk,ijk->ij", a - b, a - b)))


def _hsi_distance(image: BgrImage, reference: BgrImage) -> Array:
    hue, saturation, intensity = np.abs(_hsi(image) - _hsi(reference))
    return np.asarray(np.sqrt(np.minimum(hue, 1 - hue) ** 2 + saturation**2 + intensity**2))


def _hsi(image: BgrImage) -> Array:
    """Return hue in turns, saturation and intensity, each from 0 to 1."""
    blue, green, red = (plane.astype(np.float32) for plane in cv2.split(image))
    total, least = red + green + blue, np.minimum(np.minimum(red, green), blue)
    hue = np.arctan2(3**0.5 * (green - blue), 2 * red - green - blue) / (2 * np.pi) % 1
    return np.stack([hue, (total - 3 * least) / np.maximum(total, 1), total / 765])
