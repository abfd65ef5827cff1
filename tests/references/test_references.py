"""Checks that no change alters the output by accident."""

import cv2
import numpy as np
import pytest

from tests.references.cases import CASES, before_and_after, stored

# Other processors round differently. With AVX and FMA switched off in numba, numpy and OpenCV, the
# mean drift is under 0.01 % of the change, and no sample moves by more than 3 levels.
MAX_DRIFT = 0.01  # of the mean change that the chain makes
ROUNDING = 4  # levels
MAX_BEYOND_ROUNDING = 0.0005  # of the samples


@pytest.mark.parametrize("name", CASES)
def test_the_image_is_as_it_was(name):
    before, after = before_and_after(name)
    expected = cv2.imread(stored(name)).astype(int)
    drift = np.abs(after - expected)
    assert drift.mean() < MAX_DRIFT * np.abs(before - expected).mean()
    assert np.mean(drift > ROUNDING) < MAX_BEYOND_ROUNDING
