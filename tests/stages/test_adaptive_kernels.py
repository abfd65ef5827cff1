"""The pixel loops of the adaptive weather remover, against plain numpy."""

import cv2
import numpy as np
import pytest

from vidfix.stages.derain.adaptive import features, mix
from vidfix.stages.derain.adaptive.background import Background
from vidfix.stages.derain.adaptive.features import CELL, ZERO

SHAPE = (37, 70)
SCALES = features.SCALES.values()


def random_planes(count, shape=SHAPE):
    planes = np.random.default_rng(0).normal(128, 25, (count, *shape)).clip(0, 255).astype(np.uint8)
    planes.flags.writeable = False
    return tuple(planes)


def random_plan(scale, seed=1, spread=128):
    random, grid = np.random.default_rng(seed), features.cell_grid(np.empty(SHAPE), scale)
    cells = random.integers(0, mix.WHOLE + 1, (mix.CELL_MAPS, *grid))
    cells[mix.SHARES : mix.MOST] = ZERO + random.integers(-spread, spread, (mix.GAINS, *grid))
    pixels = ZERO + random.integers(
        -spread, spread, (mix.PIXEL_MAPS, CELL * grid[0], CELL * grid[1])
    )
    pixels[mix.CAUTION] = random.integers(0, mix.BIAS_UNITS + 1, pixels[mix.CAUTION].shape)
    pixels[mix.DARKENING :] = random.integers(0, 60, pixels[mix.DARKENING :].shape)
    return mix.Plan(np.uint8(cells), np.uint8(pixels), 25)


def shifted(plane, down, right):
    rows, columns = (np.arange(side) for side in plane.shape)
    return plane.take(rows + down, 0, mode="clip").take(columns + right, 1, mode="clip")


def around(plane, reach):
    steps = (0, -reach), (0, reach), (-reach, 0), (reach, 0)
    return np.sort([shifted(plane, *step) for step in steps], axis=0)


def enlarged(maps, factor, row_factor):
    """Tripled and doubled across, then interpolated down."""
    odd = 3 if factor % 3 == 0 else 1
    maps = np.int64(np.rint([cv2.resize(np.float64(m), None, fx=odd, fy=1) for m in maps]))
    for _ in range((factor // odd).bit_length() - 1):
        halves = ([3 * m + shifted(m, 0, step) + 2 >> 2 for m in maps] for step in (-1, 1))
        maps = np.stack(list(halves), -1).reshape(*maps.shape[:2], -1)
    places = np.floor(32 * ((np.arange(row_factor * maps.shape[1]) + 0.5) / row_factor - 0.5)) / 32
    tall = np.apply_along_axis(lambda down: np.interp(places, range(len(down)), down), 1, maps)
    return np.int64(tall + 0.5).repeat(factor // row_factor, 1)[:, : SHAPE[0], : SHAPE[1]]


def brightest_nearby(plane, reach):
    return np.maximum(around(plane, reach)[-1], plane)


def median(*planes):
    return np.median(planes, axis=0).astype(int)


def excess(level, over):
    return np.maximum(level - over, 0)


def mixed(start, end, share):
    return start + ((end - start) * share + 64 >> 7)


def plain_candidates(planes, scale):
    a, b, c, d, e, background = np.int64(planes)
    beside = (shifted(c, 0, -scale - 1) + shifted(c, 0, scale + 1) + 1) // 2
    ranked = np.sort([a, b, d, e], axis=0)
    named = {
        mix.BESIDE: beside,
        mix.CAPPED: np.min([c, *(brightest_nearby(x, scale + 1) for x in (b, d))], axis=0),
        mix.SECOND_DARKEST: ranked[1],
        mix.MEDIAN: median(b, c, d),
        mix.BACKGROUND: background,
    }
    return np.array([named[index] for index in range(mix.CANDIDATES)])


@pytest.mark.parametrize("scale", SCALES)
def test_training_sees_the_candidates_that_are_mixed(scale):
    planes, rows = random_planes(6), np.arange(0, SHAPE[0], 3)
    expected = plain_candidates(planes, scale).transpose(1, 0, 2)
    assert np.array_equal(mix.candidates(planes, scale, rows), expected[rows])


@pytest.mark.parametrize("scale", SCALES)
def test_luma_is_mixed_as_planned(scale):
    planes, plan = random_planes(6), random_plan(scale, spread=12)
    offered, given = plain_candidates(planes, scale), np.int64(planes[2])
    cells, pixels = enlarged(plan.cells, CELL * scale, CELL), enlarged(plan.pixels, scale, scale)
    blend, way = offered[0], 128 + 16 * (pixels[mix.BIAS] - ZERO)
    for candidate, share in zip(offered[1:], cells[: mix.SHARES], strict=True):
        blend = mixed(blend, candidate, share)
    references = blend, *offered[list(mix.CLUES)]
    for reference, gain in zip(references, cells[mix.SHARES : mix.MOST], strict=True):
        way += (gain - ZERO) * (given - reference).clip(-32, 32)
    ways = way, way - 16 * pixels[mix.CAUTION]
    keen, wary = (mixed(given, blend, (each >> 1).clip(0, cells[mix.MOST])) for each in ways)
    expected = np.minimum(wary, np.maximum(keen, given - plan.leeway))
    expected = expected.clip(given - pixels[mix.DARKENING], given + plan.leeway)
    expected = np.maximum(expected, np.minimum(given, planes[5]) - pixels[mix.UNDERSHOOT])
    assert np.array_equal(mix.clean_luma(planes, plan, scale), expected)


@pytest.mark.parametrize("seed", range(4))
def test_no_plan_can_invent_a_pixel(seed):
    """Where every frame shows one level, it stays. Elsewhere, the result is among real levels."""
    planes = np.array(random_planes(6))
    planes[:, :, 40:] = 77
    planes.flags.writeable = False
    result = mix.clean_luma(tuple(planes), random_plan(1, seed), 1)
    real = [*planes, *(x for i in (1, 2, 3) for x in around(planes[i], 2))]
    assert np.all((np.min(real, axis=0) <= result) & (result <= np.max(real, axis=0)))
    assert np.all(result[:, 44:] == 77)
    assert np.mean(result != planes[2]) > 0.2


@pytest.mark.parametrize("scale", SCALES)
def test_no_edge_of_a_cell_shows(scale):
    """A chessboard of cells that are cleaned and cells that are not comes out as soft waves."""
    planes = tuple(np.full(SHAPE, level, np.uint8) for level in (0, 0, 128, 0, 0, 0))
    plan = random_plan(scale, spread=1)
    plan.cells[mix.MOST] = mix.WHOLE * (np.indices(plan.cells.shape[1:]).sum(0) % 2)
    plan.cells[mix.SHARES - 1], plan.pixels[:] = mix.WHOLE, 255
    plan.pixels[mix.CAUTION] = 0
    result = np.int64(mix.clean_luma(planes, plan, scale))
    assert np.ptp(result) > 100
    assert max(np.abs(np.diff(result, axis=axis)).max() for axis in (0, 1)) <= 128 / CELL


def test_chroma_goes_to_its_median_where_luma_was_removed():
    five = random_planes(5)
    removed = np.random.default_rng(3).integers(0, 12, SHAPE, np.uint8)
    own, near = np.int64(five[2]), around(five[2], 4)
    wanted = median(*five).clip(np.minimum(own, near[0]), np.maximum(own, near[-1]))
    expected = mixed(own, wanted, np.minimum(removed, 8) * 16)
    assert np.array_equal(mix.clean_chroma(five, removed, 1), expected)


@pytest.mark.parametrize("scale", SCALES)
def test_the_network_is_shown_differences_and_grain(scale):
    planes = random_planes(6)
    rows, columns = grid = features.cell_grid(planes[2], scale)
    scene = features.Scene(planes[:5], np.full((2, 3, *grid), 128, np.uint8), (2, 2), 10, scale)
    seen = features.gather(scene, Background(planes[5], planes[5], 1))
    assert np.all(seen.cells[rows:] == ZERO) and np.all(seen.cells[:, columns:] == ZERO)
    cells = np.int64(seen.cells[:rows, :columns]) - ZERO

    a, b, c, d, e, background = reduced = np.int64(seen.reduced)
    whole = np.s_[: SHAPE[0] // scale, : SHAPE[1] // scale]
    area = cv2.resize(
        planes[2][: SHAPE[0] // scale * scale, : SHAPE[1] // scale * scale],
        c[whole].shape[::-1],
        interpolation=cv2.INTER_AREA,
    )
    assert c[whole] == pytest.approx(area, abs=1)
    capped = np.min([c, brightest_nearby(b, 1), brightest_nearby(d, 1)], axis=0)
    means = [(shifted(c, *step) + shifted(c, *-step) + 1) // 2 for step in 2 * np.eye(2, dtype=int)]
    travelling = features.travelling_parts(seen.reduced)
    references = np.sort([a, b, d, e], axis=0)[1], capped, np.min(means, axis=0), travelling
    differences = np.array([*(reduced[:5] - background), *(c - references)])
    sizes = np.min(
        [4 * abs(differences), abs(differences) + 24, abs(differences) // 4 + 64], axis=0
    )
    shown = cells[..., : -features.CELL_VALUES].reshape(rows, columns, -1, CELL, CELL)
    shown = shown.transpose(2, 0, 3, 1, 4).reshape(differences.shape)
    assert np.array_equal(shown[..., 2:-2], (np.sign(differences) * sizes)[..., 2:-2])

    _, b, c, d, _, background = np.int64(planes).take(
        np.arange(CELL * rows) * scale, 1, mode="clip"
    )
    left, own, right = (shifted(excess(c, background), 0, step) for step in range(3))
    terms = [
        excess(c, np.maximum(b, d)),
        excess(np.minimum(b, d), c),
        excess(background, c),
        excess(c, shifted(c, 0, 1)),
        excess(own, (left + right + 1) // 2),
        excess((left + right + 1) // 2, own),
    ]
    inner = np.array(terms)[..., : (columns - 1) * CELL * scale]
    grain = inner.reshape(features.GRAINS, rows, CELL, columns - 1, -1).mean((2, 4))
    shown = cells[:, :-1, -features.CELL_VALUES :][..., : features.GRAINS].transpose(2, 0, 1)
    assert shown == pytest.approx(np.minimum(features.GRAIN_GAIN * np.sqrt(grain), 127), abs=1)


@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_lamp_travels_with_its_car_and_a_flake_does_not(step):
    *five, ground = np.full((6, 60, 120), 90, np.uint8)
    for index, picture in enumerate(five):
        x = 20 + step * index
        picture[20:40, x : x + 60], picture[28:31, x + 5 : x + 8] = 30, 220
    lamp, flake = five[2] == 220, np.s_[28:31, 60:63]
    five[2][flake] = 220
    travelling = features.travelling_parts((*five, ground))
    assert np.all(travelling[lamp] == 220) and np.all(travelling[flake] == 90)
