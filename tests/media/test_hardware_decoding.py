"""Tests the choice of a hardware decoder, and the fall back to software."""

from pathlib import Path
from types import SimpleNamespace

import av
import pytest

from tests.helpers import SAMPLES
from vidfix import VidfixError
from vidfix.media import opening
from vidfix.media.input_options import InputOptions
from vidfix.media.reading import decoder, files, hardware

RAIN = SAMPLES / "rain.mp4"


@pytest.fixture(autouse=True)
def forgotten_trials():
    hardware.working_device.cache_clear()
    yield
    hardware.working_device.cache_clear()


def test_without_a_device_software_decodes_and_says_so(vidfix, monkeypatch):
    monkeypatch.setattr(hardware, "hwdevices_available", list)
    vidfix("run", "-c", "none", "--frames", 3, RAIN, "plain.y4m")
    said = vidfix("run", "-c", "none", "--frames", 3, "--hardware", "auto", RAIN, "out.y4m").stderr
    assert "no hardware here decodes its h264; using software" in said
    assert Path("out.y4m").read_bytes() == Path("plain.y4m").read_bytes()


def test_a_config_asks_for_hardware_decoding_as_the_option_does(vidfix, monkeypatch):
    monkeypatch.setattr(hardware, "hwdevices_available", list)
    Path("own.yaml").write_text("stages: []\noutput: {hardware: auto}\n")
    said = vidfix("fuse", "-c", "own.yaml", "--frames", 3, RAIN, RAIN, "out.y4m").stderr
    assert "no hardware here decodes its h264; using software" in said


@pytest.mark.parametrize(
    ("family", "expected"), [("auto", "cuda"), ("qsv", "vaapi"), ("mf", None), ("v4l2m2m", None)]
)
def test_a_family_takes_its_own_device(monkeypatch, family, expected):
    monkeypatch.setattr(hardware, "hwdevices_available", lambda: ["vaapi", "cuda"])
    monkeypatch.setattr(hardware, "_works", lambda _: True)
    assert hardware.working_device(family) == expected


@pytest.mark.parametrize(("error", "passes"), [(0, True), (1, False), (None, False)])
def test_the_trial_accepts_only_an_exact_frame(monkeypatch, error, passes):
    software = hardware._first_frame

    def first_frame(clip, hwaccel):
        if hwaccel and error is None:
            raise av.error.UnknownError(0, "no device")
        return software(clip, None) ^ (error if hwaccel else 0)

    monkeypatch.setattr(hardware, "_first_frame", first_frame)
    assert hardware._works("cuda") == passes


def test_the_device_reaches_the_container_that_is_decoded(vidfix, monkeypatch):
    given = []

    def open_container(*arguments, hwaccel=None, **options):
        given.append(hwaccel)
        return av.open(*arguments, **options)

    monkeypatch.setattr(hardware, "accelerator", {"nvenc": hardware.HWAccel("cuda")}.get)
    monkeypatch.setattr(opening, "av", SimpleNamespace(open=open_container))
    vidfix("run", "-c", "none", "--frames", 2, "--hardware", "nvenc", RAIN, "out.y4m")
    assert isinstance(given[0], hardware.HWAccel)


def test_a_device_that_no_longer_opens_is_left_out(monkeypatch):
    def full_card(*_):
        raise av.error.PermissionError(1, "out of memory")

    monkeypatch.setattr(hardware, "working_device", lambda _: "cuda")
    monkeypatch.setattr(hardware.av, "CodecContext", SimpleNamespace(create=full_card))
    assert hardware.accelerator("auto") is None


def test_a_device_that_fails_midway_is_an_error_and_not_damage():
    def decode(_):
        raise av.error.UnknownError(0, "no surface")

    with files.open_file(RAIN) as container:
        failing = decoder.Decoder(container, "rain.mp4", InputOptions())
        failing.codec = SimpleNamespace(is_hwaccel=True, decode=decode, reorder_depth=0)
        with pytest.raises(VidfixError, match="hardware decoding keeps failing"):
            list(failing.frames())
