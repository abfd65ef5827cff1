import numpy as np
import pytest

from tests.helpers import apply, luma
from tests.stages.lighting import frame, hunting, jitter, scene

STREET = scene() * 0.7


def test_a_hunting_exposure_is_steadied():
    given = hunting(STREET)
    assert jitter(apply("deflicker", given)) < 0.1 * jitter(given)


def test_upright_video_between_black_bars_is_steadied():
    image = np.zeros_like(STREET)
    image[:, 96:160] = STREET[:, 96:160]
    given = hunting(image)
    assert jitter(apply("deflicker", given)) < 0.1 * jitter(given)


def test_a_lasting_change_of_light_comes_through():
    given = [frame(STREET)] * 5 + [frame(STREET * 1.15)] * 6
    result = apply("deflicker", given, flicker_seconds=0.2)
    assert result[5].y.mean() == pytest.approx(given[0].y.mean(), rel=0.04)
    assert np.array_equal(result[-1].y, given[-1].y)


def test_a_white_lorry_does_not_dim_the_street():
    given = []
    for front in range(0, 256, 8):
        image = STREET.copy()
        image[100:, :front] = 240
        given.append(frame(image))
    assert np.array_equal(luma(apply("deflicker", given)), luma(given))


def test_a_burnt_out_sky_stays_white():
    image = STREET.copy()
    image[:50] = 400
    assert luma(apply("deflicker", hunting(image, 12)))[:, :50].min() == 255
