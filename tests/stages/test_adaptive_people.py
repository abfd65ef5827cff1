"""Tests that pale objects under infrared at 5 fps, which look most like weather, are kept."""

import cv2
import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame, luma
from vidfix.stages.derain.adaptive.levels import LEVELS

BACKGROUND = 50  # level of the background
FRAMES = 16
SHAPES = {"fast": (300, 480), "balanced": (180, 320), "best": (120, 288)}  # which `fast` halves
ARRIVAL = 6  # frame on which the object appears
SETTLED = slice(ARRIVAL + 2, -2)
DAMAGE = 20  # levels

pytestmark = pytest.mark.parametrize("quality", LEVELS)


def runner(cover, x, y=70):
    cv2.circle(cover, (x, y), 3, 1, -1)
    cv2.line(cover, (x, y + 6), (x, y + 17), 1, 6)
    for foot in x - 5, x + 5:
        cv2.line(cover, (x, y + 17), (foot, y + 29), 1, 2)


def fox(cover, x):
    cv2.ellipse(cover, (x, 90), (13, 5), 0, 0, 360, 1, -1)
    for leg in x - 9, x + 8:
        cv2.line(cover, (leg, 90), (leg + 2, 98), 1, 1)


def disc(radius, softness=0):
    def draw(cover, x):
        cv2.circle(cover, (x, 90), radius, 1, -1)
        if softness:
            cv2.GaussianBlur(cover, (0, 0), softness, cover)

    return draw


def changes(
    draw, step, quality, kind="rain", level=200, background=BACKGROUND, rate=5, **parameters
):
    """Return, for each frame, by how much the error of each of the thing's pixels grew."""
    shape = SHAPES[quality]
    covers = np.zeros((FRAMES, *shape), np.float32)
    for index, cover in enumerate(covers[ARRIVAL:]):
        draw(cover, 20 + step * index)
    random = np.random.default_rng(0)
    grain = cv2.GaussianBlur(random.normal(0, 8, shape), (0, 0), 1)
    images = (background + each * (level - background) + (1 - each) * grain for each in covers)
    dry = at_rate([grey_frame(each + random.normal(0, 1, shape)) for each in images], rate)
    given = apply("simulate", dry, **{kind: 0.3})
    result = apply("desnow", given, quality=quality, **parameters)
    assert min(frame.measurements["precipitation_share"] for frame in result[SETTLED]) > 0
    growth = np.abs(luma(result) - luma(dry)) - np.abs(luma(given) - luma(dry))
    return [each[cover > 0.4] for each, cover in zip(growth[SETTLED], covers[SETTLED], strict=True)]


def most_damaged(*arguments, **options):
    """Return the share of the thing that is damaged in its worst frame."""
    return max(np.mean(each > DAMAGE) for each in changes(*arguments, **options))


@pytest.mark.parametrize("kind", ["rain", "snow"])
@pytest.mark.parametrize("step", [8, 16, 26])
@pytest.mark.parametrize(
    "draw", [runner, fox, lambda cover, x: runner(cover, x, -6)], ids=["runner", "fox", "cut off"]
)
def test_a_pale_object_stays_however_fast(draw, step, kind, quality):
    assert most_damaged(draw, step, quality, kind) < 0.1


@pytest.mark.parametrize("kind", ["rain", "snow"])
def test_a_runner_stays_at_a_cameras_own_rate(kind, quality):
    assert most_damaged(runner, 5, quality, kind, rate=15) < 0.1


@pytest.mark.parametrize(("step", "rate"), [(16, 5), (5, 15)])
def test_a_faint_runner_is_never_lost(step, rate, quality):
    """It is 40 levels paler than its background, so a few pixels may lose half of that."""
    assert most_damaged(runner, step, quality, level=BACKGROUND + 40, rate=rate) < 0.25


def test_a_round_thing_stays_if_it_is_wider_than_largest(quality):
    assert most_damaged(disc(11), 26, quality, "snow", largest=6) < 0.1


def test_a_far_car_stays_though_its_windscreen_is_dark(quality):
    def car(cover, x):
        cover[88:93, x : x + 9] = 1
        cover[89:91, x + 2 : x + 7] = 0

    assert most_damaged(car, 1, quality) < 0.1


@pytest.mark.parametrize("draw", [disc(10, 2), disc(1)])
def test_a_dark_thing_is_never_painted_over(draw, quality):
    assert max(map(np.max, changes(draw, 26, quality, "snow", level=20, background=120))) <= 8
