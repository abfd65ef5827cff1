"""Tests that the default method of derain and desnow removes rain and snow."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.helpers import apply, grey_frame, luma, psnr
from tests.stages.weather import (
    CAMERAS,
    FRAMES,
    HEIGHT,
    SETTLED,
    STAGES,
    WIDTH,
    column,
    flakes,
    gain,
    pedestrian,
    scene,
    wet,
)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("kind", STAGES)
def test_weather_goes(kind, camera, live):
    dry = scene(camera)
    given = wet(dry, kind)
    assert gain(apply(STAGES[kind], given, live=live), given, dry) > 6


@pytest.mark.parametrize("kind", STAGES)
def test_it_beats_a_median_over_time(kind):
    dry = scene(draw=pedestrian(30))
    given, truth = wet(dry, kind), luma(dry)[SETTLED]
    median = np.median([np.roll(luma(given), shift, axis=0) for shift in (-1, 0, 1)], axis=0)
    assert psnr(luma(apply(STAGES[kind], given))[SETTLED], truth) > psnr(median[SETTLED], truth) + 3


@pytest.mark.parametrize("quality", ["fast", "best"])
@pytest.mark.parametrize("kind", STAGES)
def test_each_level_cleans_in_its_own_way(kind, quality):
    dry = [frame.resized((336, 448)) for frame in scene()[:10]]
    given = wet(dry, kind)
    result = apply(STAGES[kind], given, quality=quality)
    assert gain(result, given, dry) > 6
    assert not np.array_equal(luma(result), luma(apply(STAGES[kind], given)))


@pytest.mark.parametrize(
    ("count", "radius", "speed"),
    [(300, 1, 2.5), (60, 4, 12), (2500, 1, 3)],
    ids=["slow", "large", "dense"],
)
def test_awkward_flakes_go(count, radius, speed):
    dry = scene()
    given = flakes(dry, count, radius, speed, 230)
    assert gain(apply("desnow", given), given, dry) > 6


def test_dark_flakes_on_a_bright_sky_get_no_worse():
    dry = scene(draw=lambda image, _: image[:120].fill(220))
    given = flakes(dry, 300, 2, 7, 165)
    result = apply("desnow", given)
    assert gain(result, given, dry, np.s_[SETTLED, :110]) >= 0
    assert gain(result, given, dry, np.s_[SETTLED, 130:]) > 10


@pytest.mark.parametrize("kind", STAGES)
def test_repeated_frames_are_skipped_as_neighbours(kind):
    dry = scene()[:10]
    given, dry = ([f for f in frames for _ in range(2)] for frames in (wet(dry, kind), dry))
    assert gain(apply(STAGES[kind], given), given, dry) > 6


def test_noisy_footage_loses_its_snow_and_keeps_its_brightness():
    dry = scene()
    given = wet(dry, "snow", noise=6)
    result = apply("desnow", given)
    assert gain(result, given, dry) > 5
    assert luma(result)[SETTLED].mean() == pytest.approx(luma(dry).mean(), abs=2)


@pytest.mark.parametrize("camera", ["fixed", "panning"])
def test_flakes_leave_no_grey_spots(camera):
    red = np.full((HEIGHT // 2, WIDTH // 2), 190, np.uint8)
    given = wet([replace(frame, v=red) for frame in scene(camera)], "snow")
    before, after = (
        psnr([f.v for f in frames[SETTLED]], red) for frames in (given, apply("desnow", given))
    )
    assert after > before + 6


@pytest.mark.parametrize("kind", STAGES)
def test_the_ends_of_a_clip_are_no_worse(kind):
    dry = scene(draw=pedestrian(210))
    given = wet(dry, kind)
    result = apply(STAGES[kind], given)
    assert min(gain(result, given, dry, i) for i in (0, -1)) >= 0
    assert min(gain(result, given, dry, i) for i in (1, -2)) > 3


def test_the_mask_shows_the_flakes():
    dry = scene()
    given = wet(dry, "snow")
    result = apply("desnow", given, show="mask")
    marked, added = luma(result)[SETTLED] > 128, (luma(given) - luma(dry))[SETTLED]
    assert marked[added > 20].mean() > 0.95
    assert marked[added == 0].mean() < 0.01
    assert column(result, "precipitation_share")[SETTLED] == pytest.approx(marked.mean(axis=(1, 2)))


def test_a_shimmer_of_rain_is_calmed_out_to_its_edge():
    random, across = np.random.default_rng(0), np.abs(np.arange(WIDTH) - WIDTH / 2)
    lit = np.interp(across, (50, 90), (1, 0))
    given = []
    for index in range(FRAMES):
        streaks = cv2.GaussianBlur(random.normal(size=(HEIGHT, WIDTH)), (0, 0), 1.2, None, 6)
        given.append(grey_frame(90 + 4 * lit * streaks / streaks.std(), index))
    before, after = luma(given)[SETTLED], luma(apply("derain", given))[SETTLED]
    for part in across < 50, (across > 60) & (across < 80):
        assert after[..., part].std() < 0.7 * before[..., part].std()
