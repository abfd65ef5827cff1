"""Tests `dehaze` on fog as cameras see it: thick far off, and absent close by."""

import functools

import cv2
import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame, luma
from tests.stages.lighting import frame, still
from vidfix.analysis import judge
from vidfix.stages.dehaze import grader, uniform_haze
from vidfix.stages.dehaze.deband import debanded

HEIGHT = 270
WIDTH = 480
HORIZON = 130  # row
FAR = np.s_[70:125, 20:300]
NEAR = np.s_[235:]
SKY = np.s_[:30, :300]


def mottled(grain, seed=0):
    noise = np.random.default_rng(seed).normal(size=(HEIGHT, WIDTH))
    noise = cv2.GaussianBlur(noise, (0, 0), grain)
    return noise / noise.std()


@functools.cache
def lane():
    """Return a plain road and verges in clear air, with trees and posts against the sky."""
    image = np.full((HEIGHT, WIDTH, 3), 215.0)
    image[HORIZON:] = (50, 95, 70) * (1 + 0.25 * mottled(1)[HORIZON:, :, None])
    cv2.fillPoly(image, [np.array([(240, HORIZON), (60, HEIGHT), (420, HEIGHT)])], (85, 85, 85))
    crowns = np.arange(HEIGHT)[:, None] + 14 * mottled(3, 1) + 12 * mottled(14, 2) > 85
    crowns[HORIZON:] = crowns[:45] = False
    image[crowns] = ((45, 75, 55) * (1 + 0.4 * mottled(1.5, 3)[..., None]))[crowns]
    for x in range(330, WIDTH, 35):
        image[20:150, x : x + 3] = 30
    return image


def in_fog(image, **more):
    return apply("simulate", [frame(image)], fog=0.6, foreground=0.2, **more)[0].bgr.astype(float)


def detail(image, where):
    grey = image.mean(-1) if image.ndim == 3 else image
    return (cv2.GaussianBlur(grey, (0, 0), 1) - cv2.GaussianBlur(grey, (0, 0), 4))[where].std()


def weight(image):
    return apply("dehaze", [frame(image)], when="needed")[0].measurements["dehaze_weight"]


def with_dashboard(image):
    image = image.copy()
    image[200:] = 25 + 8 * mottled(4)[200:, :, None]
    return image


@pytest.mark.parametrize("when", ["always", "needed"])
@pytest.mark.parametrize(
    "given",
    [
        lambda: in_fog(lane()),
        lambda: with_dashboard(in_fog(lane())),
        lambda: in_fog(lane(), infrared=True),
        lambda: in_fog(lane(), crf=28),
    ],
    ids=["verge", "dashboard", "grey", "compressed"],
)
def test_far_things_appear_while_near_things_and_the_sky_stay(given, when):
    given = given()
    result = still("dehaze", given, when=when)
    assert detail(result, FAR) > (1.7 if when == "always" else 1.4) * detail(given, FAR)
    assert result[NEAR].mean() > 0.85 * given[NEAR].mean()
    assert result[SKY].mean() == pytest.approx(given[SKY].mean(), abs=6)
    assert result.mean() > 0.85 * given.mean()


def at_dusk():
    """Return a blue sky, a road under sodium lamps, and trees that sink into their glow."""
    image = in_fog(lane()) * np.linspace((0.42, 0.3, 0.24), (0.3, 0.7, 1.5), HEIGHT)[:, None]
    image = np.vstack([image[:1].repeat(45, 0), image[:-45]])
    image[:145, 320:] = image[:145, :160]
    for x in range(20, WIDTH, 40):
        cv2.circle(image, (x, 215), 7, (235, 250, 255), -1)
    return image.clip(0, 255)


@pytest.mark.parametrize("when", ["always", "needed"])
def test_fog_at_dusk_is_treated(when):
    given, trees = at_dusk(), np.s_[115:170, 20:300]
    assert detail(still("dehaze", given, when=when), trees) > 1.2 * detail(given, trees)


@pytest.mark.parametrize("grading", [-9, 9])
@pytest.mark.parametrize("seed", range(6))
def test_nothing_is_crushed_or_burnt_whatever_the_verdict(seed, grading, monkeypatch):
    monkeypatch.setattr(judge, "verdict", lambda frame: judge.Verdict(9, 9, -9, grading))
    random = np.random.default_rng(seed)
    colour = random.uniform(60, 200) + random.normal(0, 14, 3)
    given = colour + random.uniform(3, 14) * mottled(random.uniform(1, 6), seed)[..., None]
    given[random.random((HEIGHT, WIDTH)) < 0.02] -= random.uniform(20, 60)
    before = frame(given.clip(0, 255))
    (after,) = apply("dehaze", [before], when="needed")
    assert after.measurements["dehaze_weight"] == 1
    assert np.mean((after.y < 18) & (before.y > 38)) < 0.02
    assert after.y.max() < 255
    was, now = ((each.u - 128.0 + 1j * (each.v - 128.0)).mean() for each in (before, after))
    assert abs(np.angle(now / was, deg=True)) < 8


def test_a_dark_hillside_beside_a_bank_of_fog_stays_readable():
    given = (115, 80, 55) * (1 + 0.08 * mottled(2)[..., None])
    given += np.linspace(-1, 0.9, WIDTH).clip(0)[:, None] * ((250, 225, 205) - given)
    hillside = np.s_[:, :200]
    assert frame(still("dehaze", given)).y[hillside].mean() > 0.72 * frame(given).y[hillside].mean()


def test_a_lorry_changes_nothing_around_it():
    images = np.repeat([in_fog(lane())], 60, axis=0)
    images[35:55, 60:200, 200:] = 20
    beside = luma(apply("dehaze", at_rate(list(map(frame, images)), 10)))[:, :, :195]
    assert np.abs(beside[30:, :, :180] - beside[30, :, :180]).max() <= 1


def test_a_slow_lorry_changes_nothing_above_it():
    images = np.repeat([in_fog(lane())], 85, axis=0)
    for step, image in enumerate(images[25:]):
        image[170:260, max(0, 11 * step - 180) : 11 * step] = 240
    above = luma(apply("dehaze", at_rate(list(map(frame, images)), 5), when="needed"))[24:, :130]
    assert np.abs(above - above[0]).mean((1, 2)).max() < 0.5


@pytest.mark.parametrize("level", range(25, 235, 30))
def test_a_passer_by_keeps_its_contrast_whatever_its_level(level):
    images = np.repeat([in_fog(lane())], 12, axis=0)
    coat, stripes = np.s_[40:200, 100:140], np.tile(np.repeat([-10, 10], 4), 5)
    images[-1][coat] = level + stripes[:, None]
    result = apply("dehaze", at_rate(list(map(frame, images)), 2))[-1].y
    kept = result[coat] @ stripes / (stripes @ stripes)
    assert kept.reshape(-1, 20).mean(1).min() > 0.6


def test_no_halo_surrounds_a_post():
    given = in_fog(lane())
    change = (still("dehaze", given) - given)[25:40].mean((0, 2))
    assert change[365:368].max() < -15
    assert np.abs(change[370:398]).max() < 3


def test_a_wiper_does_not_pump_the_image():
    calm, given = in_fog(lane()), []
    for left in [WIDTH] * 26 + [310, 350, 390, 430, 390, 350, 310] * 3:
        image = calm.copy()
        image[:, left : left + 25] = 15
        given.append(frame(image))
    beside = luma(apply("dehaze", at_rate(given, 30)))[:, :, :270].mean((1, 2))
    assert np.ptp(beside) < 2
    assert np.abs(np.diff(beside)).max() < 0.3


def snowfield():
    image = 225 + 3 * mottled(2)[..., None] * np.ones(3)
    image[:50] = lane()[HORIZON - 30 : HORIZON + 20]
    return image


def overcast():
    image = (195 + 14 * mottled(18))[..., None] * np.ones(3)
    image[190:] = lane()[HORIZON : HORIZON + 80]
    return image


def wall():
    image = (90, 100, 135) + 4 * mottled(1)[..., None]
    image[200:] = 170
    return image


def car_park():
    image = (115 + 4 * mottled(0.7))[..., None] * np.ones(3)
    image[:, ::60] = 220
    return image


@pytest.mark.parametrize("draw", [lane, snowfield, overcast, wall, car_park])
def test_pale_scenes_are_not_taken_for_fog(draw):
    assert weight(draw()) == 0


@pytest.mark.parametrize("seed", range(12))
def test_curves_rise_and_keep_their_ends_whatever_the_scene_and_the_verdict(seed):
    random = np.random.default_rng(seed)
    image = random.uniform(0, 255) + random.uniform(1, 90) * mottled(random.uniform(1, 30), seed)
    given, verdict = frame(image), judge.Verdict(*random.normal(4, 8, 4))
    haze = uniform_haze.estimate(uniform_haze.sample(given))
    grade = grader.grade(grader.sample(given), haze, verdict, 1, random.uniform(0, 0.5))
    curves = grade.at(np.linspace(0, 1, 220, dtype=np.float32))
    assert np.diff(curves).min() > 0.09 / 220
    assert curves[..., 0] == pytest.approx(0, abs=0.5 / 255)
    assert curves[..., -1] == pytest.approx(1, abs=0.5 / 255)


def test_lifted_blocks_are_smoothed_and_real_detail_is_not():
    blocks = 3 * np.random.default_rng(0).integers(0, 2, (30, 30)).repeat(4, 0).repeat(4, 1)
    image = 150 + np.hstack([blocks, 10 * blocks])
    result = debanded(grey_frame(150 + (image - 150) // 3), grey_frame(image)).y
    assert result[:, :100].std() < 0.7 * blocks.std()
    assert np.array_equal(result[:, 140:], image[:, 140:])
    assert np.array_equal(debanded(grey_frame(image), grey_frame(image)).y, image)


@pytest.mark.parametrize("levels", [(240, 60), (230, 130), (90, 220)])
def test_fog_that_thickens_smoothly_gets_no_stripes_from_the_cells(levels, monkeypatch):
    monkeypatch.setattr(judge, "verdict", lambda frame: judge.Verdict(9, -9, -9, 9))
    rows = 20 * grader.GRID[0]
    texture = 2 * np.tile(mottled(2)[:1], (rows, 1))
    profile = still("dehaze", np.linspace(*levels, rows)[:, None] + texture).mean((1, 2))
    ripple = profile - np.convolve(profile, np.ones(21) / 21, "same")
    assert np.ptp(ripple[60:-60].reshape(-1, 20).mean(0)) < 1.2
