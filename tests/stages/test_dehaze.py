import cv2
import numpy as np
import pytest

from tests.helpers import apply, luma, psnr
from tests.stages.lighting import SHAPE, foggy, frame, hunting, jitter, scene, still
from vidfix.analysis import judge

CLEAR = scene()


def need(image):
    return apply("dehaze", [frame(image)], when="needed")[0].measurements["dehaze_weight"]


@pytest.mark.parametrize(("transmission", "decibels"), [(0.35, 27), (0.5, 30), (0.75, 30)])
def test_even_fog_is_removed(transmission, decibels):
    given = foggy(CLEAR, transmission)
    assert psnr(still("dehaze", given), CLEAR) > decibels


def test_the_need_follows_the_evidence():
    needs = [need(foggy(CLEAR, transmission)) for transmission in np.linspace(0.9, 0.3, 13)]
    assert needs == sorted(needs)
    assert (needs[0], needs[-1]) == (0, 1)
    assert sum(0 < each < 1 for each in needs) >= 2


def test_haze_so_thick_that_little_detail_is_left_is_treated_if_the_judge_is_sure(monkeypatch):
    needs = []
    for odds in 3, 5:
        monkeypatch.setattr(judge, "verdict", lambda _, odds=odds: judge.Verdict(-9, odds, -9, 0))
        needs.append(need(foggy(cv2.GaussianBlur(CLEAR, (0, 0), 1), 0.2)))
    assert needs == [0, 1]


@pytest.mark.parametrize(
    "image", [CLEAR, CLEAR / 6 + 6, np.full((*SHAPE, 3), 180.0)], ids=["clear", "dark", "blank"]
)
def test_what_is_not_hazy_is_untouched(image):
    assert need(image) == 0
    assert np.array_equal(still("dehaze", image), frame(image).bgr)


def test_a_bare_sky_over_a_clear_horizon_is_not_haze():
    image = CLEAR.copy()
    image[:170] = 220, 200, 180
    assert need(image) == 0


def letterbox(mask):
    mask[:30] = mask[-30:] = 1


def pillarbox(mask):
    mask[:, :86] = mask[:, -86:] = 1


def captions(mask):
    mask[5:15, 5:150] = mask[-15:-5, 150:250] = 1


def dashboard(mask):
    cv2.ellipse(mask, (128, 204), (170, 76), 0, 0, 360, 1, -1)


def behind(draw, light):
    """Return the foggy scene with something dark before it, and the mask of that."""
    mask = np.zeros(SHAPE, np.uint8)
    draw(mask)
    return np.where(mask[..., None], CLEAR * light, foggy(CLEAR)), mask


BEFORE_THE_FOG = pytest.mark.parametrize(
    ("draw", "light"), [(letterbox, 0), (pillarbox, 0), (captions, 0), (dashboard, 0.2)]
)


@BEFORE_THE_FOG
def test_fog_behind_dark_things_is_removed(draw, light):
    given, mask = behind(draw, light)
    result = still("dehaze", given)
    assert psnr(result[mask == 0], CLEAR[mask == 0]) > 27
    assert result[mask == 1].mean() == pytest.approx(given[mask == 1].mean(), rel=0.35)


@BEFORE_THE_FOG
def test_dark_things_before_the_fog_do_not_hide_it(draw, light):
    assert need(behind(draw, light)[0]) > 0.5


def test_a_dark_object_close_by_keeps_its_detail():
    given, coat = foggy(CLEAR), np.s_[100:170, 100:150]
    given[coat] = CLEAR[coat] * 0.3
    assert still("dehaze", given)[coat].std() > 0.4 * given[coat].std()


def test_the_sky_has_no_halo_and_no_steep_steps():
    clear = CLEAR.copy()
    clear[:96] = np.linspace(170, 215, 96)[:, None, None]
    clear[30:96, 110:140] = 10  # a tower
    sky = still("dehaze", foggy(clear))[:90, :110, 1]
    assert np.ptp(sky, axis=1).max() <= 3
    assert np.abs(np.diff(sky, axis=0)).max() <= 3


def test_the_tint_of_the_haze_is_not_amplified():
    given = foggy(CLEAR, 0.4, (240, 215, 195))
    blueness = [np.mean(each[..., 0] - each[..., 2]) for each in (given, still("dehaze", given))]
    assert blueness[1] < 1.6 * blueness[0]


def test_patchiness_follows_fog_that_thickens_with_distance():
    transmission = np.linspace(0.35, 0.8, SHAPE[0])[:, None, None]
    even, patchy = (
        psnr(still("dehaze", foggy(CLEAR, transmission), patchiness=patchiness), CLEAR)
        for patchiness in (0, 0.2)
    )
    assert patchy > even + 3


def test_brightness_does_not_follow_a_hunting_exposure():
    given = hunting(foggy(CLEAR))
    assert jitter(apply("dehaze", given)) < 0.2 * jitter(given)


def test_a_passing_car_does_not_pump_the_image():
    given = []
    for left in [300] * 25 + list(range(0, 256, 16)):
        image = foggy(CLEAR)
        image[130:165, left : left + 60] = 20
        given.append(frame(image))
    assert np.ptp(luma(apply("dehaze", given))[:, :96].mean((1, 2))) < 1


def test_local_stretches_a_deviation_to_each_end_unless_the_gain_is_capped():
    stripes = np.tile([90.0, 110.0], (SHAPE[0], SHAPE[1] // 2))[:96, :96]
    assert np.unique(still("dehaze", stripes, method="local", max_gain=20)).tolist() == [0, 255]
    assert np.unique(still("dehaze", stripes, method="local")).tolist() == [70, 130]
    assert np.unique(still("dehaze", stripes - 85, method="local")).tolist() == [0, 60]


@pytest.mark.parametrize(
    "parameters", [{"method": "dark_channel"}, {"method": "optimized", "gamma": 1}]
)
def test_a_transmission_for_each_pixel_follows_a_step_in_depth(parameters):
    transmission = np.full((*SHAPE, 1), 0.9)
    transmission[:, 128:] = 0.35
    given = foggy(CLEAR, transmission)
    given[:48, 128:] = 225  # the sky, which shows the airlight
    result = still("dehaze", given, **parameters)
    for side in np.s_[100:, :80], np.s_[100:, 176:]:
        assert psnr(result[side], CLEAR[side]) > 22
