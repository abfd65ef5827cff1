"""Computes the mutual information of two images: of their levels, and of their features."""

from collections.abc import Callable

import numpy as np

from vidfix.frame import Array, BgrImage, Plane, frozen
from vidfix.kernel import GRID, NEW_GRID, kernel, typed_kernel, writes
from vidfix.lazy import cv2
from vidfix.quality.basics import grey, haar

WINDOW = 3  # pixels
BATCH = 2048  # windows at a time, so that their joint densities stay in the processor's cache
_TINY = np.float32(1e-20)  # This stands in for 0 in logarithms and divisors.
_ROUNDING = np.float32(1e-5)  # nats of information that rounding alone can give
_SAME = np.float32(1e-6)  # Two densities that differ by less in all are taken to be equal.


def mutual_information(first: Plane, second: Plane) -> float:
    """Return the mutual information of the planes' levels in bits, from their joint histogram."""
    joint = cv2.calcHist([first, second], [0, 1], None, [256, 256], [0, 256, 0, 256])
    shares = joint.astype(float) / first.size
    return _entropy(shares.sum(0)) + _entropy(shares.sum(1)) - _entropy(shares)


def gradients(plane: Array) -> Array:
    return cv2.magnitude(cv2.Sobel(plane, -1, 1, 0), cv2.Sobel(plane, -1, 0, 1))


def cosines(plane: Array) -> Array:
    return cv2.dct(np.pad(plane, [(0, side % 2) for side in plane.shape], "edge"))


def wavelets(plane: Array) -> Array:
    return np.concatenate(haar(plane))


def feature_information(
    image: BgrImage, reference: BgrImage, features: Callable[[Array], Array] = gradients
) -> float:
    """Return Fast-FMI (Haghighat and Razian 2014): the windows' mean normalised information."""
    first, second = (_densities(features(grey(p).astype(np.float32))) for p in (image, reference))
    batches = (np.s_[:, start : start + BATCH] for start in range(0, first.shape[1], BATCH))
    total = sum(_information(first[each].copy(), second[each].copy()) for each in batches)
    return float(total / first.shape[1])


def _entropy(shares: Array) -> float:
    present = shares[shares > 0]
    return float(-(present * np.log2(present)).sum())


def _densities(plane: Array) -> Array:
    """Return pixels × windows, with each window scaled to a probability density."""
    tall, wide = (min(WINDOW, length) for length in plane.shape)
    rows, columns = plane.shape[0] // tall, plane.shape[1] // wide
    tiles = plane[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
    windows: Array = tiles.transpose(1, 3, 0, 2).reshape(tall * wide, -1)
    windows = windows - windows.min(0)
    windows += windows.max(0) == 0  # A flat window is the uniform density.
    return np.asarray(windows / windows.sum(0))


def _information(p: Array, q: Array) -> float:
    """Return the sum of the windows' normalised mutual information."""
    count, windows = p.shape
    shares = np.empty((count * (count + 2), windows), np.float32)
    np.maximum(np.concatenate([p, q]), _TINY, out=shares[: 2 * count])
    _fill_joint(p, q, shares[2 * count :].reshape(count, count, windows))
    return _sum_information(frozen(shares), frozen(cv2.log(shares)), count)


@typed_kernel(NEW_GRID, NEW_GRID, writes(np.float32, 3))
def _fill_joint(p: Array, q: Array, joint: Array) -> None:
    """Write joint densities that mix independence and a Fréchet bound, to match the correlation.

    Where the correlation is negative, `q` is reversed in place, which changes no entropy.
    """
    correlation = _correlation(p, q)
    for i in range(len(q) // 2):
        low, high = q[i], q[len(q) - 1 - i]
        for n in range(len(low)):
            one, other, turns = low[n], high[n], correlation[n] < 0
            low[n], high[n] = (other if turns else one), (one if turns else other)
    mix = _fill_bound(p, q, joint)
    for n in range(len(mix)):
        mix[n] = min(np.float32(1), abs(correlation[n]) / max(abs(mix[n]), _TINY))
    for i in range(len(p)):
        for j in range(len(q)):
            for n in range(len(mix)):
                apart = (np.float32(1) - mix[n]) * p[i, n] * q[j, n]
                joint[i, j, n] = max(mix[n] * joint[i, j, n] + apart, _TINY)


@kernel
def _correlation(p: Array, q: Array) -> Array:
    """Return the correlation of each window's two lists of shares."""
    pq, pp, qq = np.zeros((3, p.shape[1]), np.float32)
    uniform = np.float32(1) / np.float32(len(p))
    for i in range(len(p)):
        for n in range(len(pq)):
            a, b = p[i, n] - uniform, q[i, n] - uniform
            pq[n], pp[n], qq[n] = pq[n] + a * b, pp[n] + a * a, qq[n] + b * b
    for n in range(len(pq)):
        pq[n] /= np.sqrt(max(pp[n] * qq[n], _TINY))
    return pq


@kernel
def _fill_bound(p: Array, q: Array, bound: Array) -> Array:
    """Write the most dependent joint densities that p and q allow. Return their correlations."""
    count, windows = p.shape
    below_p, mean_p, variance_p = _moments(p)
    below_q, mean_q, variance_q = _moments(q)
    result = np.zeros(windows, np.float32)
    for i in range(count):
        for j in range(count):
            for n in range(windows):
                top = min(below_p[i + 1, n], below_q[j + 1, n])
                bound[i, j, n] = max(top - max(below_p[i, n], below_q[j, n]), np.float32(0))
            for n in range(windows):
                offsets = (np.float32(i) - mean_p[n]) * (np.float32(j) - mean_q[n])
                result[n] += offsets * bound[i, j, n]
    for n in range(windows):
        result[n] /= np.sqrt(max(variance_p[n] * variance_q[n], _TINY))
    return result


@kernel
def _moments(p: Array) -> tuple[Array, Array, Array]:
    """Return each density's cumulative sums, and the mean and variance of its position."""
    count, windows = p.shape
    below = np.zeros((count + 1, windows), np.float32)
    mean, variance = np.zeros(windows, np.float32), np.zeros(windows, np.float32)
    for i in range(count):
        last, following = below[i], below[i + 1]
        for n in range(windows):
            following[n] = last[n] + p[i, n]
            mean[n] += np.float32(i) * p[i, n]
    for i in range(count):
        for n in range(windows):
            variance[n] += (np.float32(i) - mean[n]) * (np.float32(i) - mean[n]) * p[i, n]
    return below, mean, variance


@typed_kernel(GRID, GRID, int)
def _sum_information(shares: Array, logarithms: Array, count: int) -> float:
    """Add up the windows' results. The rows hold p, then q, and then the joint density."""
    windows = shares.shape[1]
    marginal, joint, distance = np.zeros((3, windows), np.float32)
    for row in range(len(shares)):
        entropy = marginal if row < 2 * count else joint
        for n in range(windows):
            entropy[n] -= shares[row, n] * logarithms[row, n]
    for i in range(count):
        for n in range(windows):
            distance[n] += abs(shares[i, n] - shares[count + i, n])
    total = 0.0
    for n in range(windows):
        if distance[n] < _SAME:
            total += 1
        elif marginal[n] - joint[n] > _ROUNDING:
            total += 2 * (marginal[n] - joint[n]) / marginal[n]
    return total
