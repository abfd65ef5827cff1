from typing import get_args

import numpy as np
import pytest

from vidfix.analysis import noise
from vidfix.analysis.noise import Estimator, noise_sigma


def noisy(image, sigma, low=0, high=255):
    grain = np.random.default_rng(0).normal(0, sigma, image.shape)
    return np.clip(np.rint(image + grain), low, high).astype(np.uint8)


def landscape():
    """Return a shaded sky over rough ground."""
    image = np.repeat(np.linspace(170, 110, 480)[:, None], 640, axis=1)
    image[200:] += np.random.default_rng(1).normal(0, 25, (280, 640))
    return image


@pytest.mark.parametrize("estimator", get_args(Estimator))
@pytest.mark.parametrize("sigma", [3, 10, 20])
def test_finds_the_noise_beside_texture(estimator, sigma):
    assert noise_sigma(noisy(landscape(), sigma), estimator) == pytest.approx(sigma, rel=0.08)


@pytest.mark.parametrize(
    ("estimator", "factor"),
    [("block", 105**0.5 / 4), ("row", (35 / 18) ** 0.5), ("two_box", 15 / 4), ("haar", 1)],
)
def test_masks_have_the_published_gains(estimator, factor):
    _, mask = noise.PATCH_AND_MASK[estimator]
    assert 1 / np.linalg.norm(mask) == pytest.approx(factor)


@pytest.mark.parametrize("estimator", ["block", "row"])
def test_row_masks_cancel_cubics(estimator):
    _, mask = noise.PATCH_AND_MASK[estimator]
    x = np.arange(20, dtype=np.float32)
    cubic = (x**3 / 50 - x**2 + 3 * x).reshape(1, 1, -1)
    assert noise.deviations_through(mask, cubic)[0] < 1e-3


@pytest.mark.parametrize("bar", [0, 16, 128])
def test_bars_do_not_read_as_no_noise(bar):
    plane = noisy(landscape(), 10)
    plane[:100] = bar
    assert noise_sigma(plane) == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("white", [235, 255])
def test_a_clipped_sky_does_not_read_as_less_noise(white):
    image = landscape()
    image[:100] = white + 5
    assert noise_sigma(noisy(image, 10, high=white)) == pytest.approx(10, rel=0.08)


@pytest.mark.parametrize("estimator", get_args(Estimator))
@pytest.mark.parametrize("shape", [(1, 1), (1, 90), (90, 1), (60, 60)])
def test_a_flat_plane_has_none(estimator, shape):
    assert noise_sigma(np.full(shape, 90, np.uint8), estimator) < 1e-3


@pytest.mark.parametrize("seed", range(5))
def test_the_flattest_unclipped_patches_are_chosen_in_order(seed):
    random = np.random.default_rng(seed)
    sigmas = random.uniform(2, 6, (8, 8, 1, 1))
    means = np.where(random.random(sigmas.shape) < 0.3, 254, 128)
    patches = random.normal(means, sigmas, (8, 8, 48, 48)).clip(0, 255).astype(np.uint8)
    rows = patches[:, :, ::2]
    is_clipped = np.isin(rows, (0, 255)).mean(axis=(2, 3)) > noise.MAX_CLIPPED_SHARE
    order = np.argsort(np.where(is_clipped, np.inf, rows.var(axis=(2, 3))), None)[:5]
    plane = patches.swapaxes(1, 2).reshape(384, 384)
    assert np.array_equal(noise.flattest(plane), 48 * np.column_stack(np.divmod(order, 8)))
