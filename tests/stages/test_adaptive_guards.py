"""What derain and desnow keep even from a network that would erase all that it can."""

import cv2
import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame, luma
from vidfix.stages.derain.adaptive import guards, mix, network

SHAPE, GROUND, FRAMES = (180, 320), 50, 20
ARRIVAL = 8
SETTLED = slice(ARRIVAL + 2, -2)


@pytest.fixture(autouse=True)
def reckless(monkeypatch):
    """Weather everywhere, no movers, and every pixel moves all the way to the background."""
    predict = network.predict

    def erase(features):
        maps, bias, movers, weather = prediction = predict(features)
        maps[: mix.SHARES], maps[mix.SHARES :], bias[:], movers[:], weather[:] = 255, 128, 255, 0, 1
        return prediction

    monkeypatch.setattr(network, "predict", erase)
    monkeypatch.setattr(guards, "flickering", lambda _, tiles: np.ones(tiles, bool))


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


def soft_streak(cover, x):
    cv2.line(cover, (x, 60), (x + 4, 110), 0.6, 4)
    cv2.GaussianBlur(cover, (0, 0), 2, cover)


def changes(draw, step, level=200, ground=GROUND, shape=SHAPE, **parameters):
    """By how many levels each pixel of the thing changed."""
    covers = np.zeros((FRAMES, *shape), np.float32)
    for index, cover in enumerate(covers[ARRIVAL:]):
        draw(cover, 20 + step * index)
    random = np.random.default_rng(0)
    grain = cv2.GaussianBlur(random.normal(0, 8, shape), (0, 0), 1)
    pictures = (ground + each * (level - ground) + (1 - each) * grain for each in covers)
    given = at_rate([grey_frame(each + random.normal(0, 1, shape)) for each in pictures], 5)
    change = np.abs(luma(apply("desnow", given, **parameters)) - luma(given))
    return change[SETTLED][covers[SETTLED] > 0.4]


@pytest.mark.parametrize("largest", [2.5, 8, 25])
@pytest.mark.parametrize("step", [8, 16, 26])
@pytest.mark.parametrize(
    "draw", [runner, fox, lambda cover, x: runner(cover, x, -6)], ids=["runner", "fox", "cut off"]
)
def test_a_pale_figure_stays_however_fast(draw, step, largest):
    assert changes(draw, step, largest=largest).max() <= guards.LEEWAY


def test_a_small_figure_stays_in_a_picture_that_the_network_sees_halved():
    assert changes(runner, 16, shape=(360, 640)).max() <= guards.LEEWAY


def test_a_head_that_shows_once_at_the_edge_stays():
    def head(cover, x):
        if x == 70:
            cv2.circle(cover, (x, SHAPE[0] - 5), 7, 1, -1)

    assert changes(head, 10, largest=25).max() <= guards.LEEWAY


def test_what_the_network_outlines_stays(monkeypatch):
    erase = network.predict

    def outlining(features):
        prediction = erase(features)
        prediction.movers[features.reduced[2] > GROUND + 30] = 255
        return prediction

    monkeypatch.setattr(network, "predict", outlining)
    assert changes(disc(2), 22, largest=10).max() <= guards.LEEWAY


def test_a_faint_figure_stays():
    assert changes(runner, 16, level=GROUND + 40).max() <= guards.LEEWAY


@pytest.mark.parametrize(("largest", "stays"), [(6, True), (20, False)])
def test_a_soft_thing_stays_if_it_is_wider_than_largest(largest, stays):
    assert (np.median(changes(disc(11, 3), 26, largest=largest)) <= guards.LEEWAY) == stays


def test_a_round_thing_stays_if_it_is_too_slow_for_a_flake():
    assert changes(disc(6), 2, largest=25).max() <= guards.LEEWAY


def test_a_far_car_stays_though_its_windscreen_is_dark():
    def car(cover, x):
        cover[88:93, x : x + 9] = 1
        cover[89:91, x + 2 : x + 7] = 0

    assert changes(car, 1, largest=25).max() <= guards.LEEWAY


@pytest.mark.parametrize("draw", [disc(10, 2), disc(1)])
def test_a_dark_thing_is_never_painted_over(draw):
    assert changes(draw, 26, level=150, ground=200).max() <= guards.LEEWAY


@pytest.mark.parametrize("draw", [disc(2), disc(6), disc(5, 2), soft_streak])
def test_weather_is_not_guarded(draw):
    assert changes(draw, 22, largest=10).min() > 40


def test_a_flash_that_keeps_no_path_is_not_guarded():
    def once(cover, x):
        if x == 70:
            runner(cover, x)

    assert changes(once, 10, largest=25).min() > 40
