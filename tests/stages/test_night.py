"""Tests night as cameras record it: a few lit objects, a tinted black, and blocky shadows."""

import itertools
from dataclasses import replace

import cv2
import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame, luma
from tests.stages.lighting import SHAPE, frame, scene
from vidfix.analysis import local_stats
from vidfix.colour import Colour
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.frame import Frame
from vidfix.stages.denoise.meter import Meter, pixel_variance, read
from vidfix.stages.tone import lift

DAY = scene()
COAT = np.s_[126:164, 104:120]
EMPTY = np.s_[8:70, 8:200]


def through(config, frames):
    return list(Chain(load(config).stages).stream(frames))


def yard(left=100):
    """Return someone in a red coat on dim ground, under an empty sky."""
    image = np.zeros((*SHAPE, 3))
    image[100:] = DAY[100:] * 0.4 + 60
    image[120:170, left : left + 24] = 60, 60, 230
    return image


def filmed(images, **more):
    frames = [frame(each) for each in images]
    halved = [Frame(f.y, f.u[::2, ::2], f.v[::2, ::2], f.colour) for f in frames]
    return apply("simulate", halved, dark=0.75, **more)


def tint(image):
    return np.hypot(image.u - 128.0, image.v - 128.0)


@pytest.mark.parametrize("config", ["night", "auto"])
@pytest.mark.parametrize("crf", [None, 27])
def test_a_person_becomes_plain_and_empty_black_stays_calm(config, crf):
    given = filmed([yard()] * 10, crf=crf)
    before, after = given[-1], through(config, given)[-1]
    blue, green, red = after.bgr[COAT].mean((0, 1))
    assert red > 3.5 * before.bgr[COAT][..., 2].mean()
    assert red > 1.6 * max(blue, green)
    assert after.y[EMPTY].mean() < 15
    assert after.y[EMPTY].std() < (2 if crf else 5)
    assert tint(after)[4:35].mean() < 1.5


@pytest.mark.parametrize("config", ["night", "auto"])
def test_the_sky_around_a_lamp_does_not_become_a_glow(config):
    rows, columns = np.indices(SHAPE)
    flare = 14 + 500 * np.exp(-np.hypot(rows - 95, columns - 215) / 9) + 0.03 * columns
    image = flare[..., None] * (0.9, 0.8, 1.1)
    image[120:] = DAY[120:] / 7
    given = [frame(image.clip(0, 255))] * 6
    before, after = given[-1], through(config, given)[-1]
    sky, ground = np.s_[:40, :150], np.s_[140:]
    assert after.y[ground].std() > 2 * before.y[ground].std()
    assert after.y[sky].mean() < before.y[sky].mean() + 15
    assert tint(after)[sky].mean() < 1.5 * tint(before)[sky].mean()


def test_bands_are_smoothed_before_they_are_lifted():
    image = 16 + DAY.mean(-1) / 10
    image[:96] = np.rint(np.linspace(22, 34, SHAPE[1]))
    (result,) = apply("tone", [grey_frame(image)])
    assert result.measurements["exposure_gain"] > 5
    assert np.abs(np.diff(result.y[40].astype(int))).max() <= 2


def test_an_object_darker_than_the_empty_background_keeps_its_detail():
    image = 16 + DAY.mean(-1) / 5 + 20
    image[:130] = 34
    image[40:70, 100:112] = 18 + DAY[:30, :12, 0] // 25
    (result,) = apply("tone", [grey_frame(image)])
    assert result.y[40:70, 100:112].std() > 0.95 * image[40:70, 100:112].std()


def test_a_lit_number_plate_keeps_its_contrast():
    image = DAY / 12
    image[80:110, 80:170] = 170
    image[88:102, 86:166:4] = 140
    (result,) = apply("tone", [frame(image)])
    assert np.ptp(result.y[95, 100:150]) > 20
    assert result.y.max() < 250


def test_a_person_on_a_lit_road_gains_more_than_the_road():
    image, person = DAY / 14, np.s_[30:60, 60:70]
    image[:90, :130] = 150 + DAY[:90, :130] / 10
    image[person] = 8, 12, 22
    before, after = frame(image), apply("tone", [frame(image)])[0]
    assert after.y[person].mean() > 2 * before.y[person].mean()
    assert after.y[:25, :120].mean() < 1.1 * before.y[:25, :120].mean()
    assert tint(after)[person].mean() > tint(before)[person].mean()


@pytest.mark.parametrize("config", ["night", "auto"])
@pytest.mark.parametrize("lit_rows", [60, 130])
def test_headlights_change_nothing_that_they_do_not_reach(config, lit_rows):
    images = np.repeat([DAY / 10], 70, axis=0)
    for index, image in enumerate(images[35:55]):
        image[-lit_rows:] *= 1 + 8 * np.exp(-(((np.arange(256) - 13 * index) / 70) ** 2))[:, None]
    unlit = luma(through(config, at_rate(list(map(frame, images)), 10)))[30:, :40].mean((1, 2))
    assert unlit.min() > 4 * DAY[:40].mean() / 10
    assert np.ptp(unlit) < 1.5


@pytest.mark.parametrize("config", ["night", "auto"])
@pytest.mark.parametrize(("width", "level"), [(12, 0), (12, 200), (90, 235)])
def test_something_that_crosses_slowly_changes_nothing_above_it(config, width, level):
    images = np.repeat([DAY / 5], 85, axis=0)
    for step, image in enumerate(images[25:]):
        image[120:185, max(0, 6 * step - width) : 6 * step] = level
    above = luma(through(config, at_rate(list(map(frame, images)), 5)))[24:, :80].mean((1, 2))
    assert above.min() > 1.5 * DAY[:80].mean() / 5
    assert np.ptp(above) < 1


@pytest.mark.parametrize("config", ["night", "auto"])
@pytest.mark.parametrize("sigma", [3, 6, 10])
def test_noise_on_black_is_not_lifted_to_grey(config, sigma):
    noise = np.random.default_rng(0).normal(9, sigma, (12, *SHAPE))
    assert through(config, list(map(frame, noise)))[-1].y.mean() < 40


def test_an_empty_or_a_spotlit_image_gets_no_gain():
    empty, spotlit = np.full((*SHAPE, 3), 6.0), np.zeros((*SHAPE, 3))
    spotlit[60:130, 80:180] = DAY[60:130, 80:180] * 0.5 + 120
    for given in frame(empty), frame(spotlit):
        assert np.array_equal(apply("tone", [given])[0].y, given.y)


@pytest.mark.parametrize("config", ["night", "auto"])
@pytest.mark.parametrize("steps", [1, 4, 12], ids=["floodlight", "tunnel", "fade"])
def test_the_gain_falls_within_half_a_second(config, steps):
    light = (DAY * 1.4).clip(0, 255)
    shares = [0.08] * 30 + list(np.geomspace(0.08, 1, steps + 1)[1:]) + [1] * 13
    result = through(config, [frame(light * share) for share in shares])
    assert result[29].y.mean() > 0.5 * light.mean()
    assert result[-1].y.mean() == pytest.approx(light.mean(), abs=3)


def test_a_pedestrian_leaves_no_ghost():
    given = filmed([yard(40 + 5 * step) for step in range(13)])
    result, empty = through("night", given)[-1], through("night", filmed([yard(0)] * 13))[-1]

    def left_by_the_coat(columns):
        return np.abs((result.bgr - empty.bgr.astype(float))[126:164, columns].mean((0, 1))).max()

    assert left_by_the_coat(np.s_[88:96]) < 0.08 * left_by_the_coat(np.s_[104:120])


def test_noise_that_an_encoder_repeats_is_removed_from_lifted_shadows():
    random = np.random.default_rng(0)
    frozen = random.normal(100, 4, (120, 160))
    plain = [grey_frame(frozen + random.normal(0, 6, frozen.shape), index) for index in range(24)]
    lifted = [replace(each, shadow_gain=4) for each in plain]
    by_day, by_night = (apply("denoise", frames)[-1].y.std() for frames in (plain, lifted))
    assert by_night < 0.6 * by_day


def test_a_keyframe_is_no_burst_of_grain_in_lifted_shadows():
    random, image = np.random.default_rng(0), cv2.GaussianBlur(DAY.mean(-1), (0, 0), 3)
    sigmas = [6] * 20 + [11] + [6] * 3
    noisy = (grey_frame(random.normal(image, sigma), n) for n, sigma in enumerate(sigmas))
    results = luma(apply("denoise", [replace(each, shadow_gain=8) for each in noisy]))
    steps = np.abs(np.diff(results, axis=0)).mean((1, 2))
    assert steps[19] < 2 * steps[12:19].mean()


def test_the_meter_finds_the_noise_that_an_encoder_suppressed_in_flat_patches():
    image = cv2.GaussianBlur(DAY.mean(-1), (0, 0), 2)
    image[:48] = 128
    clean = [grey_frame(image)] * 12
    given, meter = apply("simulate", clean, noise=7, crf=25), Meter()
    for before, now in itertools.pairwise(given):
        meter.update(read(now, before, 0), 0.04)
    found = pixel_variance(meter.without_detail() * meter.spikiness()) ** 0.5
    assert found == pytest.approx(np.std(given[-1].y[48:] - image[48:]), rel=0.3)


def plain_lifted(given, around, settings, places):
    black, span = given.colour.black, given.colour.white - given.colour.black
    down, across = (1 << shift for shift in given.chroma_shift)

    def falling(value, band):
        return np.interp(value, band, (1, 0))

    def enlarged(coarse, plane):
        return cv2.resize(cv2.resize(coarse, around.luma.shape[::-1]), plane.shape[::-1])

    def floor(plane):
        return enlarged(places.emptiness, plane) * settings.black * span

    def gain(levels):
        extra = places.share * (settings.gain - 1)
        extra, bend = (enlarged(each, levels) for each in (extra, extra / places.max_lift))
        return lift.gains(((levels - floor(levels)) / span).clip(0, 1), 1 + extra, extra / bend)

    u, v = given.u - 128.0, given.v - 128.0
    vivid = np.floor(np.maximum(np.maximum(lift.BLUE * u, lift.RED * v) - lift.VIVID, 0) + 1e-4)
    mean, rough = (cv2.resize(m, given.y.shape[::-1]) for m in (around.luma, around.roughness))
    detail, own = given.y - mean - black, given.y - float(black)
    banding = falling(rough, lift.FLAT) * detail.clip(-lift.STEP, lift.STEP)
    level = own - settings.smoothing * banding
    texture = detail.clip(-lift.TEXTURE * abs(own), lift.TEXTURE * abs(own))
    base = own - falling(rough + np.log2(settings.gain), lift.TEXTURED) * texture
    base += vivid.repeat(down, 0).repeat(across, 1)[: given.height, : given.width]
    more = np.maximum(level - floor(level), 0) * (gain(base) - 1)
    yield black + (level + np.minimum(more, (1 - lift.MIN_CONTRAST) * (span - level))).clip(0, span)

    level, calm = own[::down, ::across] + vivid, settings.smoothing * enlarged(places.emptiness, u)
    more = 1 + (gain(level) - 1) * settings.saturation
    more *= 1 - calm * falling(level - floor(level), (0, lift.COLOURLESS))
    for plane, means, cast in (u, around.u, settings.u), (v, around.v, settings.v):
        step = (plane - cv2.resize(means, u.shape[::-1])).clip(-lift.CHROMA_STEP, lift.CHROMA_STEP)
        yield 128 + ((plane - calm * (step + cast)) * more).clip(-127, 127)


@pytest.mark.parametrize("colour", [Colour("bt709"), Colour("bt601", full_range=True)])
@pytest.mark.parametrize("chroma", [(19, 27), (37, 27), (37, 53)])
def test_the_lift_matches_its_numpy_version(colour, chroma):
    random = np.random.default_rng(0)
    y = 20 + random.random((37, 53)) * np.geomspace(1, 230, 53)
    given = Frame(np.uint8(y), *random.integers(110, 146, (2, *chroma), np.uint8), colour)
    around, settings = local_stats.of(given), lift.Lift(6, 0.8, 0.02, 1, -0.5, 0.7)
    places = lift.Places(*random.uniform(0.1, 1, (3, 3, 4)).astype(np.float32))
    result = lift.lifted(given, around, settings, places)
    for ours, plain in zip(
        result.planes, plain_lifted(given, around, settings, places), strict=True
    ):
        assert np.abs(ours - plain).max() < 0.6


def test_local_stats_are_means_and_deviations():
    plane = np.random.default_rng(0).normal(100, 8, (60, 80)).astype(np.uint8)
    means, roughness = local_stats.of_plane(grey_frame(plane).y)
    assert means[1:-1, 1:-1] == pytest.approx(cv2.blur(plane / 1, (12, 12))[6:-4:4, 6:-4:4])
    assert np.median(roughness) == pytest.approx(3, abs=0.05)
