"""Checks that time constants are in seconds: a stage reacts as quickly at 5 fps as at 60."""

import numpy as np
import pytest

from tests.helpers import apply, at_rate, grey_frame
from tests.stages.weather import background
from vidfix.engine.chain import Chain
from vidfix.filter import FADE_SECONDS, Schedule, Treatment

RATES = 5, 25, 60  # frames per second
CHANGE = 2  # seconds into each clip
SLACK = 1.5 / min(RATES)  # seconds; the slowest clip cannot tell times apart more finely


def reaction(frames, reached):
    """Return the seconds from the change to the first frame that shows it."""
    return next(float(f.time) for f in frames if f.time >= CHANGE and reached(f)) - CHANGE


class Whitening(Treatment):
    condition = "lateness"

    def update(self, window, measured, seconds):
        self.fade(window.current.time >= CHANGE, seconds)
        return window.current.with_planes(np.full_like(window.current.y, 200))


@pytest.mark.parametrize("rate", RATES)
def test_a_fade_takes_the_same_seconds_at_any_rate(rate):
    given = at_rate([grey_frame(np.full((8, 8), 100))] * 4 * rate, rate)
    results = list(Chain([("white", Whitening(when="needed"))]).stream(given))
    taken = reaction(results, lambda frame: frame.y.min() == 200)
    assert taken == pytest.approx(FADE_SECONDS, abs=1.1 / rate)


def test_an_exposure_change_is_followed_as_quickly_at_any_rate():
    def taken(rate):
        dusk, dark = (grey_frame(16 + (background() - 16) * light) for light in (0.3, 0.2))
        results = apply("tone", at_rate([dusk] * CHANGE * rate + [dark] * 8 * rate, rate))
        assert not any(frame.starts_scene for frame in results[1:])
        first, last = (results[at].measurements["exposure_gain"] for at in (CHANGE * rate - 1, -1))
        assert last > 1.2 * first
        return reaction(results, lambda f: f.measurements["exposure_gain"] > (first + 2 * last) / 3)

    times = [taken(rate) for rate in RATES]
    assert min(times) > SLACK > np.ptp(times)


def test_snow_is_detected_as_quickly_at_any_rate():
    def taken(rate):
        dry = at_rate([grey_frame(background())] * (CHANGE + 3) * rate, rate)
        given = dry[: CHANGE * rate] + apply("simulate", dry, snow=0.6)[CHANGE * rate :]
        results = apply("desnow", at_rate(given, rate), when="needed")
        assert results[CHANGE * rate - 3].measurements["desnow_weight"] == 0
        seen_ahead = 2 / rate  # A frame's result waits for the next two, which show the snow.
        return seen_ahead + reaction(results, lambda f: f.measurements["desnow_weight"] > 0.9)

    times = [taken(rate) for rate in RATES]
    assert np.ptp(times) < SLACK


@pytest.mark.parametrize("rate", [*RATES, 30000 / 1001])
def test_a_schedule_is_due_at_the_same_times_at_any_rate(rate):
    schedule = Schedule(0.4)
    due = [n / rate for n in range(round(3.9 * rate)) if schedule.is_due(1 / rate)]
    assert due == pytest.approx(np.arange(10) * 0.4, abs=0.51 / rate)
