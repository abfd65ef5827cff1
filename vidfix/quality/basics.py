"""Computes the transforms of an image that several scores share."""

import numpy as np

from vidfix.frame import Array, BgrImage, Plane
from vidfix.lazy import cv2


def grey(image: BgrImage) -> Plane:
    return image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)


def blocks(plane: Array, side: int) -> Array:
    """Return whole blocks as count × rows × columns.

    A plane narrower than a block gives what it has.
    """
    tall, wide = (min(side, length) for length in plane.shape)
    rows, columns = plane.shape[0] // tall, plane.shape[1] // wide
    tiles = plane[: rows * tall, : columns * wide].reshape(rows, tall, columns, wide)
    return tiles.swapaxes(1, 2).reshape(-1, tall, wide)


def haar(values: Array) -> tuple[Array, Array, Array, Array]:
    """Return an orthonormal Haar level: approximation; diagonal, horizontal, vertical detail."""
    even = cv2.copyMakeBorder(
        values, 0, len(values) % 2, 0, values.shape[1] % 2, cv2.BORDER_REPLICATE
    )
    sums, differences = (even[::2] + even[1::2]) / 2, (even[::2] - even[1::2]) / 2
    return (
        sums[:, ::2] + sums[:, 1::2],
        differences[:, ::2] - differences[:, 1::2],
        differences[:, ::2] + differences[:, 1::2],
        sums[:, ::2] - sums[:, 1::2],
    )


def sobel(plane: Plane, border: int) -> tuple[Array, Array]:
    """Return the gradient's magnitude, and its orientation from −π/2 to π/2."""
    across = cv2.Sobel(plane, cv2.CV_32F, 1, 0, borderType=border)
    up = -cv2.Sobel(plane, cv2.CV_32F, 0, 1, borderType=border)
    slope = np.divide(up, across, out=np.full_like(up, np.inf), where=across != 0)
    return np.sqrt(across * across + up * up), np.arctan(slope)


def local_moments(first: Plane, second: Plane, side: int) -> tuple[Array, ...]:
    """Return the means, variances and covariance under a Gaussian of σ 1.5, less the border."""
    a, b = first.astype(np.float64), second.astype(np.float64)
    rim = side // 2 if min(a.shape) >= side else 0
    inside = slice(rim, -rim or None)
    mean_a, mean_b, aa, bb, ab = (
        cv2.GaussianBlur(values, (side, side), 1.5)[inside, inside]
        for values in (a, b, a * a, b * b, a * b)
    )
    return mean_a, mean_b, aa - mean_a**2, bb - mean_b**2, ab - mean_a * mean_b
