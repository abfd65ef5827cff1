import cv2
import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks import refit_contrast
from tests.helpers import apply
from tests.stages.lighting import SHAPE, foggy, frame, hunting, jitter, saturation, scene, still
from vidfix.stages.contrast import STAGE, base

NOISY_SKY = np.random.default_rng(0).normal(150, 2, SHAPE)


def limit(image, **parameters):
    return apply("contrast", [frame(image)], **parameters)[0].measurements["contrast_limit"]


def test_fog_gains_contrast_and_colour():
    given = foggy(scene(), 0.2)
    result = still("contrast", given)
    assert result.mean(-1).std() > 2.5 * given.mean(-1).std()
    assert saturation(result).mean() > 1.7 * saturation(given).mean()


def test_saturation_can_be_left_alone():
    given = foggy(scene(), 0.4)
    result = still("contrast", given, saturation=1)
    assert saturation(result).mean() == pytest.approx(saturation(given).mean(), rel=0.1)


@pytest.mark.parametrize("method", ["adaptive", "clahe_m"])
def test_fog_gets_a_higher_limit_than_a_clear_scene(method):
    assert limit(foggy(scene(), 0.2, 150), method=method) > 3 * limit(scene(), method=method)


def test_the_distributions_peak_where_their_parameters_say():
    modes = base.foggy_gradient(0.5 / 52.6 * base.GRADIENT_STRETCH), base.foggy_saturation(0.08)
    assert (*modes, base.foggy_intensity(0.56)) == pytest.approx((1, 1, 1), abs=0.01)


@pytest.mark.parametrize("method", STAGE)
def test_brightness_does_not_follow_a_hunting_exposure(method):
    given = hunting(foggy(scene()))
    assert jitter(apply("contrast", given, method=method)) < 0.3 * jitter(given)


def test_flicker_compensation_can_be_turned_off():
    given = hunting(foggy(scene()))
    assert jitter(apply("contrast", given, flicker_seconds=0)) > 3 * jitter(
        apply("contrast", given)
    )


def test_black_bars_stay_black():
    given = foggy(scene())
    given[:30] = 0
    assert max(each.y[:30].max() for each in apply("contrast", hunting(given, 5))) == 0


def test_he_is_one_curve_that_flattens_the_histogram():
    given = frame(foggy(scene()).mean(-1))
    (result,) = apply("contrast", [given], method="he")
    assert all(np.ptp(result.y[given.y == level]) == 0 for level in np.unique(given.y))
    assert np.quantile(result.y, [0.25, 0.5, 0.75]) == pytest.approx([64, 128, 191], abs=4)


def test_ahe_gives_dark_and_bright_halves_each_the_whole_range():
    given = scene().mean(-1) / 4
    given[:, 128:] += 180
    result = still("contrast", given, method="ahe")
    assert min(np.ptp(result[:, :96]), np.ptp(result[:, 160:])) > 230


def test_clahe_agrees_with_opencv():
    given = frame(foggy(scene()).mean(-1))
    (result,) = apply("contrast", [given], method="clahe", limit=2 / 255, blocks=2)
    assert np.abs(result.y - cv2.createCLAHE(3, (2, 2)).apply(given.y).astype(int)).mean() < 3


def test_noise_in_a_flat_sky_rises_most_with_ahe_and_least_with_variance():
    ahe, clahe, variance = (
        still("contrast", NOISY_SKY, method=method).std() for method in ("ahe", "clahe", "variance")
    )
    assert ahe > 50 > 2 * 6.2 > clahe > 3 * variance


def test_clahe_m_raises_saturation_where_clahe_keeps_it():
    given = foggy(scene(), 0.3, 150)
    modified, plain = (still("contrast", given, method=method) for method in ("clahe_m", "clahe"))
    assert saturation(modified).mean() > 1.5 * saturation(plain).mean()


def test_refitting_the_constants_raises_q(tmp_path):
    clear = scene(shape=(96, 128))
    for side, image in ("in", foggy(clear, 0.3)), ("truth", clear):
        (tmp_path / side).mkdir()
        cv2.imwrite(str(tmp_path / side / "a.png"), frame(image).bgr)
    output = CliRunner().invoke(refit_contrast.main, [str(tmp_path), "--trials", "15"]).output
    published, refitted = map(float, output.split()[-2:])
    assert refitted > published


def test_refitting_names_an_image_with_no_partner(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "alone.png").touch()
    result = CliRunner().invoke(refit_contrast.main, [str(tmp_path)])
    assert result.exit_code == 1
    assert "alone.png has no partner" in result.output
