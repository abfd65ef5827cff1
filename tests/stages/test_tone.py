import numpy as np
import pytest
from pydantic import ValidationError

from tests.helpers import apply, grey_frame, luma
from tests.stages.lighting import frame, hunting, jitter, saturation, scene, still

DAY = scene()
NIGHT = DAY / 8
WEDGE = np.arange(256.0)[None]


def need(image):
    return apply("tone", [frame(image)], when="needed")[0].measurements["tone_weight"]


def curve(method, image=WEDGE, **parameters):
    return still("tone", image, method=method, **parameters)[0, :, 1]


def test_a_dark_scene_is_lifted_to_the_wanted_brightness():
    assert need(NIGHT) == 1
    assert still("tone", NIGHT, brightness=0.4).max(-1).mean() / 255 == pytest.approx(0.4, abs=0.03)


def test_a_bright_scene_is_untouched():
    assert np.array_equal(still("tone", DAY * 0.7 + 60), frame(DAY * 0.7 + 60).bgr)


def test_daylight_is_not_darkness_even_when_dull_or_in_black_bars():
    upright = np.zeros_like(DAY)
    upright[:, 88:168] = DAY[:, 88:168] / 2
    assert [need(each) for each in (DAY, DAY / 2, upright)] == [0, 0, 0]


def test_a_spotlit_subject_keeps_its_level():
    given, subject = NIGHT / 2, np.s_[40:150, 80:180]
    given[subject] = 150
    assert still("tone", given, when="needed")[subject].mean() < 1.1 * 150


def test_the_gain_is_capped():
    (result,) = apply("tone", [frame(NIGHT / 2)], max_gain=3)
    assert result.measurements["exposure_gain"] == pytest.approx(3)
    assert result.bgr.mean() == pytest.approx(3 * NIGHT.mean() / 2, rel=0.05)


def test_a_lamp_keeps_its_shape():
    given = NIGHT.copy()
    given[:8] = WEDGE[..., None]
    lamp = still("tone", given)[0, :, 1]
    assert lamp[240] < lamp[255] == 255
    assert lamp[255] - lamp[100] > 20


def test_headlights_do_not_pump_the_street():
    given = []
    for size in [0] * 30 + list(range(0, 48, 3)) + [0] * 5:
        image = NIGHT.copy()
        image[140 : 140 + size, 100 : 100 + size] = 255
        given.append(frame(image))
    assert np.ptp(luma(apply("tone", given))[:, :120].mean((1, 2))) < 2


def test_exposure_does_not_magnify_flicker():
    given = hunting(NIGHT)
    assert jitter(apply("tone", given)) < jitter(given)


def test_stretch_takes_the_quantiles_to_black_and_white():
    result = curve("stretch", np.arange(100.0, 201)[None], tail=0.1)
    assert result[[0, 10, 50, 90, 100]] == pytest.approx([0, 0, 128, 255, 255], abs=1)


@pytest.mark.parametrize("method", ["stretch", "logarithm", "equalise"])
def test_automatic_curves_do_not_jump_when_something_bright_appears(method):
    dull = DAY * 0.4 + 50
    flash = dull.copy()
    flash[:6] = 255
    result = luma(apply("tone", [frame(dull)] * 25 + [frame(flash)], method=method))[:, 40:]
    alone = frame(still("tone", flash, method=method)).y[40:]
    assert np.abs(result[-1] - result[-2]).mean() < 0.2 * np.abs(alone - result[-2]).mean()


def test_slice_spreads_its_band_over_a_plain_background():
    result = curve("slice", low=100, high=150, ground=40)
    assert result[[99, 100, 120, 150, 151]].tolist() == [40, 0, 102, 255, 40]


def test_gamma_is_a_power_of_the_range_between_black_and_white():
    assert curve("gamma") == pytest.approx(255 * (WEDGE[0] / 255) ** 0.5, abs=0.6)
    (limited,) = apply("tone", [grey_frame([[16, 71, 235]])], method="gamma")
    assert limited.y.tolist() == [[16, 126, 235]]


def test_logarithm_works_about_the_mean():
    result = curve("logarithm", np.arange(64.0, 193)[None])  # 8 is half way to 64 in logarithms
    assert result[[0, 56, 64, 72, 128]] == pytest.approx([0, 64, 128, 192, 255], abs=1)


def test_equalise_makes_levels_equally_common():
    result = still("tone", 20 + DAY.mean(-1) ** 2 / 255, method="equalise")
    assert np.quantile(result, [0.25, 0.5, 0.75]) == pytest.approx([64, 128, 191], abs=6)


def test_negative_inverts_each_of_red_green_and_blue():
    assert np.abs(still("tone", DAY, method="negative") - (255 - DAY)).max() < 3


def test_saturation_changes_while_intensity_stays():
    given = DAY * 0.6 + 40
    result = still("tone", given, method="saturation", gain=2)
    assert saturation(result).mean() == pytest.approx(2 * saturation(given).mean(), rel=0.05)
    assert np.abs(result.mean(-1) - given.mean(-1)).max() < 2


def test_threshold_and_isophote_select_levels_and_can_be_inverted():
    assert np.flatnonzero(curve("threshold", level=253)).tolist() == [253, 254, 255]
    assert np.flatnonzero(curve("threshold", level=2, invert=True)).tolist() == [0, 1]
    assert np.flatnonzero(curve("isophote", low=7, high=9)).tolist() == [7, 8, 9]


def test_a_band_of_hue_may_pass_through_red_and_never_takes_grey():
    red_crimson_green_grey = np.array([[(0, 20, 200), (40, 0, 200), (0, 200, 0), (90, 90, 90)]])
    result = curve("isophote", red_crimson_green_grey, channel="hue", low=330, high=30)
    assert result.tolist() == [255, 255, 0, 0]


def test_false_colour_runs_from_blue_to_red():
    result = still("tone", WEDGE, method="false_colour", palette="jet")[0]
    assert result[[20, 128, 235]].argmax(1).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("method", "parameters"),
    [
        ("slice", {"low": 9, "high": 9}),
        ("isophote", {"low": 9, "high": 8}),
        ("threshold", {"level": 300}),
    ],
)
def test_impossible_bands_are_refused(method, parameters):
    with pytest.raises(ValidationError):
        curve(method, **parameters)
