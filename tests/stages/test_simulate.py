import numpy as np
import pytest

from tests.helpers import apply, grey_frame, luma
from vidfix.frame import Frame
from vidfix.stage import Window
from vidfix.stages.simulate import Simulate, particles

LEVEL = 80
EFFECTS = {"rain": 0.5, "snow": 0.5, "fog": 0.5, "noise": 5, "stripes": 10, "flicker": 0.2}


def added(count=2, shape=(180, 320), **parameters):
    """Return what the stage adds to the luma of a flat clip."""
    frames = [grey_frame(np.full(shape, LEVEL), index) for index in range(count)]
    return luma(apply("simulate", frames, **parameters)) - LEVEL


def test_it_rains_when_no_amount_is_given():
    assert np.mean(added() > 10) > 0.005
    assert np.array_equal(added(), added(rain=0.5))


def test_an_amount_of_zero_changes_nothing():
    assert not added(noise=0).any()


@pytest.mark.parametrize("effect", EFFECTS)
def test_the_seed_alone_decides(effect):
    amount = {effect: EFFECTS[effect]}
    assert np.array_equal(added(**amount), added(**amount))
    assert not np.array_equal(added(**amount), added(**amount, seed=1))


@pytest.mark.parametrize("effect", ["rain", "snow", "fog"])
def test_weather_brightens_and_greys_the_more_there_is(effect):
    light, heavy = added(**{effect: 0.2}), added(**{effect: 0.8})
    assert light.min() >= 0
    assert heavy.mean() > 1.8 * light.mean() > 0
    red = Frame.from_bgr(np.full((90, 160, 3), (20, 20, 200), np.uint8))
    (wet,) = apply("simulate", [red], **{effect: 0.8})
    assert (wet.v <= red.v).all() and wet.v.mean() < red.v.mean()


@pytest.mark.parametrize("effect", ["rain", "snow"])
def test_weather_scales_with_the_frame(effect):
    small, large = (added(1, shape, **{effect: 1}).mean() for shape in [(540, 960), (1080, 1920)])
    assert small == pytest.approx(large, rel=0.3)


def test_drops_are_seen_once_and_fall_with_the_wind():
    first, second = added(rain=1, wind=1)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.05
    first -= first.mean()
    with_wind, against = first[:-3, :-3] * first[3:, 3:], first[:-3, 3:] * first[3:, :-3]
    assert with_wind.sum() > 5 * against.sum()


def test_flakes_keep_their_identity():
    before, after = (
        particles.flakes((720, 1280), 0.5, 0.2, np.random.default_rng(0), index) for index in (7, 8)
    )
    assert np.array_equal(before.radius, after.radius)
    fell = np.isclose(after.y - before.y, before.dy / particles.SHUTTER)
    assert fell.mean() > 0.95  # the others wrapped around


def test_fog_thickens_towards_the_horizon():
    fog = added(fog=0.5)[0]
    assert fog[:40].mean() > 1.3 * fog[-40:].mean()


def test_faults_have_the_size_asked_for():
    assert added(noise=7).std() == pytest.approx(7, rel=0.02)
    assert added(stripes=20).std() == pytest.approx(20 / 2**0.5, rel=0.02)
    errors = added(40, (8, 8), flicker=0.25).mean((1, 2)) / (LEVEL - 16)
    assert 0.2 < np.abs(errors).max() <= 0.26


def test_effects_combine_without_changing_each_other():
    together = added(rain=0.5, stripes=10)
    assert np.abs(together - added(rain=0.5) - added(stripes=10)).max() <= 1


def test_earlier_analysis_is_forgotten():
    frame = grey_frame(np.full((8, 8), LEVEL))
    frame.analysis["noise"] = 0.0
    assert Simulate(noise=5).process(Window(frame)).analysis == {}


def test_strokes_match_numpy():
    shape = (150, 90)
    strokes = particles.drops(shape, 1, -0.4, np.random.default_rng(1))
    rows, columns = np.indices(shape)
    expected = np.ones(shape)
    for x, y, dx, dy, radius, blur, opacity, glints in zip(*strokes, strict=True):
        along = (((columns - x) * dx + (rows - y) * dy) / (dx**2 + dy**2)).clip(-0.5, 0.5)
        distance = np.hypot(columns - x - along * dx, rows - y - along * dy)
        cover = ((radius + blur - distance) / (2 * min(radius, blur))).clip(0, 1)
        shine = 0.8 + 0.2 * np.cos(2 * np.pi * glints * along)
        expected *= 1 - opacity * min(1, radius / blur) * shine * cover**2 * (3 - 2 * cover)
    assert np.allclose(particles.transmission(shape, strokes), expected, atol=1e-5)


def test_a_lamp_shows_weather_in_one_part():
    everywhere, lit = (added(8, rain=1, lamp=reach).mean(axis=0) for reach in (None, 0.15))
    tiles = lit.reshape(6, 30, 8, 40).mean(axis=(1, 3))
    assert tiles.max() > 0.4 * everywhere.mean()
    assert np.mean(tiles < 0.01) > 0.6


def test_dim_flakes_are_dark_on_a_pale_sky_and_bright_on_the_ground():
    image = np.full((180, 320), 225)
    image[90:] = 50
    change = luma(apply("simulate", [grey_frame(image)], snow=0.5, brightness=0.6))[0] - image
    assert change[:90].max() == 0 > change[:90].min() + 30
    assert change[90:].min() == 0 < change[90:].max() - 30


def test_infrared_is_grey_with_wide_bright_streaks():
    assert np.mean(added(infrared=True) > 60) > 10 * np.mean(added() > 60)
    red = Frame.from_bgr(np.full((90, 160, 3), (20, 20, 200), np.uint8))
    assert (apply("simulate", [red], infrared=True)[0].v == 128).all()


def test_fewer_frames_a_second_skip_the_steps_between():
    assert np.array_equal(added(3, snow=0.5, fps=5)[2], added(11, snow=0.5)[10])


def test_slow_snow_overlaps_itself():
    usual, slow = (np.corrcoef(added(snow=1, speed=each).reshape(2, -1))[0, 1] for each in (1, 0.1))
    assert usual < 0.2 < 0.8 < slow


def test_images_are_held_and_keep_their_own_times():
    frames = [grey_frame(np.full((36, 64), LEVEL + index), index) for index in range(5)]
    result = apply("simulate", frames, repeat=2)
    assert [bool(step.any()) for step in np.diff(luma(result), axis=0)] == [False, True] * 2
    assert [frame.time for frame in result] == [frame.time for frame in frames]


@pytest.mark.parametrize("shape", [(180, 320), (91, 161)])
def test_compression_loses_more_at_a_higher_crf(shape):
    whole = added(4, shape)
    fine, coarse = (np.abs(added(4, shape, crf=crf) - whole).mean() for crf in (10, 35))
    assert 0 < 2 * fine < coarse < np.abs(whole).mean() * 1.5
