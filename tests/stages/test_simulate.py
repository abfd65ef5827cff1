import numpy as np
import pytest

from tests.helpers import apply, grey_frame, luma
from vidfix.frame import Frame
from vidfix.stage import Window
from vidfix.stages.simulate import Simulate, particles

LEVEL = 80
EFFECTS = {"rain": 0.5, "snow": 0.5, "fog": 0.5, "noise": 5, "stripes": 10, "flicker": 0.2}


def added(count=2, shape=(180, 320), **parameters):
    """What the stage adds to the luma of a flat clip."""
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
    frame.shared["noise"] = 0.0
    assert Simulate(noise=5).process(Window(frame)).shared == {}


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
