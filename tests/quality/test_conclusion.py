"""Tests the scores of bad weather, and what `vidfix compare` concludes from them."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

import vidfix as library
from tests import clips
from tests.helpers import SAMPLES, grey_frame, rows
from tests.stages.weather import CAMERAS, pedestrian, scene, wet
from vidfix.colour import Colour
from vidfix.comparison import conclusion
from vidfix.quality import catalogue, weather

LABELS = "out.mp4", "in.mp4"
CLEAR = {"precipitation": 0.0, "haze": 0.01, "noise": 0.3, "brightness": 0.5}


def saved(frames, name):
    header = f"YUV4MPEG2 W{frames[0].width} H{frames[0].height} F25:1 C420\n".encode()
    planes = (b"FRAME\n" + b"".join(map(bytes, frame.planes)) for frame in frames)
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(header + b"".join(planes))
    return name


def mean(vidfix, name, clip, *flags):
    return json.loads(vidfix("compare", "--json", "--scores", name, *flags, clip).stdout)[name]


def test_specks_are_counted_by_the_area_that_they_cover():
    still = np.full((60, 80), 100, np.uint8)
    bright, dark = still.copy(), still.copy()
    bright[::10, ::10], dark[::10, ::10] = 200, 0
    assert weather.precipitation(bright, still, still, Colour()) == pytest.approx(1)
    assert weather.precipitation(dark, still, still, Colour()) == pytest.approx(-1)
    assert weather.precipitation(bright, bright, still, Colour()) == 0


@pytest.mark.parametrize("camera", CAMERAS)
@pytest.mark.parametrize("kind", ["rain", "snow"])
def test_precipitation_rises_with_the_weather_and_not_with_motion_or_noise(vidfix, camera, kind):
    dry = wet(scene(camera, pedestrian(230)), "noise", 2)
    none, light, heavy = (
        mean(vidfix, "precipitation", saved(wet(dry, kind, amount), f"{amount}.y4m"))
        for amount in (0, 0.3, 0.8)
    )
    assert none < conclusion.SCALES["precipitation"].slight < light < heavy / 1.5


@pytest.mark.parametrize("odd", [lambda y: y + 6.0, lambda y: y + 40.0, lambda y: y[::-1] * 1.3])
def test_a_flash_or_a_frame_between_two_cuts_is_not_weather(vidfix, odd):
    frames = [*wet(scene(), "noise", 2)]
    frames[7] = grey_frame(odd(frames[7].y))
    assert mean(vidfix, "precipitation", saved(frames, "a.y4m")) < 0.05


def test_the_range_of_the_levels_does_not_change_precipitation():
    still = np.full((60, 80), 100, np.uint8)
    limited, full = still.copy(), still.copy()
    limited[::10, ::10], full[::10, ::10] = 112, 114
    expected = weather.precipitation(limited, still, still, Colour())
    found = weather.precipitation(full, still, still, Colour(full_range=True))
    assert found == pytest.approx(expected, rel=0.01)


def test_in_a_video_fine_texture_is_not_noise(vidfix):
    gravel = [grey_frame(np.random.default_rng(0).normal(128, 20, (120, 160)))] * 6
    for sigma in 1, 8:
        clip = saved(wet(gravel, "noise", sigma), f"{sigma}.y4m")
        assert mean(vidfix, "noise", clip) == pytest.approx(sigma * 255 / 219, rel=0.2)


def test_a_dark_clip_is_called_dark():
    assert "The scene is dark" in conclusion.sentences(CLEAR | {"brightness": 0.02}, {}, LABELS)[-1]


def test_skipped_and_repeated_frames_do_not_change_precipitation(vidfix):
    frames = wet(scene(), "snow")
    usual = mean(vidfix, "precipitation", saved(frames, "a.y4m"), "--metrics", "all.csv")
    mean(vidfix, "precipitation", "a.y4m", "--every", 3, "--metrics", "some.csv")
    assert rows("some.csv") == rows("all.csv")[::3] and rows("all.csv")[0]["precipitation"] == ""
    doubled = saved([frame for frame in frames for _ in range(2)], "b.y4m")
    assert mean(vidfix, "precipitation", doubled) == pytest.approx(usual, rel=0.1)


def test_haze_and_noise_rise_with_their_causes(vidfix):
    clear, foggy = (
        mean(vidfix, "haze", SAMPLES / f"{n}.mp4", "--frames", 2) for n in ("clear", "fog")
    )
    assert clear < conclusion.SCALES["haze"].slight < foggy
    noisy = np.random.default_rng(0).normal(128, 6, (200, 200)).round().astype(np.uint8)
    assert library.score(noisy, names="noise")["noise"] == pytest.approx(6, rel=0.1)


def test_one_image_has_no_precipitation(vidfix):
    cv2.imwrite("a.png", clips.image())
    assert "Rain and snow are not judged" in vidfix("compare", "a.png").stdout
    with pytest.raises(library.VidfixError, match="needs several frames"):
        library.score(clips.image(), names="precipitation")


def test_a_cleaned_clip_is_called_better_in_the_terminal_and_in_the_report(vidfix, page):
    before = saved(wet(scene(), "snow"), "in/yard.y4m")
    Path("out").mkdir()
    vidfix("run", "-c", "snow", before, after := "out/yard.y4m")
    said = vidfix("compare", after, before, "--every", 4, "--report", "r.html").stdout.splitlines()
    assert said[0] == "This is out/yard.y4m against in/yard.y4m."
    assert said[1].startswith("Better:") and "less rain or snow" in said[1]
    assert said[2] == "Worse: nothing that these scores can see."
    page.goto(Path("r.html").absolute().as_uri())
    assert page.locator("#findings p").all_inner_texts()[:3] == said[:3]
    assert page.inner_text(".plot").startswith(f"Rain or snow in {after}")
    assert all(name in page.inner_text(".divider") for name in (before, after))
    assert "Worse: more rain or snow" in vidfix("compare", before, after, "--every", 4).stdout


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ({"haze": 0.3}, {"haze": 0.5}, "Better: 40 % less haze, 0.30 of the light against 0.50."),
        ({"noise": 6.0}, {"noise": 2.0}, "Worse: more noise, 6.0 levels against 2.0."),
        ({"noise": 4.0}, {"noise": 4.2}, "About the same: noise, 4.0 levels against 4.2."),
        ({"noise": 1.2}, {"noise": 0.1}, "Slight or absent in both: rain or snow, haze, noise."),
        ({}, {"brightness": 0.1}, "Better: a dark scene is brighter, 0.50 against 0.10."),
        ({"brightness": 0.1}, {}, "Worse: the scene is darker, 0.10 against 0.50."),
        ({"noise": 0.1}, {"noise": 6.0}, "Better: far less noise, 0.1 levels against 6.0."),
        ({"gcf": 1.0}, {"gcf": 4.0}, "Worse: most of the contrast is gone, 1.0 against 4.0."),
        ({"brightness": 1.0}, {"brightness": 0.1}, "Better: nothing that these scores can see."),
        ({"brightness": 0.7}, {}, "Better: nothing that these scores can see."),
    ],
)
def test_each_change_is_named_with_both_figures(ours, theirs, expected):
    said = conclusion.sentences(CLEAR | ours, CLEAR | theirs, LABELS)
    assert expected in said and said[-1] == conclusion.HARM


def test_every_figure_stands_beside_a_range(vidfix):
    said = vidfix("compare", "--scores", "all", clips.write("a.mp4", 3), "a.mp4").stdout
    lines = {line.split()[0]: line for line in said.splitlines() if line}
    for name in catalogue.SCORES:
        assert catalogue.usual(name) and catalogue.usual(name) in lines[name]


def test_one_clip_is_set_against_good_footage():
    first, second, _ = conclusion.sentences(CLEAR | {"precipitation": 0.8}, {}, LABELS[:1])
    assert first == (
        "There is heavy rain or snow: 0.80 % of the image. Good footage mostly stays below 0.05."
    )
    assert second.startswith("There is little or no haze")
