import cv2
import numpy as np
import pytest

from tests.helpers import apply, grey_frame, luma
from vidfix.frame import Frame
from vidfix.stages.destripe import fit
from vidfix.stages.destripe.search import find_waves
from vidfix.stages.destripe.waves import Waves

SHAPE = 150, 212
Y, X = np.indices(SHAPE)


def scene():
    """Return hills with a horizon and a post, whose straight edges streak the spectrum."""
    random = np.random.default_rng(0)
    image = 120 + 250 * cv2.GaussianBlur(random.normal(size=SHAPE), (0, 0), 6)
    image += random.normal(0, 2, SHAPE)
    image[:50] += 40
    image[:, 90:94] -= 50
    return np.rint(image)


def wave(down, across, phase=0.0):
    return np.cos(2 * np.pi * (down * Y + across * X) + phase)


def error(result, truth):
    return np.sqrt(np.mean((np.float32(result) - truth) ** 2))


def destriped(image, **settings):
    return apply("destripe", [grey_frame(image)], **settings)[0]


def test_waves_are_drawn_and_fitted_as_cosines():
    waves = Waves(np.array([[0.113, -0.21], [0.5, 0]]), SHAPE)
    amplitudes = np.array([7 * np.exp(0.9j), 3], np.complex64)
    image = np.float32(7 * wave(0.113, -0.21, 0.9) + 3 * wave(0.5, 0))
    assert waves.draw(amplitudes) == pytest.approx(image, abs=1e-3)
    assert waves.fit(image) == pytest.approx(amplitudes, abs=1e-2)


def test_a_frequency_is_found_far_below_one_bin():
    (found,) = find_waves(np.float32(scene() + 10 * wave(-0.1234, 0.2071)), 0.5).frequencies
    assert found * SHAPE == pytest.approx(np.multiply([-0.1234, 0.2071], SHAPE), abs=0.02)


@pytest.mark.parametrize(
    "frequency", [(0.131, 0.073), (0.17, 0), (0, 0.093), (0.5, 0), (0, 0.5), (0.5, 0.5)]
)
def test_removes_a_wave(frequency):
    result = destriped(scene() + 20 * wave(*frequency))
    # A wave that runs along the horizon or the post takes a little of them with it.
    allowed = 3 if 0 in frequency else 1
    assert error(result.y, scene()) < allowed
    assert result.measurements["stripe_amplitude"] == pytest.approx(20, abs=allowed)


def test_removes_several_rolling_waves_with_few_searches(monkeypatch):
    searches = []
    monkeypatch.setattr(fit, "find_waves", lambda *given: searches.append(1) or find_waves(*given))
    frames = [
        grey_frame(scene() + 15 * wave(0.11, 0.02, k) + (4 + k) * wave(-0.07, 0.31, -2 * k), k)
        for k in range(8)
    ]
    result = luma(apply("destripe", frames, search_seconds=0.2))
    assert max(error(each, scene()) for each in result) < 1
    assert len(searches) == 2 * 3


def test_removes_a_wave_that_fades_and_bends_across_the_frame():
    stripes = (10 + X / 15) * wave(0.13, 0.06, (Y / 150) ** 2)
    assert error(destriped(scene() + stripes).y, scene()) < 1.5


def test_restores_what_strong_stripes_clipped():
    truth = np.dstack([scene() - 50, scene(), scene() + 30]).clip(0, 255)
    striped = np.uint8(np.clip(truth + 110 * wave(0.16, 0.11)[..., None], 0, 255))
    assert error(apply("destripe", [Frame.from_bgr(striped)])[0].bgr, truth) < 4


def test_removes_stripes_from_chroma():
    frame = grey_frame(scene())
    rippled = np.uint8(128.5 + 12 * wave(0.1, 0.2)[:75, :106])
    (result,) = apply("destripe", [frame.with_planes(frame.y, rippled)])
    assert error(result.u, 128) < 1
    assert np.array_equal(result.y, frame.y)


@pytest.mark.parametrize("method", ["fit", "contour"])
def test_a_clean_image_is_untouched(method):
    assert np.array_equal(destriped(scene(), method=method).y, scene())


def test_a_fence_is_not_interference():
    image = np.rint(scene() + 30 * wave(0, 0.125) * (Y > 85))
    assert np.array_equal(destriped(image).y, image)


def test_contour_zeroes_a_peak_and_spares_the_centre():
    slow = 15 * wave(4 / 150, 0)
    result = destriped(scene() + slow + 30 * wave(30 / 150, 40 / 212), method="contour")
    assert error(result.y, scene() + slow) < 1
