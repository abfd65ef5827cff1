"""Soft thresholds, so that a strength follows its evidence rather than switching."""

from typing import TypeVar

import numpy as np

from vidfix.frame import Array

Value = TypeVar("Value", float, Array)


def score(value: Value, ends: tuple[float, float]) -> Value:
    """0 at the first end and beyond, 1 at the second and beyond, and even between them."""
    share = (value - ends[0]) / (ends[1] - ends[0])
    if isinstance(share, np.ndarray):
        return share.clip(0, 1)
    return min(max(float(share), 0.0), 1.0)  # numpy takes ten times as long over one number
