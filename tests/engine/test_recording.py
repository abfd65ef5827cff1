"""Checks segmented recording, scaling, decimation and hardware encoders."""

import gc
import io
import logging
import time
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

import vidfix as package
from tests import clips
from tests.helpers import grey_frame, rows
from vidfix import Stage
from vidfix.engine import pace
from vidfix.media.writing import hardware

TRIAL = hardware.Trial((48, 64), Fraction(25))


def audio_samples(path):
    with av.open(path) as file:
        return sum(block.samples for block in file.decode(audio=0))


@pytest.mark.parametrize(("suffix", "audio"), [("mp4", "aac"), ("ts", "aac"), ("mkv", "pcm_s16le")])
def test_segments_hold_every_frame_and_all_the_audio(vidfix, suffix, audio):
    clips.write("in.mkv", 60, audio=[audio])
    vidfix("run", "-c", "rain", "--segment", 1, "in.mkv", f"part-%03d.{suffix}")
    segments = sorted(Path().glob(f"part-*.{suffix}"))
    assert [segment.stem for segment in segments] == ["part-001", "part-002", "part-003"]
    played = [clips.read(segment) for segment in segments]
    assert [len(each.frames) for each in played] == [25, 25, 10]
    assert clips.difference(played[1].rgb[0], clips.image(25)) < 3
    assert [len(rows(segment.with_suffix(".metrics.csv"))) for segment in segments] == [25, 25, 10]
    assert float(rows("part-002.metrics.csv")[0]["time"]) == 0
    assert 0 <= sum(map(audio_samples, segments)) - audio_samples("in.mkv") < 3 * 2048


@pytest.mark.skipif(
    not Path("/proc/self/task").exists(), reason="counts threads as Linux lists them"
)
def test_segments_leave_no_threads_behind(tmp_path):
    counts = []

    class Counting(Stage):
        def process(self, window):
            counts.append(len(list(Path("/proc/self/task").iterdir())))
            return window.current

    source = clips.write(tmp_path / "in.mov", 100, audio=["pcm_mulaw"])
    gc.disable()
    try:
        package.run(source, tmp_path / "%03d.mp4", [Counting()], segment=0.2)
    finally:
        gc.enable()
    assert min(counts[-30:]) <= max(counts[10:40])


@pytest.mark.parametrize("pattern", ["%d.mp4", "%Y/%m-%d.mp4"])
def test_no_segment_overwrites_another_even_if_the_clock_repeats(tmp_path, monkeypatch, pattern):
    monkeypatch.chdir(tmp_path)
    clips.write("in.mkv", 50)
    for _ in range(2):
        package.run("in.mkv", pattern, "none", segment=1, overwrite=True)
    assert [len(clips.read(segment).frames) for segment in Path().rglob("*.mp4")] == [25] * 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--segment", 1, "in.mp4", "out.mp4"], "%03d"),
        (["--segment", 1, "in.mp4", "%03d.png"], "video files"),
        (["--segment", 0, "in.mp4", "%03d.mp4"], "or more"),
        (["--segment", 1, "--report", "r.html", "in.mp4", "%03d.mp4"], "its own metrics"),
        (["--size", "big", "in.mp4", "out.mp4"], "720p"),
        (["--rate", 0, "in.mp4", "out.mp4"], "--rate must"),
        (["--hardware", "cuda", "in.mp4", "out.mp4"], "nvenc"),
    ],
)
def test_wrong_options_are_named(vidfix, words, cause):
    assert cause in vidfix("run", *words, code=2).stderr


@pytest.mark.parametrize(
    ("given", "size", "expected"),
    [
        ((160, 96), "48p", (80, 48)),
        ((96, 160), "48p", (48, 80)),
        ((160, 96), "40x40", (40, 24)),
        ((160, 96), "720p", (160, 96)),
    ],
)
def test_size_shrinks_and_keeps_the_shape(vidfix, given, size, expected):
    clips.write("in.mp4", 2, size=given)
    vidfix("run", "-c", "none", "--size", size, "in.mp4", "out.mp4")
    assert clips.read("out.mp4").rgb[0].shape[1::-1] == expected


def test_regions_stay_in_the_pixels_of_the_source(vidfix):
    clips.write("in.mp4", 1, size=(160, 96), draw=lambda *_: np.zeros((96, 160, 3), np.uint8))
    stage = "tone:method=negative,region=[[80,48,80,48]]"
    vidfix("run", "-s", stage, "--size", "48p", "in.mp4", "out.png")
    changed = np.argwhere(clips.read("out.png").rgb[0][..., 1] > 128)
    assert (changed.min(0).tolist(), changed.max(0).tolist()) == ([24, 40], [47, 79])


@pytest.mark.parametrize(("rate", "kept"), [(5, [0, 5, 10]), (10, [0, 3, 5]), (50, [0, 1, 2])])
def test_rate_decimates_evenly_and_keeps_the_audio_in_sync(vidfix, rate, kept):
    clips.write("in.mp4", 50, audio=["aac"])
    vidfix("run", "-c", "rain", "--rate", rate, "in.mp4", "out.mp4")
    result, rate = clips.read("out.mp4"), min(rate, 25)
    assert result.times == pytest.approx(np.arange(2 * rate) / rate)
    for rgb, index in zip(result.rgb, kept, strict=False):
        assert clips.difference(rgb, clips.image(index)) < 3
    assert clips.audio("out.mp4").beep == pytest.approx(0.2, abs=0.03)


@pytest.mark.parametrize(("wanted", "step"), [(True, 0.04), (False, 0.2)])
def test_decimated_frames_serve_as_neighbours_if_the_stage_can_use_them(tmp_path, wanted, step):
    class Gap(Stage):
        behind, any_neighbours, measures = 1, wanted, ("gap",)

        def process(self, window):
            window.record(gap=float(window.current.time - window[-1].time))
            return window.current

    package.run(clips.write(tmp_path / "in.mp4", 20), tmp_path / "out.y4m", [Gap()], rate=5)
    assert [float(row["gap"]) for row in rows(tmp_path / "out.metrics.csv")] == [0, *[step] * 3]


@pytest.mark.parametrize(
    ("cost", "advice"), [(0.02, []), (0.06, ["--rate 13 or --size 540p"]), (0.1, ["--rate 8"])]
)
def test_a_run_that_cannot_keep_up_gives_advice_once(monkeypatch, caplog, cost, advice):
    clock = [0.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(logging.getLogger("vidfix"), "level", logging.INFO)
    for _ in pace.warn_if_slow([grey_frame(np.zeros((1080, 1920)))] * 300, Fraction(25)):
        clock[0] += cost - 1e-6
    assert [message.partition("try ")[2] for message in caplog.messages] == advice


@pytest.fixture
def engines(monkeypatch):
    """Yield the set of hardware encoders that open. x264 stands in for them."""
    present, opened = set(), hardware.opened

    def stand_in(family, *settings):
        with monkeypatch.context() as patch:
            patch.setattr(hardware, "works", lambda engine, *_: engine.encoder in present)
            engine = opened(family, *settings)
        return engine and engine._replace(encoder="libx264", options={"crf": "45"})

    hardware.choose.cache_clear()
    monkeypatch.setattr(hardware, "opened", stand_in)
    yield present
    hardware.choose.cache_clear()


@pytest.mark.parametrize(
    ("words", "present", "notice"),
    [
        (["auto"], {"h264_qsv"}, "encoding with"),
        (["auto"], {"hevc_qsv"}, "no hardware encoder for h264 opens here"),
        (["nvenc"], {"h264_qsv"}, "no nvenc encoder"),
        (["auto", "--lossless"], {"h264_qsv"}, "using software"),
    ],
)
def test_hardware_is_used_only_if_it_opens(vidfix, engines, words, present, notice):
    engines |= present
    clips.write("in.mp4", 5)
    assert notice in vidfix("run", "-c", "none", "--hardware", *words, "in.mp4", "out.mp4").stderr
    assert (b"crf=45" in Path("out.mp4").read_bytes()) == (notice == "encoding with")
    assert clips.difference(clips.read("out.mp4").rgb[0], clips.image()) < 15


def test_an_encoder_is_tried_by_really_opening_it():
    engine = hardware.HardwareEncoder("libx264", {}, "nv12")
    assert hardware.works(engine, TRIAL)
    for broken in {"encoder": "h264_absent"}, {"options": {"preset": "absent"}}:
        assert not hardware.works(engine._replace(**broken), TRIAL)


def test_an_encoder_that_does_not_repeat_its_headers_is_refused_for_a_stream(monkeypatch):
    """Imitate v4l2m2m, which does this, with x264 whose later headers are removed."""
    encoded = hardware._encoded

    def without_repeats(*settings):
        first, mark, rest = encoded(*settings).getvalue().partition(b"\0\0\1\x67")
        return io.BytesIO(first + mark + rest.replace(mark, b"\0\0\1\x0c"))

    engine, trial = hardware.HardwareEncoder("libx264", {}, "yuv420p"), TRIAL._replace(muxer="hls")
    assert hardware.works(engine, trial)
    monkeypatch.setattr(hardware, "_encoded", without_repeats)
    assert not hardware.works(engine, trial)


def test_an_encoder_that_shears_the_image_is_refused(monkeypatch):
    def at_a_wrong_stride(engine, trial, luma, encoded=hardware._encoded):
        return encoded(engine, trial, np.resize(np.pad(luma, ((0, 0), (0, 8))), luma.shape))

    monkeypatch.setattr(hardware, "_encoded", at_a_wrong_stride)
    assert not hardware.works(hardware.HardwareEncoder("libx264", {}, "yuv420p"), TRIAL)


def test_each_engine_gets_its_own_scale_and_rare_keyframes(monkeypatch):
    monkeypatch.setattr(hardware, "works", lambda *_: True)
    assert hardware.opened("amf", "av1", 63, TRIAL).options["qp_i"] == "252"
    assert hardware.opened("amf", "h264", 30, TRIAL).options["qp_i"] == "30"
    assert hardware.opened("v4l2m2m", "h264", None, TRIAL).options["g"] == "250"


def test_the_doctor_reports_and_times(vidfix, monkeypatch):
    monkeypatch.setattr("vidfix.config.bundle.names", lambda: ["fog", "none"])
    output = vidfix("doctor", "--size", "96p").stdout
    assert "none opens" not in output
    assert package.__version__ in output and "libx264" in output and "cameras" in output
    (line,) = (line for line in output.splitlines() if "fixed camera" in line)
    assert line.split()[0] == "fog" and float(line.split()[1]) > 0
