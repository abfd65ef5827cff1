"""Computes order statistics of a few levels inside kernels, without branches, so loops vectorise.

numpy's functions stand in for some operators: they keep their operands' width in a kernel.
"""

import numpy as np

from vidfix.kernel import kernel


@kernel
def ranked(a: np.uint8, b: np.uint8, c: np.uint8, d: np.uint8) -> tuple[np.uint8, ...]:
    """Return the four levels in rising order."""
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return min(min(a, b), min(c, d)), min(low, high), max(low, high), max(max(a, b), max(c, d))


@kernel
def median(a: np.uint8, b: np.uint8, c: np.uint8) -> np.uint8:
    return min(max(a, min(b, c)), max(b, c))


@kernel
def mean(a: np.uint8, b: np.uint8) -> np.uint8:
    return np.uint8((np.uint16(a) + np.uint16(b) + 1) // 2)


@kernel
def excess(level: np.uint8, over: np.uint8) -> np.uint8:
    """Return `level` − `over`, saturating at 0."""
    return np.uint8(np.subtract(max(level, over), over))
