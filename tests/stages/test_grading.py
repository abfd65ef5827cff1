import cv2
import numpy as np
import pytest

from tests.helpers import apply, grey_frame
from tests.stages.lighting import frame, saturation, scene
from vidfix.colour import Colour
from vidfix.frame import Frame
from vidfix.grading import hsi, tables
from vidfix.grading.histograms import block_histograms, equalising_curves


def plain_regrade(given, curves, gains, pivot, by_luma):
    """Return what `hsi.regrade` should give, computed through RGB and floats."""
    colour, (height, width), (down, across) = given.colour, given.y.shape, given.chroma_shift
    span = colour.white - colour.black

    def wide(plane):
        return plane.repeat(1 << down, 0).repeat(1 << across, 1)[:height, :width]

    def narrow(plane):
        plane = np.pad(plane, ((0, height & down), (0, width & across)), "edge")
        return plane.reshape(-1, 1 << down, given.u.shape[1], 1 << across).mean((1, 3))

    chroma = np.dstack([given.u, given.v]) - 128.0
    over_luma = chroma @ colour.yuv_to_bgr[:, 1:3].T * span / 255
    excess = -over_luma.mean(-1) * (not by_luma)
    old = np.clip(given.y - wide(np.rint(colour.black + excess)), 0, span).astype(int)
    each = np.dstack([cv2.resize(curve, (width, height)) for curve in np.moveaxis(curves, 2, 0)])
    new = np.take_along_axis(each, old[..., None], 2)[..., 0] * span

    gain, level = cv2.resize(gains, given.u.shape[::-1]), narrow(new)
    was, now = abs(narrow(old) - pivot.before * span), abs(level - pivot.after * span)
    gain = gain * (now + pivot.gain * pivot.reach) / (was + pivot.reach)
    chroma = (pivot.u, pivot.v) + gain[..., None] * (chroma - (pivot.u, pivot.v))
    over_luma = chroma @ colour.yuv_to_bgr[:, 1:3].T * span / 255
    excess = -over_luma.mean(-1) * (not by_luma)
    over_intensity = over_luma + excess[..., None]
    gain = np.minimum(1, level / np.maximum(-over_intensity.min(-1), 1e-3))
    gain = np.minimum(gain, (span - level) / np.maximum(over_intensity.max(-1), 1e-3))
    luma = colour.black + np.clip(new + wide(gain * excess), 0, span)
    return luma, *np.moveaxis(128 + gain[..., None] * chroma, 2, 0)


@pytest.mark.parametrize("colour", [Colour("bt709"), Colour("bt601", full_range=True)])
@pytest.mark.parametrize("chroma", [(19, 27), (37, 27), (37, 53)])
@pytest.mark.parametrize("pivot", [hsi.BLACK, hsi.Pivot(0.8, 0.9, 4, -3, 1.5, 30)])
@pytest.mark.parametrize("by_luma", [False, True])
def test_regrade_matches_its_numpy_version(colour, chroma, pivot, by_luma):
    random = np.random.default_rng(0)
    u, v = random.integers(90, 170, (2, *chroma), np.uint8)
    given = Frame(random.integers(0, 256, (37, 53), np.uint8), u, v, colour)
    curves = tables.ramp(colour) ** random.uniform(0.4, 2, (3, 4, 1))
    gains = random.uniform(0.5, 3, (2, 5))
    result = hsi.regrade(given, curves, gains, pivot, by_luma=by_luma)
    expected = plain_regrade(given, curves, gains, pivot, by_luma)
    for ours, plain in zip(result.planes, expected, strict=True):
        assert np.abs(ours - plain).max() < 0.7


def test_measure_gives_the_intensity_and_saturation_of_rgb():
    given = frame(scene() * 0.7 + 60)
    intensity, measured = hsi.measure(given)
    assert np.abs(intensity - given.bgr.mean(-1)).max() < 1.5
    assert np.abs(measured - saturation(given.bgr)).max() < 0.03


def test_a_strong_gain_keeps_hue_where_clipping_would_shift_it():
    orange = frame(np.full((4, 4, 3), (40, 110, 190)))
    result = hsi.regrade(orange, tables.ramp(orange.colour), 3 * hsi.UNCHANGED)
    before, after = (cv2.cvtColor(each.bgr, cv2.COLOR_BGR2HSV)[0, 0] for each in (orange, result))
    assert abs(int(after[0]) - before[0]) <= 1
    assert after[1] >= 250


def test_each_block_counts_its_own_pixels():
    values = np.random.default_rng(0).integers(0, 16, (12, 20), np.uint8)
    expected = np.bincount(values[4:8, 10:].ravel(), minlength=16) / 40
    assert block_histograms(values, (3, 2), 16)[1, 1] == pytest.approx(expected)


@pytest.mark.parametrize("limit", [0, 0.002, 0.02, 1])
def test_clipping_in_one_step_matches_clipping_in_rounds(limit):
    histogram = np.random.default_rng(0).dirichlet(np.full(256, 0.2))
    shares, ceiling = histogram, 1 / 256 + limit * (1 - 1 / 256)
    for _ in range(256):
        shares = np.minimum(shares, ceiling)
        open_bins = shares < ceiling
        shares = shares + open_bins * (1 - shares.sum()) / max(open_bins.sum(), 1)
    steps = np.r_[0, np.cumsum(shares[1:] + shares[:-1])]
    assert equalising_curves(histogram, limit) == pytest.approx(steps / steps[-1], abs=1e-4)


@pytest.mark.parametrize("level", [16, 128, 235])
def test_stretch_leaves_a_blank_frame_near_its_level(level):
    blank = grey_frame(np.full((8, 8), level))
    result = apply("tone", [blank], method="stretch")[0]
    assert abs(int(result.y[0, 0]) - level) <= 3
