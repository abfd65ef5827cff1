import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vidfix.analysis.components import Components


@given(
    rows=st.integers(1, 30),
    columns=st.sampled_from([1, 2, 31, 63, 64, 65, 128, 150]),
    density=st.sampled_from([0, 0.1, 0.3, 0.45, 0.7, 1]),
    seed=st.integers(0, 1000),
)
def test_groups_match_opencv_and_numpy(rows, columns, density, seed):
    random = np.random.default_rng(seed)
    mask = np.uint8(random.random((rows, columns)) < density)
    plane = random.integers(0, 256, mask.shape, np.uint8)
    labels = cv2.connectedComponents(mask, connectivity=8)[1]
    in_reading_order = list(dict.fromkeys(labels[labels > 0]))
    groups = Components(mask)

    assert len(groups) == len(in_reading_order)
    sums = groups.sums(plane)
    for index, label in enumerate(in_reading_order):
        y, x = np.nonzero(labels == label)
        minor, major = np.linalg.eigvalsh(np.cov(x, y, bias=True) + np.eye(2) / 12)
        assert groups.area[index] == len(x)
        assert sums[index] == plane[y, x].sum()
        assert groups.ellipses.elongation[index] == pytest.approx(np.sqrt(major / minor))
    keep = random.random(len(groups)) < 0.5
    assert np.array_equal(
        groups.keep_only(keep), 255 * np.isin(labels, np.compress(keep, in_reading_order))
    )


@pytest.mark.parametrize(
    ("mask", "tilt"),
    [(np.ones((9, 1)), 0), (np.ones((1, 9)), 90), (np.eye(9), 45), (np.eye(9)[::-1], -45)],
)
def test_tilt_is_from_the_vertical(mask, tilt):
    assert Components(mask.astype(np.uint8)).ellipses.tilt == pytest.approx([tilt])


def test_a_line_one_pixel_wide_is_as_elongated_as_it_is_long():
    assert Components(np.ones((20, 1), np.uint8)).ellipses.elongation == pytest.approx([20])
