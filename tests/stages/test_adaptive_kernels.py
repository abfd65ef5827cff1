"""The pixel loops of the adaptive weather remover, against plain numpy."""

import cv2
import numpy as np
import pytest

from vidfix.stages.derain.adaptive import survey
from vidfix.stages.derain.adaptive.cells import Grid
from vidfix.stages.derain.adaptive.pixels import clean_chroma, clean_luma
from vidfix.stages.derain.adaptive.plan import Plan

SHAPE = (36, 70)


def five_planes(shape=SHAPE):
    planes = np.random.default_rng(0).normal(128, 25, (5, *shape)).clip(0, 255).astype(np.uint8)
    planes.flags.writeable = False
    return tuple(planes)


def excess(level, over):
    return np.maximum(level - over, 0)


def mixed(start, end, weight):
    return start + ((end - start) * weight + 64 >> 7)


def random_flip(grid):
    return grid.spread(np.random.default_rng(1).integers(0, 2, grid.shape, np.uint8), 255)


@pytest.mark.parametrize(("side", "cell"), [(1, 2), (240, 2), (480, 4), (1080, 8), (2160, 16)])
def test_values_spread_over_their_cells(side, cell):
    grid = Grid((side, side + 1))
    values = np.random.default_rng(0).integers(0, 128, grid.shape).astype(np.float32)
    assert grid.cell == cell
    assert np.array_equal(grid.spread(values, 2), 2 * values.repeat(cell, axis=1))


@pytest.mark.parametrize("shape", [SHAPE, (400, 404)])
def test_changes_are_means_over_cells(shape):
    five, grid = five_planes(shape), Grid(shape)
    flip = random_flip(grid)
    a, b, c, d, e = (np.int32(plane ^ flip.repeat(grid.cell, axis=0)) for plane in five)
    past, future, ranked = np.minimum(a, b), np.minimum(d, e), np.sort([a, b, d, e], axis=0)
    expected = [
        excess(future, past),
        excess(past, future),
        excess(c, ranked[2]),
        excess(ranked[0], c),
        excess(b, np.maximum(a, c)),
        excess(d, np.maximum(c, e)),
    ]
    for found, pixels in zip(grid.changes(five, flip), expected, strict=True):
        means = pixels.reshape(grid.shape[0], grid.cell, -1, grid.cell).mean(axis=(1, 3))
        assert np.array_equal(found, means)


def test_luma_is_cleaned_as_planned():
    five, grid, random = five_planes(), Grid(SHAPE), np.random.default_rng(2)
    flip = random_flip(grid)
    whole = random.integers(0, 129, (6, *grid.shape))
    scales = np.array([2, 128, 4, 512, 128, 128])[:, None, None]
    result = clean_luma(five, flip, Plan(*np.float32(whole / scales)), grid)

    reach, wariness, threshold, gain, least, most = whole.repeat(2, axis=1).repeat(2, axis=2)
    flip = flip.repeat(2, axis=0)
    a, b, _, d, e = (np.int32(plane ^ flip) for plane in five)
    offsets = np.array([a, b, d, e]) - (anchor := np.sort([a, b, d, e], axis=0)[1])
    pulls = np.sign(offsets) * np.minimum(abs(offsets), excess(reach, abs(offsets)))
    background = mixed(anchor + (pulls.sum(axis=0) + 2 >> 2), np.maximum(b, d), wariness) ^ flip
    taps = np.array([1.0, 2, 1])
    over = np.float64(five[2] - background)
    over = cv2.sepFilter2D(over, -1, taps, taps, borderType=cv2.BORDER_REPLICATE).astype(int)
    margin = ((np.where(flip, -over, over) >> 2) - threshold + 8).clip(0, 255)
    weight = np.minimum(np.maximum(margin * gain >> 4, least), most)
    assert np.array_equal(result, mixed(np.int32(five[2]), background, weight))


def test_chroma_goes_to_its_median_where_luma_was_removed():
    five = five_planes()
    removed = np.random.default_rng(3).integers(0, 12, SHAPE, np.uint8)
    median = np.median(five, axis=0).astype(int)
    expected = mixed(np.int32(five[2]), median, np.minimum(removed, 8) * 16)
    assert np.array_equal(clean_chroma(five, removed), expected)


def test_specks_are_averaged_over_tiles():
    picture, one, other = (plane.copy() for plane in five_planes((48, 60))[:3])
    high, low = np.maximum(one, other), np.minimum(one, other)
    ceiling, floor = high + 1, low - 1
    found = survey._tile_means(picture, high, low, ceiling, floor, 3)

    picture, high, low, ceiling, floor = np.int32([picture, high, low, ceiling, floor])
    margin = survey.FAINTEST + high - low + (ceiling - floor) * 3 // 8
    bright, dark = excess(picture, ceiling + margin), excess(floor - margin, picture)
    terms = np.array([bright, dark, picture, bright * (picture - high), bright * (256 - high)])
    assert np.array_equal(found, terms.reshape(5, 12, 4, 15, 4).mean(axis=(2, 4)))
