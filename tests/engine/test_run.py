"""Checks whole runs, through the command line and the Python API."""

import filecmp
import json
import os
import threading
from pathlib import Path

import numpy as np
import pytest

import vidfix as package
from tests import clips
from tests.helpers import SAMPLES, plug_in, rows
from vidfix import Pipeline, Stage, VidfixError
from vidfix.analysis import judge
from vidfix.media.reading.pixels import Converter
from vidfix.media.writing.muxer import VideoSink

PLUGIN = '''
from vidfix import Stage, param

class Lift(Stage):
    """Adds to every level."""

    measures = ("mean_level",)
    levels: int = param(10, "How many.", 0, 50)

    def process(self, window):
        window.record(mean_level=window.current.y.mean())
        return window.current.with_planes(window.current.y + self.levels)
'''


def test_the_full_chain_with_its_metrics(vidfix):
    Path("my.yaml").write_text(vidfix("configs", "full").stdout + "metrics: [michelson]\n")
    stderr = vidfix("run", "-c", "my.yaml", "--frames", 8, SAMPLES / "rain.mp4", "out.mp4").stderr
    assert "8 frames" in stderr and "real time: out.mp4, out.metrics.csv" in stderr
    table, result = rows("out.metrics.csv"), clips.read("out.mp4")
    assert result.codec == "h264"
    assert [(int(row["frame"]), float(row["time"])) for row in table] == [
        (index, pytest.approx(time, abs=1e-6)) for index, time in enumerate(result.times)
    ]
    for column in (
        "derain_ms",
        "edges_ms",
        "precipitation_share",
        "noise_sigma",
        "edge_share",
        "michelson",
    ):
        assert float(table[4][column]) > 0


@pytest.mark.parametrize(
    ("clip", "found"),
    [
        ("clear", "found no "),
        ("rain", "rain or snow in"),
        ("snow", "rain or snow in"),
        ("fog", "fog or haze in"),
        ("night", "darkness in 100% of frames, noise in 100%"),
    ],
)
def test_auto_says_what_it_found(vidfix, clip, found):
    assert found in vidfix("run", "--frames", 20, SAMPLES / f"{clip}.mp4", "out.y4m").stderr
    assert {"dehaze_weight", "tone_weight", "denoise_weight"} < rows("out.metrics.csv")[0].keys()


@pytest.mark.parametrize(
    ("odds", "said"),
    [(1.5, " (treated at 10% strength); the config 'fog' would do more\n"), (9, "\n")],
)
def test_auto_says_how_strongly_it_acted(vidfix, monkeypatch, odds, said):
    monkeypatch.setattr(judge, "verdict", lambda frame: judge.Verdict(odds, -9, -9, 0))
    words = "-s", "dehaze:when=needed", "--frames", 6, SAMPLES / "fog.mp4", "out.y4m"
    assert f"fog or haze in 100% of frames{said}" in vidfix("run", *words).stderr


@pytest.mark.parametrize(("config", "clip"), [("full", "rain"), ("auto", "night"), ("auto", "fog")])
def test_the_result_does_not_depend_on_threads(vidfix, config, clip):
    for count in (1, 3):
        words = "-c", config, "--threads", count, "--frames", 8
        vidfix("run", *words, SAMPLES / f"{clip}.mp4", f"{count}.mp4")
    assert filecmp.cmp("1.mp4", "3.mp4", shallow=False)


def test_the_result_does_not_depend_on_uninitialised_memory(spawn, tmp_path):
    for fill in ("1", "77"):  # glibc fills new memory with this byte.
        words = ("run", "-c", "none", "--frames", 6, SAMPLES / "rain.mp4", f"{fill}.mp4")
        assert spawn(*words, env=os.environ | {"MALLOC_PERTURB_": fill}).wait() == 0
    assert filecmp.cmp(tmp_path / "1.mp4", tmp_path / "77.mp4", shallow=False)


def test_json_lines_and_quiet(vidfix):
    assert not vidfix(
        "run", "-q", "-c", "none", "--metrics", "m.jsonl", clips.write("in.mp4", 2), "out.mp4"
    ).output
    lines = Path("m.jsonl").read_text().splitlines()
    assert [*map(json.loads, lines)] == [{"frame": 0, "time": 0}, {"frame": 1, "time": 0.04}]


@pytest.mark.parametrize(
    ("owner", "method"),
    [(Converter, "convert"), (None, None), (VideoSink, "write")],
    ids=["reader", "stage", "writer"],
)
def test_an_error_in_any_thread_ends_the_run(tmp_path, monkeypatch, owner, method):
    class Passes(Stage):
        def process(self, window):
            return window.current

    owner, method = owner or Passes, method or "process"
    original, calls = getattr(owner, method), iter(range(999))
    monkeypatch.setattr(owner, method, lambda *args: original(*args) if next(calls) < 5 else 1 / 0)
    with pytest.raises(ZeroDivisionError):
        package.run(clips.write(tmp_path / "in.mp4", 60), tmp_path / "out.mp4", [Passes()])
    assert [path.name for path in tmp_path.iterdir()] == ["in.mp4"]
    running = {thread.name for thread in threading.enumerate()}
    assert not {"vidfix-reader", "vidfix-writer"} & running


def test_run_from_python(tmp_path):
    source = clips.write(tmp_path / "in.mp4")
    config = {"stages": ["edges"], "output": {"lossless": True}}
    result = package.run(source, tmp_path / "out.mkv", config, start=0.08, metrics=False)
    assert (result.frames, result.files, result.damage) == (8, (tmp_path / "out.mkv",), None)
    assert clips.read(tmp_path / "out.mkv").codec == "ffv1"
    with pytest.raises(VidfixError, match="exists"):
        package.run(source, tmp_path / "out.mkv")


def test_a_pipeline_returns_untouched_pixels_exactly():
    images = [clips.noise(index % 2, (33, 21)) for index in range(5)]
    pipeline = Pipeline(["edges:exclude=[0,0,10,99]"])
    for given, result in zip(images, pipeline.process(iter(images)), strict=True):
        assert np.array_equal(result[:, :10], given[:, :10])
        assert set(np.unique(result[:, 10:])) <= {0, 255}
        assert result.flags.writeable and "edge_share" in pipeline.measurements


def test_pushing_gives_what_processing_gives():
    images, pipeline = [clips.image(index) for index in range(6)], Pipeline("rain")
    pushed = [result for image in images for result in pipeline.push(image)]
    pushed += pipeline.flush()
    assert np.array_equal(pushed, list(Pipeline("rain").process(images)))


@pytest.mark.parametrize(
    "wrong",
    [[], np.zeros((4, 4, 3)), np.zeros((4, 4, 5), np.uint8), np.zeros((0, 4, 3), np.uint8)],
)
def test_a_pipeline_names_what_it_wants(wrong):
    with pytest.raises(VidfixError, match="an image must be"):
        Pipeline("none").push(wrong)


def test_a_plug_in_stage(spawn, tmp_path):
    source, env = clips.write(tmp_path / "in.mp4"), plug_in(tmp_path, PLUGIN, "lift")
    assert (
        spawn("run", "-s", "lift:levels=20", "-s", "lift", source, "out.mp4", env=env).wait() == 0
    )
    row = rows(tmp_path / "out.metrics.csv")[0]
    assert float(row["mean_level_2"]) == pytest.approx(float(row["mean_level"]) + 20)


def test_the_public_names_and_the_version(vidfix):
    assert all(getattr(package, name).__doc__ for name in package.__all__)
    assert package.__version__ in vidfix("--version").stdout


@pytest.mark.parametrize(("config", "word"), [("rain", "sensitivity"), ("fog", "contrast")])
def test_a_stage_that_finds_nothing_says_what_to_try(vidfix, config, word):
    clear = SAMPLES / "clear.mp4"
    assert word in vidfix("run", "-c", config, "--frames", 30, clear, "dry.y4m").stderr
    wet = clear.with_stem(config)
    assert word not in vidfix("run", "-c", config, "--frames", 5, wet, "wet.y4m").stderr
