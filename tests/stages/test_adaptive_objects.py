"""Tests that the default method of derain and desnow keeps moving objects."""

import numpy as np
import pytest

from tests.helpers import apply, luma
from tests.stages.weather import (
    FRAMES,
    SETTLED,
    STAGES,
    flakes,
    flier,
    gain,
    lorry,
    pedestrian,
    scene,
    wet,
)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", STAGES)
@pytest.mark.parametrize(
    "draw",
    [pedestrian(210), pedestrian(25), flier(8, 225, 19), flier(3, 20, 17)],
    ids=["bright pedestrian", "dark pedestrian", "ball", "bird"],
)
def test_moving_things_stay_and_leave_no_trail(draw, kind, live):
    dry = scene(draw=draw)
    given = wet(dry, kind)
    result, truth, empty = luma(apply(STAGES[kind], given, live=live)), luma(dry), luma(scene())
    thing = truth != empty
    for i in range(FRAMES):  # the ends too
        contrast = (truth[i] - empty[i])[thing[i]].mean()
        before, after = ((y - empty[i])[thing[i]].mean() for y in (given[i].y, result[i]))
        assert after / contrast > 0.85 * min(1, before / contrast)
    trail = (np.roll(thing, 1, axis=0) | np.roll(thing, -1, axis=0)) & ~thing
    before, after = (np.abs(y - truth)[trail].mean() for y in (luma(given), result))
    assert after < before + 1


def test_a_small_white_ball_stays_in_rain():
    dry = scene(draw=flier(3, 230, 19))
    result = luma(apply("derain", wet(dry, "rain")))
    assert result[luma(dry) == 230].mean() > 220


@pytest.mark.parametrize("kind", STAGES)
def test_a_patterned_lorry_keeps_its_pattern(kind):
    dry = scene(draw=lorry)
    given = wet(dry, kind, 0.2)
    on_it = np.s_[SETTLED, 75:165, 125:185]
    assert gain(apply(STAGES[kind], given), given, dry, on_it) > -1


def test_a_pedestrian_stays_in_a_blizzard():
    dry = scene(draw=pedestrian(160))
    given, on_it = flakes(dry, 2500, 1, 3, 230), (luma(dry) != luma(scene()))[SETTLED]
    before, after = (luma(each)[SETTLED][on_it] for each in (given, apply("desnow", given)))
    assert after.mean() == pytest.approx(160, abs=8)
    assert 160 <= after.mean() <= before.mean()
    assert np.mean(after < 140) < 0.01


def test_largest_decides_what_is_a_flake():
    dry = scene()
    given = flakes(wet(dry, "snow"), 3, 9, 25, 230, blur=1.5)  # sharp ones would be balls
    kept, removed = (gain(apply("desnow", given, largest=size), given, dry) for size in (4, 12))
    assert removed > kept + 3


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_sensitivity_takes_more_from_what_moves(quality):
    dry = scene(draw=lorry)[:10]
    given, on_it = wet(dry, "snow"), np.s_[SETTLED, 70:170, 63:190]
    low, usual, high = (
        (luma(given) - luma(apply("desnow", given, sensitivity=each, quality=quality)))[on_it].sum()
        for each in (0.25, 1, 4)
    )
    assert 0 < low < usual < high
