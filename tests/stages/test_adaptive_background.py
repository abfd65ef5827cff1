"""Tests the background model of derain and desnow."""

import cv2
import numpy as np
import pytest

from tests.helpers import at_rate, grey_frame
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.background import SECONDS, track_background
from vidfix.stages.derain.adaptive.stack import Neighbours

SHAPE = (120, 160)
RATES = (5, 25, 60)
SPOT = np.s_[50:80, 70:82]


def empty_scene(shift=(0, 0)):
    noise = np.random.default_rng(0).normal(size=SHAPE).astype(np.float32)
    image = 80 + 12 * sum(cv2.GaussianBlur(noise, (0, 0), sigma) * sigma for sigma in (1.5, 4))
    matrix = np.column_stack([np.eye(2), shift])
    return cv2.warpAffine(image, matrix, SHAPE[::-1], None, cv2.INTER_CUBIC, cv2.BORDER_REFLECT)


def with_object(image, place=SPOT):
    image[place] = 220
    return image


def backgrounds(draw, seconds, rate):
    """Return the background for each frame that `draw` renders from a time in seconds."""
    random, times = np.random.default_rng(1), np.arange(round(seconds * rate)) / rate
    frames = at_rate(
        [grey_frame(draw(t) + random.normal(0, 1, SHAPE), index) for index, t in enumerate(times)],
        rate,
    )
    known, result = None, []
    for index, frame in enumerate(frames):
        window = Window(frame, tuple(frames[:index][::-1][:2]), tuple(frames[index + 1 :][:2]))
        known = track_background(
            known, Neighbours.nearest(window).plane_stack(0), window, 1, 1 / rate
        )
        result.append(known.luma)
    return np.float32(result)


@pytest.mark.parametrize("rate", RATES)
def test_a_pedestrian_never_enters_it(rate):
    def draw(time):
        left = round(40 * (time - 1))
        return (
            with_object(empty_scene(), np.s_[50:80, left : left + 12])
            if time > 1
            else empty_scene()
        )

    assert np.abs(backgrounds(draw, 3, rate) - empty_scene())[:-2].max() < 8


@pytest.mark.parametrize("rate", RATES)
@pytest.mark.parametrize("arrives", [False, True])
def test_what_stops_or_leaves_takes_the_same_seconds_at_any_rate(rate, arrives):
    found = backgrounds(
        lambda t: with_object(empty_scene()) if (t >= 2.4) == arrives else empty_scene(), 5, rate
    )
    holds_it = found[:, *SPOT].mean((1, 2)) > 200
    assert np.argmax(holds_it == arrives) / rate == pytest.approx(2.4 + SECONDS, abs=0.25)
    assert holds_it[-1] == arrives
    assert np.all(holds_it | (np.abs(found - empty_scene()).max((1, 2)) < 8)), "never half of it"


@pytest.mark.parametrize(
    "light", [lambda t: 1 + 0.2 * t, lambda t: 1 + 0.3 * (t > 1)], ids=["a cloud", "the exposure"]
)
def test_it_follows_the_light(light):
    def draw(time):
        return 16 + (empty_scene() - 16) * light(time)

    errors = backgrounds(draw, 2, 25) - [draw(index / 25) for index in range(50)]
    assert np.abs(errors).mean((1, 2)).max() < 1.5


def test_it_starts_again_when_the_camera_goes_over_to_infrared():
    night = 80 + 4 * (empty_scene()[::-1] - 80)
    found = backgrounds(lambda t: empty_scene() if t < 1.5 else night, 2, 25)
    assert np.abs(found[41:] - night).mean() < 1.5


def test_it_bears_a_swaying_pole_and_still_leaves_out_a_slow_pedestrian():
    def empty(time):
        return empty_scene((1.5 * np.sin(5 * time), np.cos(4 * time)))

    def draw(time):
        left = round(30 * (time - 1))
        return with_object(empty(time), np.s_[50:80, left : left + 12]) if time > 1 else empty(time)

    errors = np.abs(backgrounds(draw, 3, 25) - [empty(index / 25) for index in range(75)])
    assert errors[:, 8:-8, 8:-8].mean((1, 2)).max() < 1.5
    assert errors[:, 8:-8, 8:-8].max() < 20


def test_neighbours_configure_process_without_a_jump_as_the_camera_speeds_up():
    def draw(time):
        return empty_scene((-40 * max(0, time - 1) ** 3, 0))

    errors = np.abs(backgrounds(draw, 2.2, 25) - [draw(index / 25) for index in range(55)])
    assert errors[:-2, :, 20:-20].mean((1, 2)).max() < 1.5
