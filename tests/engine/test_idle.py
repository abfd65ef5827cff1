"""Checks that `auto` idles in good weather, wakes when that ends, and never pulses."""

from dataclasses import replace

import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame, luma
from tests.stages.lighting import foggy, frame, scene
from tests.stages.weather import background
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.engine.idle import MAX_IDLE_SECONDS
from vidfix.filter import FADE_SECONDS, Treatment

RATE = 10  # frames per second
CHANGE = 3  # seconds after which the weather changes


def auto(frames, **options):
    chain = Chain(load("auto").stages, **options)
    one_scene = [replace(each, starts_scene=False) for each in frames]
    return list(chain.stream(at_rate(one_scene, RATE), overlap=True))


def weights(frames, stage):
    return np.array([each.measurements[f"{stage}_weight"] for each in frames])


def clear(seconds):
    return apply("simulate", [frame(scene())] * seconds * RATE, noise=1)


class Watcher(Treatment):
    condition = "nothing"
    can_idle = True
    measures = ("analysed_at",)

    def should_wake(self, window):
        return window.current.time >= 8

    def update(self, window, measured, seconds):
        window.record(analysed_at=window.current.time)
        self.fade(0, seconds)


@pytest.mark.parametrize("rate", [5, 25, 60])
def test_an_idle_stage_analyses_seldom_and_repeats_its_metrics(rate):
    given = at_rate([grey_frame(np.zeros((8, 8)))] * 10 * rate, rate)
    results = Chain([("watch", Watcher(when="needed"))]).stream(given)
    times = np.unique([each.measurements["analysed_at"] for each in results])
    assert np.diff(times[(times > 1.7) & (times < 8)]) == pytest.approx(MAX_IDLE_SECONDS, abs=0.25)
    assert np.diff(times[times >= 8]) == pytest.approx(0.2, abs=0.5 / rate)


def test_a_run_that_starts_later_fades_in_at_the_same_time():
    transmissions = np.interp(range(26 * RATE), (10 * RATE, 22 * RATE), (0.9, 0.3))
    given = at_rate([frame(foggy(scene(), each)) for each in transmissions], RATE)
    whole, later = (
        weights(apply("dehaze", given[start:], when="needed"), "dehaze")[-140:] for start in (0, 13)
    )
    assert np.ptp(whole) == 1
    assert later == pytest.approx(whole, abs=0.1)


def test_a_run_that_is_cut_short_counts_only_the_frames_that_it_judged():
    chain = Chain(load("auto").stages, threads=3)
    for each in at_rate([frame(foggy(scene(), 0.3))] * 20, RATE):
        chain.push(each, overlap=True)
    chain.pool.close()
    assert chain.found()["haze"] == 1


def test_good_footage_passes_bit_exact():
    given = clear(6)
    for before, after in zip(given, auto(given), strict=True):
        assert all(map(np.array_equal, before.planes, after.planes))


@pytest.mark.parametrize(
    ("stage", "degrade", "seconds"),
    [
        ("desnow", lambda frames: apply("simulate", frames, snow=0.5), 1.5),
        (
            "denoise",
            lambda frames: apply("simulate", [frame(scene() / 8 + 90)] * len(frames), noise=10),
            1.5,
        ),
        ("dehaze", lambda frames: [frame(foggy(each.bgr, 0.3)) for each in frames], 9),
    ],
)
def test_each_stage_wakes_gently_and_on_any_number_of_threads(stage, degrade, seconds, monkeypatch):
    monkeypatch.setattr("vidfix.analysis.cuts.MIN_CHANGE", 255)  # Real weather sets in gradually.
    given = clear(CHANGE + 10)
    given[CHANGE * RATE :] = degrade(given[CHANGE * RATE :])
    single_threaded, threaded = auto(given, threads=1), auto(given, threads=3)
    found = weights(single_threaded, stage)
    assert not found[: CHANGE * RATE - 2].any()
    assert found[round((CHANGE + seconds) * RATE)] > 0
    fade = 0.2 if stage == "desnow" else FADE_SECONDS  # Particles come and go anyway.
    assert np.diff(found).max() <= 1.01 / (RATE * fade)
    assert np.array_equal(luma(single_threaded), luma(threaded))


@pytest.mark.parametrize("order", [1, -1], ids=["dusk", "dawn"])
def test_twilight_brings_no_pulse(order):
    lights = np.geomspace(1, 0.1, 30 * RATE)[::order]
    results = auto([grey_frame(16 + (background()[:120, :160] - 16) * light) for light in lights])
    assert np.ptp(weights(results, "tone")) == 1
    assert np.abs(np.diff(luma(results).mean((1, 2))))[5:].max() < 3


def test_no_stage_reacts_to_what_an_earlier_one_did():
    stages = load(["tone:method=gamma,gamma=8", "tone:when=needed"]).stages
    darkened = list(Chain(stages).stream([frame(scene() * 0.75)] * 3))
    assert weights(apply("tone", [frame(darkened[0].bgr)], when="needed"), "tone").all()
    assert not weights(darkened, "tone").any()
