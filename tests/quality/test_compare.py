"""vidfix compare, and the report in a real browser."""

import json
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame, rows
from vidfix.media.source import VideoInfo
from vidfix.pages.report import Report

HOSTILE = "<img src=x onerror=alert(1)><!--<script>$data&amp;.mp4"


def test_identical_inputs_give_valid_json(vidfix):
    printed = vidfix("compare", "--json", clips.write("a.mp4", 3), "a.mp4").stdout
    means = json.loads(printed, parse_constant=pytest.fail)
    assert list(means) == [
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
    cv2.imwrite("a.png", clips.picture())
    table = {
        line.split()[0]: line.split()[2]
        for line in vidfix("compare", "a.png").stdout.splitlines()[1:]
    }
    assert table == {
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
    still = clips.write("in.mp4", size=(320, 240), draw=lambda _, size: clips.picture(0, size))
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
    page.click("#snapshots button")
    assert page.get_attribute(".divider img", "src") != shown
    page.press(".divider input", "Home")
    assert "--at: 0%" in page.get_attribute(".divider", "style")
    assert len([url for url in requests if not url.startswith("data:")]) == 1


def test_the_report_of_one_picture(vidfix, page):
    cv2.imwrite("a.png", clips.picture())
    vidfix("compare", "a.png", "--report", "r.html")
    page.goto(Path("r.html").absolute().as_uri())
    assert "lower is better" in page.inner_text("#plots")
    assert not page.is_visible("#timings")
