"""Tests when the default method of derain and desnow acts, and when it does not."""

import itertools

import cv2
import numpy as np
import pytest

from tests.helpers import SAMPLES, apply, at_rate, grey_frame, luma
from tests.stages.weather import (
    CAMERAS,
    FRAMES,
    HEIGHT,
    STAGES,
    TILE_1080P,
    WIDTH,
    column,
    flakes,
    flier,
    gain,
    in_colour,
    lorry,
    pedestrian,
    scene,
    wet,
)
from vidfix.engine.chain import Chain
from vidfix.media.reading import open_source
from vidfix.stages.derain.adaptive import AdaptiveSnow, Hint


@pytest.mark.parametrize("kind", STAGES)
def test_desnow_when_needed_serves_both_kinds(kind):
    dry = scene()
    given = wet(dry, kind)
    result = apply("desnow", given, when="needed")
    assert gain(result, given, dry) > 6
    assert column(result, "desnow_weight").min() == 1


@pytest.mark.parametrize("rate", [5, 25, 60])
def test_full_strength_comes_within_half_a_second(rate):
    given = at_rate(wet(scene(draw=pedestrian(30)), "rain", 0.15) * 3, rate)
    assert column(apply("desnow", given, when="needed"), "desnow_weight")[rate // 2 :].min() == 1


def test_cleaning_follows_the_weather_as_it_starts_and_stops():
    dry = wet(scene() * 4, "noise", 1)
    given = at_rate([*dry[:20], *wet(dry[20:35], "snow"), *dry[35:]], 5)
    result = apply("desnow", given, when="needed")
    assert column(result, "desnow_weight")[26:35].min() == 1
    for part in np.s_[:19], np.s_[-5:]:
        assert np.array_equal(luma(result[part]), luma(given[part]))


def test_a_few_insects_go_from_an_infrared_image():
    random, dry = np.random.default_rng(0), wet(scene() * 2, "noise", 1)
    given = []
    for index, frame in enumerate(dry):
        cover = np.zeros(frame.y.shape, np.float32)
        steps = 5 * np.exp(1j * (random.uniform(0, 6.3) + np.cumsum(random.normal(0, 0.2, 8))))
        path = complex(*random.uniform(50, 190, 2)) + np.cumsum(steps)
        cv2.polylines(cover, [np.int32(np.c_[path.real, path.imag])], False, 0.7, 3)
        cover = cv2.GaussianBlur(cover, (0, 0), 1)
        given.append(grey_frame(frame.y + cover * (250.0 - frame.y), index))
    result = apply("desnow", given, when="needed")
    assert column(result, "desnow_weight")[12:].min() == 1
    before, after = ((luma(each) - luma(dry))[12:].clip(0).sum() for each in (given, result))
    assert after < 0.5 * before  # so sharp a trail is now and then kept, as a limb would be


@pytest.mark.parametrize("noise", [0, 8])
@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("draw", [pedestrian(220), flier(3, 230, 19), lorry])
def test_dry_footage_passes_untouched(draw, camera, noise):
    given = wet(scene(camera, draw), "noise", noise)
    result = apply("desnow", given, when="needed")
    assert np.array_equal(luma(result), luma(given))
    assert not column(result, "desnow_weight").any()
    assert not column(result, "precipitation_share").any()


def test_sensitivity_reaches_sparser_weather():
    def gains(count):
        given = in_colour(flakes(dry := scene(), count, 1, 9, 230))  # or they would be insects
        return [gain(apply("desnow", given, sensitivity=each), given, dry) for each in (0.25, 1, 4)]

    low, usual, high = gains(17)
    assert low == 0 and usual > 6 and high > 6
    low, usual, high = gains(4)
    assert low == usual == 0 < high


def test_a_hunting_exposure_is_no_weather_and_hides_none():
    bright = scene(draw=lambda image, _: image[:120].fill(200))
    dry, given = wet(bright, "flicker", 0.06), wet(bright, "rain", flicker=0.06)
    assert np.array_equal(luma(apply("derain", dry)), luma(dry))
    assert gain(apply("derain", given), given, dry) > 6


def test_rain_that_shows_only_under_a_lamp_is_found_at_1080p():
    random, (rows, columns) = np.random.default_rng(0), np.ogrid[:1080, :1920]
    halo = 30 + 260 / (1 + np.hypot(rows - 450, columns - 1200) / 200) ** 2
    beam = np.exp(-((np.hypot(rows - 620, columns - 1150) / 170) ** 4))
    given = []
    for index in range(9):
        streaks = cv2.GaussianBlur(random.standard_normal(halo.shape, "f4"), (0, 0), 2, None, 10)
        given.append(grey_frame(halo + 3 * beam * streaks / streaks.std(), index))
    result, lit = apply("derain", given), beam > 0.5
    beside = cv2.dilate(np.uint8(beam > 0.05), np.ones((2 * TILE_1080P + 1,) * 2, np.uint8))
    assert lit.mean() < column(result, "precipitation_coverage")[-1] < beside.mean()
    before, after = ((luma(each)[-3] - halo)[lit].clip(0).mean() for each in (given, result))
    assert after < 0.6 * before


@pytest.mark.parametrize("clip", ["clear", "fog", "night"])
def test_what_moves_at_the_start_of_a_scene_is_no_weather(clip):
    with open_source(str(SAMPLES / f"{clip}.mp4")) as source:
        frames = list(itertools.islice(source, 32))
    for start in 0, 13, 26:
        given = frames[start : start + 6]
        first = apply("derain", given)[0]
        assert np.array_equal(first.y, given[0].y)
        assert first.measurements["precipitation_coverage"] < 0.1


def test_a_firework_is_no_weather():
    random = np.random.default_rng(0)
    rays = 3 * np.exp(2j * np.pi * random.random(120)) * random.random(120) ** 0.3
    given = []
    for index in range(FRAMES):
        image = random.normal(22, 1, (HEIGHT, WIDTH))
        for ray in rays:
            ends = (160 + 110j + ray * (12 + index - lag) for lag in (0, 3))
            cv2.line(image, *((round(end.real), round(end.imag)) for end in ends), 220, 2)
        given.append(grey_frame(cv2.GaussianBlur(image, (0, 0), 0.6), index))
    assert not column(apply("desnow", given, when="needed"), "desnow_weight").any()


@pytest.mark.parametrize("wrong", [None, Hint(True, True), Hint(True, False), Hint(False, True)])
def test_a_wrong_hint_changes_nothing(wrong):
    class Misled(AdaptiveSnow):
        def analyse(self, window, due, hint):
            return super().analyse(window, due, wrong)

    given = at_rate([*scene(), *wet(scene(), "snow") * 2], 10)
    results = list(Chain([("desnow", Misled())]).stream(given))
    assert np.array_equal(luma(results), luma(apply("desnow", given)))
    assert not np.array_equal(luma(results), luma(given))


def test_the_engine_hands_analyse_what_update_published():
    hints = []

    class Recording(AdaptiveSnow):
        def analyse(self, window, due, hint):
            hints.append(hint)
            return super().analyse(window, due, hint)

    list(Chain([("desnow", Recording())], threads=1).stream(wet(scene(), "snow")))
    assert hints[0] is None
    assert hints[-1] == Hint(is_cleaning=True, is_steady=True)
