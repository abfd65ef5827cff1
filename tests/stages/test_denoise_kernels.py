"""Tests the denoisers' kernels against plain numpy."""

import itertools

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn
from scipy.ndimage import uniform_filter

from vidfix.stages.denoise import average, cells, shrink
from vidfix.stages.denoise.sigma import sigma_filter


def speckled(shape, seed=0, sigma=40):
    plane = np.random.default_rng(seed).normal(128, sigma, shape).clip(0, 255).astype(np.uint8)
    plane.flags.writeable = False
    return plane


def cell_means(values, side=4):
    padded = np.pad(values, [(0, -length % side) for length in values.shape], "edge")
    return padded.reshape(len(padded) // side, side, -1, side).mean(axis=(1, 3))


@pytest.mark.parametrize(("side", "reach"), [(3, 10), (5, 40), (15, 255)])
@pytest.mark.parametrize("shape", [(2, 3), (33, 71)])
def test_sigma_filter(side, reach, shape):
    plane = speckled(shape, sigma=90)
    windows = sliding_window_view(np.pad(plane, side // 2, "edge"), (side, side)).astype(int)
    similar = np.abs(windows - plane[..., None, None]) <= reach
    expected = np.floor(windows.mean(axis=(2, 3), where=similar) + 0.5)
    assert np.array_equal(sigma_filter(plane, side, reach), expected)


def shrunk(plane, sigmas, caution=1.0):
    """Return what `shrink` should give for white noise, computed in floats."""
    padded = np.pad(plane.astype(float), [(2, 2 + side % 2) for side in plane.shape], "symmetric")
    excess = np.zeros_like(padded)
    if len(sigmas) > 1:
        half = np.floor(cell_means(plane, 2) + 0.5)
        noise = half - shrunk(half, sigmas[1:] / 2, shrink.COARSE_CAUTION)
        excess = np.pad(noise.repeat(2, 0).repeat(2, 1), 2, "symmetric")
    limit = shrink.THRESHOLD * caution * sigmas[0]
    removed = np.zeros_like(padded)
    for y, x in itertools.product(*(range(0, side - 3, 2) for side in padded.shape)):
        block = np.s_[y : y + 4, x : x + 4]
        terms = dctn(padded[block], norm="ortho")
        room = np.maximum(2 * limit - np.abs(terms), 0)
        terms = terms.clip(-room, room)
        terms[0, 0] = 4 * excess[block].mean()
        removed[block] += idctn(terms, norm="ortho") / 4
    return np.rint(padded - removed)[2:, 2:][: len(plane), : plane.shape[1]].clip(0, 255)


@pytest.mark.parametrize("shape", [(24, 88), (8, 70), (9, 71)])
@pytest.mark.parametrize("octaves", [[8], [20, 20], [60, 60, 60]])
def test_shrink(octaves, shape):
    plane, octaves = speckled(shape, sigma=1.5 * octaves[0]), np.array(octaves, float)
    result = shrink.shrink(plane, octaves, np.ones(cells.grid(plane), np.float32))
    error = np.abs(result - shrunk(plane, octaves))
    assert error.max() <= 2
    assert error.mean() < 0.25


@pytest.mark.parametrize("shape", [(3, 3), (8, 70), (9, 71)])
def test_scales_are_halved_and_padded(shape):
    plane = speckled(shape)
    assert np.array_equal(shrink.halve_scale(plane), np.floor(cell_means(plane, 2) + 0.5))
    margins = [(2, 2 + side % 2) for side in shape]
    assert np.array_equal(shrink.pad_scale(plane), np.pad(plane, margins, "symmetric"))


def test_shrink_follows_the_share_in_each_cell():
    plane, share = speckled((32, 64), sigma=10), np.ones((8, 16), np.float32)
    share[:, 8:] = 1e-6
    result = shrink.shrink(plane, np.array([10.0]), share)
    assert result[:, :28].std() < 5
    assert np.array_equal(result[:, 36:], plane[:, 36:])


@pytest.mark.parametrize("shape", [(1, 1), (21, 70)])
def test_differences_and_blend(shape):
    one, other = speckled(shape), speckled(shape, 1)
    difference = one.astype(float) - other
    means, squares = cells.differences(one, other)
    assert means == pytest.approx(cell_means(difference))
    assert squares == pytest.approx(cell_means(difference**2))

    weights = np.random.default_rng(2).integers(0, 129, means.shape).astype(np.float32) / 128
    spread = weights.repeat(4, 0).repeat(4, 1)[: shape[0], : shape[1]]
    expected = np.floor(other + difference * spread + 0.5)
    assert np.array_equal(cells.blend(other, one, weights), expected)


def test_roughness():
    plane = speckled((40, 72), sigma=10)
    diagonal = np.abs(np.diff(np.diff(plane.astype(float), axis=1), axis=0))[::2] / 2
    expected = cell_means(diagonal.repeat(2, 0)) * (np.pi / 2) ** 0.5
    assert cells.roughness(plane) == pytest.approx(expected, rel=1e-5)
    assert expected.mean() == pytest.approx(10, rel=0.05)


def test_kalman_gains():
    random = np.random.default_rng(0)
    squares, fresh, held = random.uniform(0.1, 3, (3, 9, 40)).astype(np.float32)
    means = random.normal(0, 1, (9, 40)).astype(np.float32)
    least = random.uniform(0, 0.4, (9, 40)).astype(np.float32)
    wide_squares, wide_means = (
        uniform_filter(each, 3, mode="nearest") for each in (squares, means)
    )
    signs = (
        (wide_squares, average.WIDE_ENERGY),
        (squares, average.CELL_ENERGY),
        (16 * means**2, average.CELL_SHIFT),
        (9 * wide_means**2, average.WIDE_SHIFT),
    )
    excesses = [(seen - (fresh + held) * chance) * weight for seen, (chance, weight) in signs]
    doubt = held + np.max(excesses, axis=0).clip(0)
    expected = np.maximum(doubt / (doubt + fresh), least.clip(0.2))
    share, per_noise = held.copy(), np.array([1, 16, 9], np.float32)
    gains = average.kalman_gains(squares, means, per_noise, least, np.float32(0.2), fresh, share)
    assert gains == pytest.approx(expected, rel=1e-4)
    assert share == pytest.approx((1 - expected) ** 2 * held + expected**2 * fresh, rel=1e-4)
