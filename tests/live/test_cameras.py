"""Tests a fake driver under the real V4L2 code, and the options chosen on other systems."""

import os
import shutil
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import DEADLINE, eventually, free_port, read_until, require, rows
from vidfix.errors import VidfixError
from vidfix.media.reading import cameras

DEVICE = "/dev/video61"


@pytest.fixture(scope="module")
def webcam(tmp_path_factory):
    """Return an environment in which the fake camera exists and freed memory is overwritten."""
    compiler = require("a C compiler on Linux", sys.platform == "linux" and shutil.which("cc"))
    library, source = tmp_path_factory.mktemp("webcam") / "webcam.so", Path(__file__).parent
    subprocess.run(
        [compiler, "-shared", "-fPIC", "-o", library, source / "webcam.c"],
        check=True,
        timeout=DEADLINE,
    )
    return {**os.environ, "LD_PRELOAD": str(library), "MALLOC_PERTURB_": "90"}


@pytest.mark.parametrize("fault", ["unplug", "stall"])
def test_a_recording_outlasts_a_fault(spawn, tmp_path, webcam, fault):
    args = "run", "-c", "none", "--frames", 30, DEVICE, "out.mkv"
    process = spawn(*args, env={**webcam, "WEBCAM_FAULT": fault})
    stderr = process.communicate()[1].decode()
    assert process.returncode == 0 and "128×96" in stderr and "reconnected" in stderr
    levels = [rgb.mean() for rgb in clips.read(tmp_path / "out.mkv").rgb]
    assert len(levels) == 30 and np.diff(levels).min() > 2  # Every frame is different.


def test_the_preview_shows_records_and_stops(spawn, tmp_path, webcam):
    args = "preview", "-c", "none", "--web", free_port(), "--record", "out.mp4", "--rate", 10
    process = spawn(*args, "--size", "48p", DEVICE, env=webcam)
    assert urllib.request.urlopen(read_until(process, "open ").split()[-1]).status == 200
    table = tmp_path / "out.partial.metrics.csv"
    eventually(lambda: table.exists() and len(rows(table)) > 5)
    process.send_signal(signal.SIGINT)
    assert process.wait() == 0
    result = clips.read(tmp_path / "out.mp4")
    assert result.rgb[0].shape == (48, 64, 3) and np.diff(result.times).min() > 0.099


def test_modes_are_listed(spawn, webcam):
    program = f"from vidfix.media.reading import cameras; print(cameras.modes({DEVICE!r}))"
    process = spawn("-c", program, program=[sys.executable], env=webcam, stdout=subprocess.PIPE)
    assert b"yuv420p : Planar : 128x96" in process.communicate()[0]


@pytest.fixture
def system(monkeypatch):
    """Return a function that fakes a platform with busy devices and lists attempts to open them."""

    def pretend(platform, **devices):
        def busy(location, _mode, **options):
            attempts.append((location, options["format"], options["container_options"]))
            raise av.error.OSError(16, "Device or resource busy")

        attempts = []
        found = [
            SimpleNamespace(name=n, description=d, media_types=["video"])
            for d, n in devices.items()
        ]
        monkeypatch.setattr(sys, "platform", platform)
        monkeypatch.setattr(av, "open", busy)
        monkeypatch.setattr(av, "enumerate_input_devices", lambda _: found)
        return attempts

    return pretend


@pytest.mark.parametrize(
    ("platform", "device", "driver", "address"),
    [
        ("linux", "/dev/video0", "v4l2", "/dev/video0"),
        ("darwin", "0", "avfoundation", "0:none"),
        ("win32", "@device_pnp_1", "dshow", "video=@device_pnp_1"),
    ],
)
def test_a_busy_camera_lists_those_found(system, platform, device, driver, address):
    attempts = system(platform, Porch=device)
    with pytest.raises(VidfixError, match=r"busy; cameras found: 0 \(Porch\)"):
        cameras.open_camera("0")
    assert attempts[0][:2] == (address, driver) and attempts[-1][2] == {"fflags": "+4"}
    assert platform != "linux" or attempts[0][2]["input_format"] == "mjpeg"
    assert platform != "darwin" or {"25", "60"} < {each[2].get("framerate") for each in attempts}


def test_a_mac_never_opens_its_screen(system):
    attempts = system("darwin", **{"Capture screen 0": "0"})
    with pytest.raises(VidfixError, match="not found; cameras found: none"):
        cameras.open_camera("0")
    assert not attempts


def test_a_missing_camera(vidfix):
    (line,) = vidfix("run", "-c", "none", "97", "out.mp4", code=1).stderr.splitlines()
    assert line.startswith("error: camera 97: ") and "cameras found: " in line
