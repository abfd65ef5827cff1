"""Computes the mutual information of two images: of their levels, and of their features."""

import math
from collections.abc import Callable

import numpy as np

from vidfix.frame import Array, BgrImage, Plane
from vidfix.kernel import kernel
from vidfix.lazy import cv2
from vidfix.quality.basics import blocks, grey, haar

WINDOW = 3  # pixels


def mutual_information(first: Plane, second: Plane) -> float:
    """Return the mutual information of the planes' levels in bits, from their joint histogram."""
    joint = np.bincount((first.astype(np.intp) << 8 | second).ravel(), minlength=1 << 16)
    shares = joint.reshape(256, 256) / first.size
    return _entropy(shares.sum(0)) + _entropy(shares.sum(1)) - _entropy(shares)


def gradients(plane: Array) -> Array:
    return np.asarray(np.sqrt(cv2.Sobel(plane, -1, 1, 0) ** 2 + cv2.Sobel(plane, -1, 0, 1) ** 2))


def cosines(plane: Array) -> Array:
    return cv2.dct(np.pad(plane, [(0, side % 2) for side in plane.shape], "edge"))


def wavelets(plane: Array) -> Array:
    return np.vstack(haar(plane))


def feature_information(
    image: BgrImage, reference: BgrImage, features: Callable[[Array], Array] = gradients
) -> float:
    """Return Fast-FMI (Haghighat and Razian 2014):
    the mean normalised mutual information of windows.
    """
    windows = (blocks(features(grey(p).astype(np.float32)), WINDOW) for p in (image, reference))
    first, second = (np.ascontiguousarray(w.reshape(len(w), -1), np.float64) for w in windows)
    return _mean_information(_as_densities(first), _as_densities(second))


def _entropy(shares: Array) -> float:
    present = shares[shares > 0]
    return float(-(present * np.log2(present)).sum())


def _as_densities(windows: Array) -> Array:
    raised = windows - windows.min(1, keepdims=True)
    raised[~raised.any(1)] = 1  # a flat window is the uniform density
    return np.asarray(raised / raised.sum(1, keepdims=True))


@kernel
def _mean_information(first: Array, second: Array) -> float:
    total, bound = 0.0, np.empty((first.shape[1], first.shape[1]))
    for window in range(len(first)):
        total += _window_information(first[window], second[window], bound)
    return total / len(first)


@kernel
def _window_information(p: Array, q: Array, bound: Array) -> float:
    """Return one window's normalised mutual information.

    The joint density mixes independence and a Fréchet bound to match p and q's correlation.
    """
    count = len(p)
    pq = pp = qq = distance = 0.0
    for i in range(count):
        a, b = p[i] - 1 / count, q[i] - 1 / count
        pq, pp, qq, distance = pq + a * b, pp + a * a, qq + b * b, distance + abs(a - b)
    if distance < 1e-9:
        return 1.0
    if pp * qq < 1e-18:
        return 0.0
    correlation = pq / math.sqrt(pp * qq)
    strongest = _frechet_bound(p, q, correlation > 0, bound)
    mix = min(1.0, abs(correlation) / max(abs(strongest), 1e-12))
    joint = marginal = 0.0
    for i in range(count):
        marginal += _surprise(p[i]) + _surprise(q[i])
        for j in range(count):
            joint += _surprise(mix * bound[i, j] + (1 - mix) * p[i] * q[j])
    return 2 * (marginal - joint) / marginal if marginal > 0 else 0.0


@kernel
def _frechet_bound(p: Array, q: Array, rising: bool, bound: Array) -> float:
    """Fill in the most dependent joint density that p and q allow, and return its correlation."""
    count = len(p)
    mean_p = mean_q = square_p = square_q = product = below_p = 0.0
    for i in range(count):
        mean_p, square_p = mean_p + i * p[i], square_p + i * i * p[i]
        mean_q, square_q = mean_q + i * q[i], square_q + i * i * q[i]
        below_q = 0.0
        for step in range(count):
            j = step if rising else count - 1 - step
            bound[i, j] = max(0.0, min(below_p + p[i], below_q + q[j]) - max(below_p, below_q))
            product += i * j * bound[i, j]
            below_q += q[j]
        below_p += p[i]
    spread = (square_p - mean_p**2) * (square_q - mean_q**2)
    return (product - mean_p * mean_q) / math.sqrt(spread) if spread > 1e-18 else 0.0


@kernel
def _surprise(share: float) -> float:
    return -share * math.log(share) if share > 0 else 0.0
