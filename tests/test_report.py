"""The report says what a run did, and shows the moments that are worth a look."""

import json
import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from tests import clips
from tests.helpers import grey_frame
from vidfix.frame import Frame
from vidfix.media.source import VideoInfo
from vidfix.pages.account import Run, StagePurpose
from vidfix.pages.report import Report

RATE = 25  # fps
PURPOSES = StagePurpose("desnow", "precipitation", True), StagePurpose("dehaze", "haze", True)


def reported(frames, findings=()):
    """Return a page's data. Each frame is its level, the level's change, and the strengths."""
    run = Run("", PURPOSES, VideoInfo(), Fraction(0))
    report = Report("", ("Before", "After"), VideoInfo(), run)
    for index, (level, change, strengths) in enumerate(frames):
        before, after = (grey_frame(np.full((8, 8), each)) for each in (level, level + change))
        row = {"frame": index, "time": index / RATE}
        report.add(row, before, replace(after, strengths=strengths))
    return data_of(report.page([], findings))


def data_of(html):
    return json.loads(re.search(rb'type="application/json">(.*?)</script>', html)[1])


def test_brief_snow_is_shown_beside_a_minute_of_fog():
    snow = [(100, 4, (1.0, 0.0))] * (2 * RATE)
    fog = [(20 + index // 10, 30, (0.0, 1.0)) for index in range(60 * RATE)]
    first, *others = reported(snow + fog)["moments"]
    assert first["stages"] == ["Rain and snow"] and first["time"] < 2
    assert len(others) > 4 and all(each["stages"] == ["Fog and haze"] for each in others)


def test_a_peak_at_the_border_of_two_stretches_is_shown_once():
    frames = [(3 * index, 40 - abs(index - 32), (0.0, 1.0)) for index in range(64)]
    times = [each["time"] for each in reported(frames)["moments"]]
    assert 32 / RATE in times and np.diff(times).min() >= 0.5


def test_a_view_that_stays_the_same_is_shown_once():
    assert len(reported([(100, 30, (0.0, 1.0))] * 500)["moments"]) == 1


def test_only_frames_that_changed_are_shown():
    frames = [(index, 30, (0.0, 1.0)) if index > 180 else (index, 0, ()) for index in range(200)]
    assert [each["change"] for each in reported(frames)["moments"]] == [30]


def test_a_change_of_colour_alone_is_a_change():
    before = Frame.from_bgr(np.full((8, 8, 3), 100, np.uint8))
    report = Report("", ("a", "b"), VideoInfo())
    report.add({"frame": 0, "time": 0}, before, before.with_planes(before.y, before.u + 9))
    assert data_of(report.page())["meanChange"] == 9


def test_a_weak_treatment_is_called_weak_after_the_conclusion():
    assert reported([(100, 1, (0.0, 0.09))] * 5, ["It is the same."])["findings"] == [
        "It is the same.",
        "It found fog or haze throughout, and treated it with dehaze, "
        "at 9% of its strength on average. The config 'fog' would do more.",
        "It found no rain or snow to treat.",
        "The change is too small to see in any frame.",
    ]


def test_scaling_and_trimming_are_told_in_the_times_of_the_input(vidfix, page):
    options = "--size", "24p", "--rate", 2, "--start", 2, "--report", "r.html"
    vidfix("run", "-c", "none", *options, clips.write("in.mp4", 100), "out.mp4")
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(Path("r.html").absolute().as_uri())
    assert page.locator("#findings p").all_inner_texts() == [
        "No stage changed the image.",
        "It scaled the image from 64×48 to 32×24, before any stage.",
        "It lowered the frame rate from 25 to 2 fps.",
        "The output begins at 2.0 s of the input. Times on this page are the input's.",
    ]
    assert data_of(Path("r.html").read_bytes())["times"] == [2, 2.5, 3, 3.5]
    assert page.locator("#pictures img").count() == 1
    assert page.locator("#moments button, #pictures input").count() == 0
    assert "nothing to compare" in page.inner_text("#moments-note")
