"""The default method of derain and desnow, on scenes whose dry version is known."""

import functools
import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.helpers import SAMPLES, apply, at_rate, grey_frame, luma, psnr
from vidfix.media.reading import open_source

HEIGHT, WIDTH, FRAMES = 240, 320, 16
SETTLED = slice(6, -2)
TILE_1080P = 96  # pixels; the detector marks the tiles in or beside which something falls
STAGES = {"rain": "derain", "snow": "desnow"}
CAMERAS = {
    "fixed": lambda i: (0, 0),
    "swaying": lambda i: (0.8 * np.sin(i), 0.6 * np.cos(1.7 * i)),
    "panning": lambda i: (-3.3 * i, 0.4 * i),
}


@functools.cache
def backdrop():
    noise = np.random.default_rng(0).normal(size=(HEIGHT, WIDTH)).astype(np.float32)
    return 100 + 22 * sum(cv2.GaussianBlur(noise, (0, 0), sigma) * sigma for sigma in (1, 3, 10))


@functools.cache
def scene(camera="fixed", draw=None):
    frames = []
    for i in range(FRAMES):
        matrix = np.column_stack([np.eye(2), CAMERAS[camera](i)])
        size, border = (WIDTH, HEIGHT), cv2.BORDER_REFLECT
        picture = cv2.warpAffine(backdrop(), matrix, size, None, cv2.INTER_CUBIC, border)
        if draw:
            draw(picture, i)
        frames.append(grey_frame(picture, i))
    return frames


def walker(level):
    def draw(picture, i):
        x, stride = 60 + 2 * i, round(10 * np.sin(i / 2))
        cv2.circle(picture, (x, 92), 5, level, -1)
        cv2.line(picture, (x, 102), (x, 126), level, 10)
        for foot in x - stride, x + stride:
            cv2.line(picture, (x, 126), (foot, 152), level, 4)

    return draw


def flier(radius, level, speed):
    return lambda picture, i: cv2.circle(picture, (10 + speed * i, 120), radius, level, -1)


def lorry(picture, i):
    picture[70:170, 9 * i : 9 * i + 140] = 3 * backdrop()[:100, :140] - 180


def wet(frames, kind, amount=0.5, **more):
    return apply("simulate", frames, **{kind: amount}, **more)


def gain(result, given, dry, part=SETTLED):
    before, after = (psnr(luma(frames)[part], luma(dry)[part]) for frames in (given, result))
    return after - before


def column(frames, name):
    return np.array([frame.measurements[name] for frame in frames])


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("kind", STAGES)
def test_weather_goes(kind, camera, live):
    dry = scene(camera)
    given = wet(dry, kind)
    assert gain(apply(STAGES[kind], given, live=live), given, dry) > 6


@pytest.mark.parametrize("kind", STAGES)
def test_it_beats_a_median_over_time(kind):
    dry = scene(draw=walker(30))
    given, truth = wet(dry, kind), luma(dry)[SETTLED]
    median = np.median([np.roll(luma(given), shift, axis=0) for shift in (-1, 0, 1)], axis=0)
    assert psnr(luma(apply(STAGES[kind], given))[SETTLED], truth) > psnr(median[SETTLED], truth) + 3


@pytest.mark.parametrize("kind", STAGES)
def test_desnow_when_needed_serves_both_kinds(kind):
    dry = scene()
    given = wet(dry, kind)
    result = apply("desnow", given, when="needed")
    assert gain(result, given, dry) > 6
    assert column(result, "desnow_weight").min() == 1


@pytest.mark.parametrize("rate", [5, 25, 60])
def test_full_strength_comes_within_half_a_second(rate):
    given = at_rate(wet(scene(draw=walker(30)), "rain", 0.15) * 3, rate)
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


@pytest.mark.parametrize("quality", ["fast", "best"])
@pytest.mark.parametrize("kind", STAGES)
def test_each_level_cleans_in_its_own_way(kind, quality):
    dry = [frame.resized((336, 448)) for frame in scene()[:10]]
    given = wet(dry, kind)
    result = apply(STAGES[kind], given, quality=quality)
    assert gain(result, given, dry) > 6
    assert not np.array_equal(luma(result), luma(apply(STAGES[kind], given)))


@pytest.mark.parametrize("noise", [0, 8])
@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("draw", [walker(220), flier(3, 230, 19), lorry])
def test_dry_footage_passes_untouched(draw, camera, noise):
    given = wet(scene(camera, draw), "noise", noise)
    result = apply("desnow", given, when="needed")
    assert np.array_equal(luma(result), luma(given))
    assert not column(result, "desnow_weight").any()
    assert not column(result, "precipitation_share").any()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("kind", STAGES)
@pytest.mark.parametrize(
    "draw",
    [walker(210), walker(25), flier(8, 225, 19), flier(3, 20, 17)],
    ids=["bright walker", "dark walker", "ball", "bird"],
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


def flakes(frames, count, radius, speed, level, blur=0.6):
    random = np.random.default_rng(1)
    starts = random.uniform(0, (WIDTH, HEIGHT), (count, 2))
    speeds = speed * random.uniform(0.8, 1.2, count)
    result = []
    for i, frame in enumerate(frames):
        cover = np.zeros(frame.y.shape, np.float32)
        for (x, y), fall in zip(starts, speeds, strict=True):
            cv2.circle(cover, (int(x), int(y + fall * i) % HEIGHT), radius, 0.8, -1)
        cover = cv2.GaussianBlur(cover, (0, 0), blur)
        result.append(grey_frame(frame.y + cover * (level - frame.y.astype(float)), i))
    return result


@pytest.mark.parametrize(
    ("count", "radius", "speed"),
    [(300, 1, 2.5), (60, 4, 12), (2500, 1, 3)],
    ids=["slow", "large", "dense"],
)
def test_awkward_flakes_go(count, radius, speed):
    dry = scene()
    given = flakes(dry, count, radius, speed, 230)
    assert gain(apply("desnow", given), given, dry) > 6


def test_a_walker_stays_in_a_blizzard():
    dry = scene(draw=walker(160))
    given, on_it = flakes(dry, 2500, 1, 3, 230), (luma(dry) != luma(scene()))[SETTLED]
    before, after = (luma(each)[SETTLED][on_it] for each in (given, apply("desnow", given)))
    assert after.mean() == pytest.approx(160, abs=8)
    assert 160 <= after.mean() <= before.mean()
    assert np.mean(after < 140) < 0.01


def test_dark_flakes_on_a_bright_sky_get_no_worse():
    dry = scene(draw=lambda picture, _: picture[:120].fill(220))
    given = flakes(dry, 300, 2, 7, 165)
    result = apply("desnow", given)
    assert gain(result, given, dry, np.s_[SETTLED, :110]) >= 0
    assert gain(result, given, dry, np.s_[SETTLED, 130:]) > 10


def test_largest_decides_what_is_a_flake():
    dry = scene()
    given = flakes(wet(dry, "snow"), 3, 9, 25, 230, blur=1.5)  # sharp ones would be balls
    kept, removed = (gain(apply("desnow", given, largest=size), given, dry) for size in (4, 12))
    assert removed > kept + 3


def in_colour(frames):
    tint = np.uint8(np.linspace(118, 138, WIDTH // 2)[None].repeat(HEIGHT // 2, 0))
    return [replace(frame, u=tint) for frame in frames]


def test_sensitivity_reaches_sparser_weather():
    def gains(count):
        given = in_colour(flakes(dry := scene(), count, 1, 9, 230))  # or they would be insects
        return [gain(apply("desnow", given, sensitivity=each), given, dry) for each in (0.25, 1, 4)]

    shy, usual, keen = gains(17)
    assert shy == 0 and usual > 6 and keen > 6
    shy, usual, keen = gains(4)
    assert shy == usual == 0 < keen


@pytest.mark.parametrize("quality", ["fast", "balanced", "best"])
def test_sensitivity_takes_more_from_what_moves(quality):
    dry = scene(draw=lorry)[:10]
    given, on_it = wet(dry, "snow"), np.s_[SETTLED, 70:170, 63:190]
    shy, usual, keen = (
        (luma(given) - luma(apply("desnow", given, sensitivity=each, quality=quality)))[on_it].sum()
        for each in (0.25, 1, 4)
    )
    assert 0 < shy < usual < keen


@pytest.mark.parametrize("kind", STAGES)
def test_repeated_frames_are_looked_past(kind):
    dry = scene()[:10]
    given, dry = ([f for f in frames for _ in range(2)] for frames in (wet(dry, kind), dry))
    assert gain(apply(STAGES[kind], given), given, dry) > 6


def test_noisy_footage_loses_its_snow_and_keeps_its_brightness():
    dry = scene()
    given = wet(dry, "snow", noise=6)
    result = apply("desnow", given)
    assert gain(result, given, dry) > 5
    assert luma(result)[SETTLED].mean() == pytest.approx(luma(dry).mean(), abs=2)


def test_a_hunting_exposure_is_no_weather_and_hides_none():
    bright = scene(draw=lambda picture, _: picture[:120].fill(200))
    dry, given = wet(bright, "flicker", 0.06), wet(bright, "rain", flicker=0.06)
    assert np.array_equal(luma(apply("derain", dry)), luma(dry))
    assert gain(apply("derain", given), given, dry) > 6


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
    dry = scene(draw=walker(210))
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
        picture = random.normal(22, 1, (HEIGHT, WIDTH))
        for ray in rays:
            ends = (160 + 110j + ray * (12 + index - lag) for lag in (0, 3))
            cv2.line(picture, *((round(end.real), round(end.imag)) for end in ends), 220, 2)
        given.append(grey_frame(cv2.GaussianBlur(picture, (0, 0), 0.6), index))
    assert not column(apply("desnow", given, when="needed"), "desnow_weight").any()
