import cv2
import numpy as np

from tests.helpers import apply, grey_frame, luma
from vidfix.frame import Frame

SHAPE = 160, 480


def test_boost_steepens_an_edge_but_not_the_noise():
    step = np.full(SHAPE, 80.0)
    step[:, 240:] = 170
    noise = np.random.default_rng(0).normal(0, 3, SHAPE)
    frame = grey_frame(cv2.GaussianBlur(step, (0, 0), 1) + noise)
    (result,) = apply("sharpen", [frame], amount=2)
    before, after = (np.diff(each.y.mean(axis=0)).max() for each in (frame, result))
    assert after > 1.2 * before
    assert result.y[:, :200].std() < 1.25 * frame.y[:, :200].std()
    assert result.u is frame.u


def test_boost_keeps_to_the_range_of_video():
    bars = np.where(np.indices(SHAPE)[1] // 60 % 2, 230, 20)
    (result,) = apply("sharpen", [grey_frame(bars)], amount=5)
    assert (result.y.min(), result.y.max()) == (16, 235)


def page():
    """Return lines of print under light that falls off to the left."""
    rows, columns = np.indices(SHAPE)
    return 70 + columns / 4 - 30 * (rows % 8 < 2)


def test_flatten_evens_out_the_light_and_stretches_the_rest():
    (result,) = apply("sharpen", [grey_frame(page())], method="flatten")
    inside = result.y[:, 64:-64].astype(float)
    assert np.ptp(inside.mean(axis=0)) < 8
    assert inside[4].mean() - inside[0].mean() > 120


def test_flatten_does_not_jump_when_a_lamp_comes_on():
    lit = page()
    lit[:30, :40] = 235
    frames = [grey_frame(page(), k) for k in range(30)] + [grey_frame(lit, 30)]
    before, after = luma(apply("sharpen", frames, method="flatten"))[-2:, :, 200:]
    assert np.abs(after - before).mean() < 15


def test_shadows_shows_colour_detail_only_in_the_dark():
    frame = Frame.from_bgr(np.repeat(np.uint8([30, 180]), 32 * 64 * 3).reshape(64, 64, 3))
    tinted = np.where(np.indices((64, 64))[1] % 8 < 2, 140, 128).astype(np.uint8)
    (result,) = apply("sharpen", [frame.with_planes(frame.y, tinted, tinted)], method="shadows")
    assert int(result.y[8, 12]) - int(result.y[8, 8]) > 10
    assert np.array_equal(result.y[32:], frame.y[32:])
