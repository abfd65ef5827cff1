import cv2
import numpy as np
import pytest
from pydantic import ValidationError

from tests.helpers import apply, grey_frame
from vidfix.stages.edges import ridges, thresholds
from vidfix.stages.edges.vector import VectorEdges

METHODS = [
    {"method": "vector"},
    {"method": "canny"},
    {"method": "laplacian"},
    *({"method": "gradient", "mask": mask} for mask in ["sobel", "prewitt", "robinson", "kirsch"]),
]
SHAPE = (144, 192)
RADIUS = np.hypot(*(np.indices(SHAPE) - np.reshape([72, 96], (2, 1, 1))))
DISC = np.where(RADIUS < 40, 170, 70)


def lines(image, **parameters):
    return apply("edges", [grey_frame(image)], **parameters)[0].y > 127


def noise(sigma, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, SHAPE)


def thick_share(found):
    return (found[1:, 1:] & found[:-1, 1:] & found[1:, :-1] & found[:-1, :-1]).sum() / found.sum()


def test_the_published_histogram_selects_bin_11():
    counts = [32062, 78244, 90027, 88959, 73524, 61563, 48513, 38454, 31009, 24272, 20072, 15824]
    assert thresholds.low_share(np.array(counts)) == 0.11
    assert thresholds.high_share(0.11) == pytest.approx(0.27456)


def test_the_high_threshold_never_sinks_below_the_low_one():
    assert all(thresholds.high_share(low) >= low for low in np.linspace(0, 1, 101))


@pytest.mark.parametrize("reach", [1, 2, 3, 4])
def test_kernels_match_numpy(reach):
    luma = grey_frame(cv2.GaussianBlur(128 + noise(150), (0, 0), 1)).y
    slope = np.tile(np.arange(-reach, reach + 1.0), (3, 1))
    dx, dy = (
        cv2.filter2D(luma, cv2.CV_64F, each, borderType=cv2.BORDER_REPLICATE)
        for each in (slope, slope.T)
    )
    magnitude = np.hypot(dx, dy) / slope[slope > 0].sum()
    mask = ridges.Mask(reach)
    assert np.allclose(mask.sample(luma), magnitude[::2], rtol=0.013, atol=0.6)

    angle = np.round(np.arctan2(dy, dx) / (np.pi / 4)) * np.pi / 4
    down, across = (np.rint(turn(angle)).astype(int) for turn in (np.sin, np.cos))
    y, x = np.indices(SHAPE) + 1
    padded = np.pad(magnitude, 1)
    rival = np.maximum(padded[y + down, x + across], padded[y - down, x - across])
    expected = (magnitude > rival) * ((magnitude > 20).astype(int) + (magnitude > 50))
    # The kernel's lengths are approximate, so close calls may go either way.
    clear = np.all([abs(magnitude - other) > 1 + 0.03 * magnitude for other in (rival, 20, 50)], 0)
    assert np.mean(mask.ridges(luma, 20, 50)[clear] != expected[clear]) < 0.001
    assert np.mean(expected[clear] > 0) > 0.05


def test_the_noise_gain_is_what_the_mask_does_to_noise():
    mask = ridges.Mask(3)
    magnitude = mask.sample(grey_frame(128 + noise(20)).y)
    assert np.sqrt(np.mean(magnitude**2) / 2) == pytest.approx(20 * mask.noise_gain, rel=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_outlines_a_disc(method):
    found = lines(DISC + noise(2), **method)
    assert np.mean(np.abs(RADIUS[found] - 40) < 2) > 0.97
    assert found.sum() > 200


@pytest.mark.parametrize("method", METHODS)
def test_flat_and_noisy_frames_have_no_edges(method):
    assert not lines(np.full(SHAPE, 90), **method).any()
    assert lines(128 + noise(15), **method).mean() < 0.002


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_perfect_step_gives_one_line(turn):
    step = np.repeat([[60] * 20 + [160] * 20], 30, axis=0)
    assert np.array_equal(turn(lines(turn(step))).sum(axis=1), np.ones(30))


def test_only_plain_gradient_masks_leave_thick_lines():
    assert thick_share(lines(DISC, method="gradient")) > 0.2
    for method in ["vector", "canny", "laplacian"]:
        assert thick_share(lines(DISC, method=method)) < 0.02


def test_the_outline_survives_heavy_noise():
    found = lines(DISC + noise(20))
    assert np.mean(np.abs(RADIUS[found] - 40) < 2) > 0.9
    assert found.sum() > 200


def test_short_lines_are_dropped_unlike_cannys():
    specks = DISC.copy()
    specks[10, 10:12] = 255
    corner = np.s_[:20, :20]
    assert lines(specks, method="canny", low=0.1, high=0.1)[corner].any()
    assert lines(specks, low=0.1, high=0.1, min_length=1)[corner].any()
    assert not lines(specks, low=0.1, high=0.1, min_length=40)[corner].any()


def test_weak_edges_are_kept_only_where_they_continue_strong_ones():
    image = np.full(SHAPE, 50.0)
    image[:, :40] += np.linspace(150, 30, SHAPE[0])[:, None]
    image[:, 120:] += 30
    found = lines(image, low=0.1, high=0.5)
    assert found[:, 38:42].any(axis=1).all()
    assert not found[:, 110:].any()
    assert lines(image, high=0.15)[:, 118:122].any(axis=1).all()


def test_thresholds_in_the_wrong_order_are_refused():
    with pytest.raises(ValidationError, match="low must not be above high"):
        VectorEdges(low=0.5, high=0.2)


def test_a_passing_glint_does_not_blank_the_faint_lines():
    faint = np.where(RADIUS < 40, 82, 70)
    glint = faint.copy()
    glint[4:12, 4:12] = 250
    frames = apply("edges", map(grey_frame, [faint] * 12 + [glint]), low=0.1, high=0.3)
    assert (frames[-1].y[RADIUS < 45] > 127).sum() > 200
    assert not lines(glint, low=0.1, high=0.3)[RADIUS < 45].any()


def test_map_overlay_and_share_agree():
    frame = grey_frame(DISC)
    (alone,), (over,) = apply("edges", [frame]), apply("edges", [frame], overlay=True)
    assert set(np.unique(alone.y)) == {16, 235}
    assert np.array_equal(over.y, np.where(alone.y == 235, 235, frame.y))
    assert over.u is frame.u
    assert alone.measurements["edge_share"] == np.mean(alone.y == 235)
