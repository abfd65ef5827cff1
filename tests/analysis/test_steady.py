"""Tests that settings ignore what passes, follow what lasts, and forget within a chunk's run-in."""

from typing import NamedTuple

import numpy as np
import pytest

from tests.stages.lighting import frame, scene
from vidfix.analysis.exposure import common_change
from vidfix.analysis.steady import MEMORY_SECONDS, Background, Steady, View
from vidfix.batch.chunks.grid import RUN_IN

STEP = 0.25  # seconds
YARD = scene() / 4 + 10


class Values(NamedTuple):
    level: float
    map: np.ndarray


def followed(*stretches):
    """Return the settings over stretches of (seconds, image, measured value)."""
    steady, results = Steady(), []
    for seconds, image, value in stretches:
        view = View.of(frame(image))
        for _ in range(round(seconds / STEP)):
            steady.add(view, Values(value, np.full((2, 2), value, np.float32)), lambda each: each)
            results.append(steady.update(STEP))
    assert all(each.map == pytest.approx(each.level) for each in results)
    return np.array([each.level for each in results])


def half_lit():
    image = YARD.copy()
    image[96:] *= 3
    return image


def test_what_passes_changes_nothing():
    assert np.ptp(followed((5, YARD, 1), (3, half_lit(), 9), (3, YARD, 1))) == 0


def test_what_lasts_is_followed_and_the_past_is_forgotten_within_a_run_in():
    assert MEMORY_SECONDS < RUN_IN
    assert followed((20, YARD, 1), (RUN_IN, half_lit(), 2))[-1] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize("image", [scene(1) / 4 + 10, YARD / 2], ids=["moved", "relit"])
def test_a_new_view_does_not_wait_for_the_median(image):
    assert followed((8, YARD, 1), (2, image, 2))[-1] > 1.85


def background_after(images):
    """Return the background of images that are a second apart."""
    background = Background()
    for now, image in enumerate(images):
        found = background.of(View.of(frame(image)), Values(0, image), now)
    return found


def test_the_background_lacks_a_walker_who_is_in_every_sample():
    images = np.repeat([YARD], 9, axis=0)
    for step, image in enumerate(images):
        image[100:180, 25 * step : 25 * step + 30] = 200
    assert np.array_equal(background_after(images).map, YARD)


def test_a_camera_that_moves_behind_a_dashboard_has_no_background():
    images = [np.vstack([scene(seed)[:60] / 4 + 10, YARD[60:]]) for seed in range(9)]
    assert View.of(frame(images[0])).holds_for(View.of(frame(images[-1])))
    assert background_after(images) is None


def test_a_change_of_exposure_is_one_that_every_part_shows():
    before = np.full((8, 8), 0.1)
    partly = before.copy()
    partly[2:] *= 3
    assert common_change(before, partly) == 0
    assert common_change(before, before * 1.1) == pytest.approx(np.log(1.1))
    assert common_change(before, before / 1.1) == pytest.approx(-np.log(1.1))
