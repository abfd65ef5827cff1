import gc
import weakref
from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.helpers import apply, grey_frame, psnr
from vidfix.analysis import motion
from vidfix.analysis.motion import estimate
from vidfix.analysis.motion.warp import PHASES, WEIGHT_BITS, WEIGHTS, warp

INSIDE = np.s_[24:-24, 24:-24]


def texture(shape=(192, 256), seed=0):
    noise = np.random.default_rng(seed).normal(size=shape).astype(np.float32)
    layers = (cv2.GaussianBlur(noise, (0, 0), sigma) * sigma for sigma in (1.5, 4, 12))
    return 120 + 45 * sum(layers)


def moved(image, right, down, zoom=1.0):
    matrix = cv2.getRotationMatrix2D((image.shape[1] / 2, image.shape[0] / 2), 0, zoom)
    matrix[:, 2] += right, down
    size = image.shape[::-1]
    return cv2.warpAffine(image, matrix, size, None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)


def frames(*images):
    return [replace(grey_frame(image, i), index=i) for i, image in enumerate(images)]


def plain_warp(plane, vectors, block, whole_pixels):
    y, x = np.indices(plane.shape)
    right, down = np.moveaxis(vectors[y // block[0], x // block[1]], -1, 0)

    def at(rows, columns):
        return plane[rows.clip(0, len(plane) - 1), columns.clip(0, plane.shape[1] - 1)].astype(int)

    if whole_pixels:
        return at(y + np.rint(down).astype(int), x + np.rint(right).astype(int))

    def filtered(taps, phase):
        weights = WEIGHTS.view(np.int8)[phase, ::8]
        total = sum(tap * weights[..., i] for i, tap in enumerate(taps))
        return (total + 2 ** (WEIGHT_BITS - 1) >> WEIGHT_BITS).clip(0, 255)

    (dx, px), (dy, py) = (np.divmod(np.rint(v * PHASES).astype(int), PHASES) for v in (right, down))
    taps = range(-1, 3)
    return filtered([filtered([at(y + dy + r, x + dx + c) for c in taps], px) for r in taps], py)


@pytest.mark.parametrize("whole_pixels", [False, True])
@pytest.mark.parametrize(
    ("shape", "block"),
    [((1, 1), (8, 8)), ((9, 5), (4, 4)), ((37, 61), (8, 4)), ((150, 99), (16, 16))],
)
def test_warp_matches_its_numpy_version(shape, block, whole_pixels):
    random = np.random.default_rng(0)
    plane = random.integers(0, 256, shape, np.uint8)
    vectors = random.normal(0, 9, (-(-shape[0] // block[0]), -(-shape[1] // block[1]), 2))
    result = warp(plane, vectors, block, whole_pixels=whole_pixels)
    assert np.array_equal(result, plain_warp(plane, vectors, block, whole_pixels))


def test_gradient_sums_match_their_numpy_version():
    ours, theirs = (frame.y.copy() for frame in frames(texture((24, 32)), texture((24, 32), 1)))
    (ay, ax), (by, bx) = np.gradient(ours.astype(float)), np.gradient(theirs.astype(float))
    gx, gy, e = (ax + bx) / 2, (ay + by) / 2, ours.astype(float) - theirs
    allowed = 200 + 4 * (gx**2 + gy**2)
    weight = (allowed / (allowed + e**2 + 4 * (ax - bx) ** 2 + 4 * (ay - by) ** 2)) ** 2
    terms = np.dstack([gx * gx, gx * gy, gy * gy, gx * e, gy * e])
    terms *= np.pad(weight[1:-1, 1:-1], 1)[..., None]
    expected = terms.reshape(3, 8, 4, 8, 5).sum(axis=(1, 3))
    assert estimate.gradient_sums(ours, theirs, 200.0, 4.0, 1) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("find", [motion.between, motion.of_background])
@pytest.mark.parametrize("shift", [(0.4, -0.3), (5.25, 2.5), (-14, 9)])
@pytest.mark.parametrize("shape", [(192, 256), (1001, 1281)])
def test_a_shift_is_found_to_a_small_fraction_of_a_block(find, shift, shape):
    image = texture(shape)
    ours, theirs = frames(image, moved(image, *shift))
    found = find(ours, theirs)
    assert np.median(found.vectors, axis=(0, 1)) == pytest.approx(shift, abs=found.block / 200)
    assert psnr(found.align(theirs.y)[INSIDE], ours.y[INSIDE]) > 35


@pytest.mark.parametrize("step", [(1, 1), (1, 2), (2, 2)])
def test_chroma_is_aligned_at_its_own_size(step):
    image = texture((191, 255))
    ours, theirs = frames(image, moved(image, 6, -4))
    aligned = motion.between(ours, theirs).align(theirs.y[:: step[0], :: step[1]])
    assert psnr(aligned[INSIDE], ours.y[:: step[0], :: step[1]][INSIDE]) > 40


def test_an_object_gets_its_own_vector():
    before, after, thing = texture(), texture(), texture((64, 64), 1)
    before[64:128, 64:128], after[64:128, 69:133] = thing, thing
    vectors = motion.between(*frames(before, after)).vectors
    assert vectors[12, 12] == pytest.approx((5, 0), abs=0.2)
    assert vectors[3, 26] == pytest.approx((0, 0), abs=0.1)


def test_motions_reverse_and_chain():
    image = texture()
    first, second, third = frames(image, moved(image, 3, 1), moved(image, 4, 5))
    step = motion.between(first, second)
    assert step.reversed().vectors[12, 16] == pytest.approx((-3, -1), abs=0.1)
    both = step.then(motion.between(second, third))
    assert both.vectors[12, 16] == pytest.approx((4, 5), abs=0.1)


@pytest.mark.parametrize("fault", [{"snow": 1}, {"rain": 1}, {"noise": 10}])
def test_weather_and_noise_do_not_move_a_fixed_camera(fault):
    ours, theirs = apply("simulate", frames(texture(), texture()), **fault)
    assert motion.camera_is_fixed(ours, theirs)
    assert np.median(np.abs(motion.of_background(ours, theirs).vectors)) < 0.1


@pytest.mark.parametrize("move", [(0.3, 0), (0, 3), (25, 0), (0, 0, 1.01)])
def test_sway_pan_and_zoom_are_no_fixed_camera(move):
    assert not motion.camera_is_fixed(*frames(texture(), moved(texture(), *move)))


def test_motion_is_estimated_once_and_holds_no_frame(monkeypatch):
    ours, theirs = frames(texture(), moved(texture(), 2, 0))
    first = motion.of_background(ours, theirs).vectors
    monkeypatch.setattr(estimate, "warp", None)
    assert np.array_equal(motion.of_background(ours.with_planes(ours.y), theirs).vectors, first)
    assert motion.between(ours, theirs).vectors.shape == first.shape
    watched = weakref.ref(theirs)
    del theirs
    gc.collect()
    assert watched() is None


def test_samples_are_those_of_the_aligned_image():
    random = np.random.default_rng(0)
    image = random.integers(0, 256, (45, 70), np.uint8)
    moved = motion.Motion(random.normal(0, 9, (6, 9, 2)).astype(np.float32), 16, (90, 140))
    expected = moved.align(image, whole_pixels=True)[::8, ::8]
    assert np.array_equal(moved.sampled(image, 8), expected)
