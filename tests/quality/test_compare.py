"""Tests `vidfix compare`, and the report in a real browser."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame, rows
from vidfix.media.source import VideoInfo
from vidfix.pages import account
from vidfix.pages.report import Report

HOSTILE = "<img src=x onerror=alert(1)><!--<script>$data&amp;.mp4"


def test_identical_inputs_give_valid_json(vidfix):
    printed = vidfix("compare", "--json", clips.write("a.mp4", 3), "a.mp4").stdout
    means = json.loads(printed, parse_constant=pytest.fail)
    assert list(means) == [
        "precipitation",
        "haze",
        "noise",
        "brightness",
        "michelson",
        "gcf",
        "colourfulness",
        "piqe",
        "psnr",
        "delta_e",
        "ssim",
        "wavelet",
        "qe",
        "fmi",
        "q",
    ]
    assert (means["psnr"], means["ssim"], means["delta_e"]) == (100, 1, 0)


def test_the_table_says_which_way_is_better(vidfix):
    cv2.imwrite("a.png", clips.image())
    table = {
        line.split()[0]: line.split()[2]
        for line in vidfix("compare", "a.png").stdout.split("\n\n")[1].splitlines()[1:]
    }
    assert table == {
        "precipitation": "lower",
        "haze": "lower",
        "noise": "lower",
        "brightness": "neither",
        "michelson": "higher",
        "gcf": "higher",
        "colourfulness": "higher",
        "piqe": "lower",
    }


def test_rows_of_chosen_scores_for_every_third_frame(vidfix):
    clips.write("b.mp4", options={"crf": "40"})
    flags = ("--scores", "PSNR,ssim", "--every", 3, "--metrics", "rows.csv", "--json")
    means = json.loads(vidfix("compare", *flags, "b.mp4", clips.write("a.mp4")).stdout)
    table = rows("rows.csv")
    assert [row["frame"] for row in table] == ["0", "3", "6", "9"]
    assert means == {
        name: pytest.approx(np.mean([float(row[name]) for row in table]))
        for name in ("psnr", "ssim")
    }


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"count": 7}, "b.mp4 ends after 7 frames; use --frames 7"),
        ({"size": (32, 48)}, "is 64×48 and b.mp4 is 32×48"),
    ],
)
def test_a_mismatch_is_named(vidfix, other, message):
    pair = clips.write("a.mp4"), clips.write("b.mp4", **other)
    result = vidfix("compare", "--scores", "psnr", "--report", "r.html", *pair, code=1)
    assert message in result.stderr and not result.stdout and not list(Path().glob("r.*"))


def test_a_mask_is_scored(vidfix):
    still = clips.write("in.mp4", size=(320, 240), draw=lambda _, size: clips.image(0, size))
    vidfix("run", "-c", "none", still, "clean.y4m")
    vidfix("run", "-s", "simulate:rain=0.5", "clean.y4m", "wet.y4m")
    vidfix("run", "-s", "derain:method=rules,show=mask", "wet.y4m", "mask.y4m")
    means = json.loads(
        vidfix("compare", "--json", "wet.y4m", "clean.y4m", "--mask", "mask.y4m").stdout
    )
    assert list(means) == ["K1", "K2", "power"]
    clean, wet, mask = (
        np.stack([f.to_ndarray()[:240] for f in clips.read(f"{n}.y4m").frames])
        for n in ("clean", "wet", "mask")
    )
    pairs = list(zip(mask > 127, wet != clean, strict=True))
    assert means["K1"] == pytest.approx(
        100 * np.mean([marked[~rain].mean() for marked, rain in pairs])
    )
    assert means["power"] == pytest.approx(
        100 * np.mean([marked[rain].mean() for marked, rain in pairs])
    )
    assert means["K2"] == pytest.approx(100 - means["power"])


def test_a_report_is_bounded_and_keeps_the_extremes():
    sizes = []
    for count in (800, 12_800):
        report, frame = Report("", ("Video",), VideoInfo()), grey_frame(np.zeros((8, 8)))
        for index in range(count):
            report.add(
                {"frame": index, "time": index / 25, "level": 777.0 if index == 333 else 1.0}, frame
            )
        sizes.append(len(report.page()))
        assert b"777.0" in report.page()
    assert sizes[1] < 1.05 * sizes[0]


def test_the_report_of_a_run(vidfix, page):
    vidfix(
        "run",
        "-s",
        "edges",
        "--report",
        "r.html",
        clips.write("in.mp4", 30).rename(HOSTILE),
        "out.mp4",
    )
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(Path("r.html").absolute().as_uri())
    assert page.inner_text("h1") == f"{HOSTILE} → out.mp4"
    assert "edge_share" in page.inner_text("#plots") and "edges" in page.inner_text("#timings")
    assert "- edges" in page.inner_text("#config")
    assert page.eval_on_selector_all(".divider img", "all => all.map(i => i.naturalWidth)") == [
        64,
        64,
    ]
    shown = page.get_attribute(".divider img", "src")
    page.click("#moments button[aria-pressed=false]")
    assert page.get_attribute(".divider img", "src") != shown
    page.press(".divider input", "Home")
    assert "--at: 0%" in page.get_attribute(".divider", "style")
    assert len([url for url in requests if not url.startswith("data:")]) == 1


def test_the_report_of_one_image(vidfix, page):
    cv2.imwrite("a.png", clips.image())
    vidfix("compare", "a.png", "--report", "r.html")
    page.goto(Path("r.html").absolute().as_uri())
    assert "lower is better" in page.inner_text("#plots")
    assert not page.is_visible("#timings")


def test_both_clips_are_scored_and_likeness_is_not_called_better(vidfix, page):
    vidfix("run", "-s", "contrast", clips.write("in.mp4", 3), "out.mp4")
    said = vidfix("compare", "out.mp4", "in.mp4", "--report", "r.html").stdout
    _, own, likeness, meaning = ([*map(str.split, p.splitlines())] for p in said.split("\n\n"))
    assert own[0][1:4] == ["out.mp4", "in.mp4", "better"]
    for column, name in (1, "out.mp4"), (2, "in.mp4"):
        alone = json.loads(vidfix("compare", "--json", name).stdout)
        assert {row[0]: float(row[column]) for row in own[1:]} == pytest.approx(alone, abs=1e-4)
    assert "better" not in likeness[0] and likeness[1][0] == "psnr"
    assert "doing nothing scores best" in " ".join(meaning[0])
    page.goto(Path("r.html").absolute().as_uri())
    assert "This is out.mp4 against in.mp4." in page.inner_text("#findings")
    assert "higher is more alike" in page.inner_text(".plot:has-text('PSNR')")


@pytest.mark.parametrize("width", [390, 1400])
def test_the_report_opens_with_what_was_found_and_what_went_wrong(vidfix, page, width):
    def dusk(number, size):
        scene = clips.noise(0, (8, 6)).repeat(8, 0).repeat(8, 1)
        scene[::6] = 0
        return scene // 10 if number >= 50 else scene

    data = clips.write("whole.mkv", 100, draw=dusk, options={"crf": "5", "g": "5"}).read_bytes()
    Path("in.mkv").write_bytes(data[:-1500])
    stages = "-s", "tone:when=needed", "-s", "dehaze:when=needed,region=[900,0,9,9]"
    said = vidfix("run", *stages, "--report", "r.html", "in.mkv", "out.mp4", code=3).stderr
    page.set_viewport_size({"width": width, "height": 800})
    page.goto(Path("r.html").absolute().as_uri())
    warnings = [line[9:] for line in said.splitlines() if line.startswith("warning: ")]
    assert len(warnings) == 2 and all(line in page.inner_text("#warnings") for line in warnings)
    found, absent = page.locator("#findings p").all_inner_texts()
    assert found.startswith("It found darkness from 2.0 s to") and "treated it with tone" in found
    assert absent == "It found no fog or haze to treat."
    acting, idle, _ = (each.bounding_box() for each in page.locator("#timeline path").all())
    assert acting["height"] > 15 > 1 > idle["height"]
    assert float(page.inner_text("#moments [aria-pressed=true]").split()[0]) >= 2
    assert "_weight" not in page.inner_text("#plots")
    assert page.locator(".plot:has-text('Even haze') .axis span").all_inner_texts() == ["1", "0"]
    assert page.evaluate("document.documentElement.scrollWidth") == width


def test_many_spells_of_rain_are_told_in_one_sentence():
    activity = account.Activity()
    for second in range(4000):
        activity.add(second, second + 1, 0.5 * (second % 100 < 10))
    duty = account.StagePurpose("desnow", "precipitation", decides=True)
    assert [*account.sentences([duty], [activity], 4000)] == [
        "It found rain or snow in 40 spells from 0.0 s to 1:05:10 (10% of the frames), "
        "and treated it with desnow, at 50% of its strength on average."
    ]
