import cv2
import numpy as np
import pytest

from tests.helpers import apply
from tests.stages.lighting import SHAPE, frame, hunting, jitter, saturation, scene, still
from vidfix.stages import retinex

LIT = scene() * 0.7 + 60
REDDISH = LIT * (0.5, 0.6, 1)


@pytest.mark.parametrize("method", retinex.STAGE)
def test_shade_is_evened_out(method):
    result = still("retinex", LIT * np.linspace(0.3, 1, SHAPE[1])[:, None], method=method)
    assert result[:, 20:70].mean() > 0.8 * result[:, -70:-20].mean()


@pytest.mark.parametrize("method", retinex.STAGE)
def test_brightness_does_not_follow_a_hunting_exposure(method):
    given = hunting(LIT, 20)
    assert jitter(apply("retinex", given, method=method)) < 0.3 * jitter(given)


@pytest.mark.parametrize("method", ["msrcp", "ssr_v"])
def test_methods_on_brightness_keep_colour(method):
    result = still("retinex", REDDISH, method=method)
    seen = result.mean(-1) > 50
    assert np.abs(saturation(result) - saturation(REDDISH))[seen].mean() < 0.02


@pytest.mark.parametrize("method", ["ssr", "msr"])
def test_methods_on_each_channel_turn_a_cast_grey(method):
    assert np.ptp(still("retinex", REDDISH, method=method).mean((0, 1))) < 3


def test_three_scales_leave_a_weaker_halo_than_one():
    step = np.full(SHAPE, 60.0)
    step[:, 128:] = 200
    one, three = (still("retinex", step, method=method)[0, :, 1] for method in ("ssr", "msr"))
    assert np.ptp(three[136:]) < np.ptp(one[136:])


def test_colour_restoration_favours_the_strong_channel_and_balancing_undoes_that():
    plain, restored, balanced = (
        still("retinex", REDDISH, method=method).std((0, 1))
        for method in ("msr", "msrcr", "msrcr_balanced")
    )
    assert restored[2] / restored[0] > 1.1 * plain[2] / plain[0]
    assert balanced[2] / balanced[0] == pytest.approx(1, abs=0.05)


def test_blurring_at_a_small_size_matches_a_full_blur():
    channel = frame(LIT * np.linspace(0.3, 1, SHAPE[1])[:, None]).y
    full = cv2.GaussianBlur(np.float32(channel), (0, 0), 80 * SHAPE[0] / 720)
    assert (
        np.abs(retinex.log_surround(channel, (80,)) - np.log(full + retinex.PEDESTAL)).mean() < 0.02
    )
