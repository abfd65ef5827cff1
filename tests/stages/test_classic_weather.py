import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import ValidationError

from tests.helpers import apply, grey_frame, luma, psnr
from vidfix.analysis.components import Components
from vidfix.frame import Frame
from vidfix.stages.derain.classic import filling
from vidfix.stages.derain.classic.median import median
from vidfix.stages.derain.classic.rules import RainRules

REFERENCE = (720, 1280)
SMALL = (120, 160)
LEVEL = 90  # of the background
RISE = 50  # levels


def patch(y, x, height, width):
    return np.s_[y : y + height, x : x + width]


STREAKS = [patch(10 + 7 * n, 10 + 14 * n, 30, 2) for n in range(8)]


def flashes(places, shape=SMALL, during=(2,), count=5, background=LEVEL):
    """Return a still clip in which some places are brighter during some frames."""
    images = np.zeros((count, *shape)) + background
    for index in during:
        for place in places:
            images[index][place] += RISE
    return [grey_frame(image, index) for index, image in enumerate(images)]


def marked(frames, method, stage="derain", index=2, **parameters):
    return apply(stage, frames, method=method, show="mask", **parameters)[index].y > 127


def textured(count, shape=(180, 320)):
    texture = cv2.GaussianBlur(np.random.default_rng(0).normal(100, 120, shape), (0, 0), 3)
    return [grey_frame(texture, index) for index in range(count)]


@pytest.mark.parametrize(
    ("height", "width", "rain", "snow"),
    [
        (2, 2, True, True),  # small groups always pass
        (12, 2, True, True),
        (2, 12, True, True),  # the tilt of a medium group is not tested
        (6, 6, False, False),
        (40, 4, True, True),
        (4, 40, False, False),
        (16, 12, False, True),
        (100, 6, True, False),
        (100, 10, False, False),
    ],
)
def test_rules_follow_the_published_table(height, width, rain, snow):
    place = patch(300, 600, height, width)
    frames = flashes([*STREAKS, place], REFERENCE, during=[1], count=3)
    assert marked(frames, "rules", "derain", 1)[place].all() == rain
    assert marked(frames, "rules", "desnow", 1)[place].all() == snow


def test_areas_scale_with_the_frame():
    place = patch(300, 600, 150, 9)
    assert not marked(flashes([place], REFERENCE, [1], 3), "rules", index=1).any()
    assert marked(flashes([place], (1080, 1920), [1], 3), "rules", index=1)[place].all()


def test_the_mean_tilt_wraps_for_rain_that_falls_sideways():
    mask = np.zeros(SMALL, np.uint8)
    for row in range(10, 110, 10):
        cv2.line(mask, (10, row), (70, row + (3 if row % 20 else -3)), 255)
    assert np.abs(RainRules().relative_tilt(Components(mask), 1)).max() < 4


def test_only_bright_and_grey_pixels_are_weather():
    image = np.random.default_rng(0).integers(0, 256, (200, 200, 3), np.uint8)
    intensity = image.mean(axis=2)
    saturation = 255 * (1 - image.min(axis=2) / intensity)
    rules = RainRules()
    expected = (intensity >= rules.min_intensity) & (saturation < rules.max_saturation)
    found = rules.bright_and_grey(Frame.from_bgr(image)) > 0
    assert np.mean(found != expected) < 0.005 < expected.mean()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(("stage", "weather"), [("derain", "rain"), ("desnow", "snow")])
def test_rules_clean_a_fixed_camera(stage, weather, live):
    dry = textured(8)
    wet = apply("simulate", dry, **{weather: 0.3})
    cleaned = apply(stage, wet, method="rules", live=live)
    assert psnr(luma(cleaned), luma(dry)) > psnr(luma(wet), luma(dry)) + 3
    assert (luma(cleaned) <= luma(wet)).all()


def test_rules_fill_a_slow_particle_from_earlier_frames():
    frames = flashes(STREAKS, during=(2, 3), count=6)
    assert (luma(apply("derain", frames, method="rules")) == LEVEL).all()
    assert not marked(frames, "shape").any()  # it is no spike of one frame


def test_noise_raises_the_threshold():
    noisy = apply("simulate", textured(5), noise=6)
    assert marked(noisy, "rules").mean() < 0.15
    candidates = RainRules(threshold=3).candidates(*noisy[:3])
    assert np.mean(candidates > 0) > 0.4


def test_thresholds_out_of_order_are_refused():
    with pytest.raises(ValidationError, match="rising order"):
        RainRules(large_area=5)
    with pytest.raises(ValidationError, match="min_tilt"):
        RainRules(min_tilt=40)


def test_filling_matches_numpy():
    random = np.random.default_rng(0)
    frames = [
        Frame(
            *(random.integers(90, 120, shape, np.uint8) for shape in [(31, 45), (16, 23), (16, 23)])
        )
        for _ in range(4)
    ]
    marks, after_marks = 255 * random.integers(0, 2, (2, 31, 45), np.uint8)
    own, earlier, past, future = luma(frames)
    from_past = (past > future) | ((after_marks > 0) & (abs(past - earlier) <= filling.STEADINESS))
    weight = np.where(abs(past - future) <= filling.AGREEMENT, 0.5, from_past)
    replaced = (marks > 0) & (np.ceil(weight * past + (1 - weight) * future) < own)

    result = filling.filled(frames[0], marks, *frames[1:], after_marks)
    for index, step in enumerate([1, 2, 2]):
        own, _, past, future = (frame.planes[index] for frame in frames)
        share, where = weight[::step, ::step], replaced[::step, ::step]
        expected = np.where(where, np.ceil(share * past + (1 - share) * future), own)
        assert np.array_equal(result.planes[index], expected)


@pytest.mark.parametrize("method", ["rules", "photometric", "shape", "cluster"])
def test_a_pedestrian_and_a_still_scene_are_left_alone(method):
    frames = textured(10)
    for index in range(2, 10):
        image = frames[index].y.copy()
        image[40:140, max(0, 10 * index - 50) : 10 * index - 10] = 220  # enters from the left
        frames[index] = grey_frame(image)
    assert np.array_equal(luma(apply("derain", frames, method=method)), luma(frames))


@pytest.mark.parametrize("method", ["rules", "median", "photometric", "shape", "cluster"])
def test_every_method_removes_plain_streaks_and_shows_them(method):
    frames = flashes(STREAKS)
    cleaned, mask = apply("derain", frames, method=method)[2], marked(frames, method)
    assert (cleaned.y == LEVEL).all()
    assert all(mask[streak].all() for streak in STREAKS)
    assert cleaned.measurements["precipitation_share"] == mask.mean() < 0.06


@pytest.mark.parametrize(("down", "across"), [(0, 1), (1, 3), (5, 10)])
def test_the_median_matches_numpy(down, across):
    plane = np.random.default_rng(0).integers(0, 256, (20, 37), np.uint8)
    padded = np.pad(plane, [(down, down), (across, across)], "edge")
    windows = sliding_window_view(padded, (2 * down + 1, 2 * across + 1))
    assert np.array_equal(median(plane, down, across), np.median(windows, axis=(2, 3)))


def test_the_median_works_on_a_still_and_spares_level_lines():
    upright, level = patch(10, 10, 30, 2), patch(80, 10, 2, 30)
    (result,) = apply("derain", flashes([upright, level], during=[0], count=1), method="median")
    assert (result.y[upright] == LEVEL).all()
    assert (result.y[81, 15:35] == LEVEL + RISE).all()


def test_photometric_spares_what_hides_its_background():
    background = np.tile(np.linspace(40, 160, SMALL[0])[:, None], SMALL[1])
    frames = flashes(STREAKS, background=background)
    image = frames[2].y.copy()
    image[STREAKS[3]] = 200
    frames[2] = grey_frame(image)
    mask = marked(frames, "photometric")
    assert mask[STREAKS[2]].all() and not mask[STREAKS[3]].any()
    assert marked(frames, "shape")[STREAKS[3]].all()


def test_photometric_needs_a_direction():
    specks = [patch(y, x, 1, 1) for y in range(5, 115, 9) for x in range(5, 155, 9)]
    assert not marked(flashes(specks), "photometric").any()
    assert marked(flashes(specks), "cluster").any()


def test_shape_wants_long_streaks_of_a_common_tilt():
    upright = [patch(5, x, 30, 2) for x in range(5, 155, 10)]
    stubby, level, speck = patch(60, 20, 8, 4), patch(60, 60, 2, 30), patch(90, 20, 4, 1)
    mask = marked(flashes([*upright, stubby, level, speck]), "shape")
    assert all(mask[streak].all() for streak in upright)
    assert not mask[50:].any()


def test_cluster_sees_through_a_flake_that_lingers():
    flake = patch(50, 50, 2, 2)
    frames = flashes([flake], during=(4, 5, 6), count=11)
    assert (luma(apply("desnow", frames, method="cluster")) == LEVEL).all()
    assert not marked(frames, "rules", "desnow", index=5).any()


def test_cluster_spares_what_brings_colour():
    images = np.full((7, 60, 80, 3), LEVEL, np.uint8)
    images[3, 10:12, 10:12], images[3, 40:42, 40:42] = (200, 200, 200), (60, 220, 240)
    mask = marked([Frame.from_bgr(image) for image in images], "cluster", index=3)
    assert mask[10, 10] and not mask[40, 40]


def test_cluster_leaves_no_ghost_of_someone_who_was_there_first():
    first = np.full(SMALL, LEVEL)
    first[patch(40, 40, 20, 2)] = 30
    frames = [grey_frame(first)] * 3 + flashes([], count=8)
    assert np.array_equal(luma(apply("derain", frames, method="cluster")), luma(frames))


def test_cluster_leaves_no_ghost_of_a_colour():
    frames = flashes([patch(40, 40, 2, 2)], during=[2], count=7)
    red = np.full_like(frames[0].v, 200)
    frames[0] = frames[0].with_planes(frames[0].y, v=red)
    assert (apply("derain", frames, method="cluster")[2].v == 128).all()
