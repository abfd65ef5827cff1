"""Tests the preview window on a real X server, with real key events."""

import os
import shutil
import subprocess

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import eventually, read_until, require

NO_SCREEN = {
    k: v
    for k, v in os.environ.items()
    if k not in ("DISPLAY", "WAYLAND_DISPLAY", "SDL_VIDEODRIVER")
}


@pytest.fixture
def display(spawn):
    require("Xvfb and xdotool", shutil.which("Xvfb") and shutil.which("xdotool"))
    server = spawn(
        "-displayfd",
        1,
        "-screen",
        0,
        "1280x800x24",
        "-nolisten",
        "tcp",
        # Without this, Xvfb restarts and refuses clients whenever its last client leaves.
        "-noreset",
        program=["Xvfb"],
        stdout=subprocess.PIPE,
    )
    yield NO_SCREEN | {"DISPLAY": f":{int(server.stdout.readline())}"}
    server.terminate()
    server.wait(timeout=120)


def test_keys_and_config_edits(spawn, tmp_path, display):
    def xdotool(*args):
        return subprocess.run(
            ["xdotool", *args], env=display, check=True, capture_output=True, timeout=120
        ).stdout

    def shows_edges():
        xdotool("key", "s")
        image = cv2.imread(str(tmp_path / read_until(preview, "saved").split()[-1]))
        assert image.shape == (64, 48, 3)  # The snapshot is upright.
        return bool(np.median(image) == 0)

    config = tmp_path / "my.yaml"
    config.write_text("stages: [edges]")
    clips.write(tmp_path / "in.mp4", prepare=lambda _, video: video.set_display_rotation(90))
    preview = spawn("preview", "-c", "my.yaml", "in.mp4", env=display)
    window = xdotool("search", "--sync", "--onlyvisible", "--pid", str(preview.pid)).split()[0]
    xdotool("windowfocus", "--sync", window, "key", "v", "v", "v", "Left")
    assert shows_edges()
    xdotool("key", "1")
    eventually(lambda: not shows_edges())
    xdotool("key", "1")
    eventually(shows_edges)

    config.write_text("stages: [egdes]")
    assert "did you mean 'edges'" in read_until(preview, "the old chain keeps running")
    assert shows_edges()
    xdotool("key", "space")
    config.write_text("stages: []")
    read_until(preview, "applied my.yaml")
    eventually(lambda: not shows_edges())  # A paused frame is redrawn.
    xdotool("key", "space")

    xdotool("key", "r")
    recording = tmp_path / read_until(preview, "recording").split()[-1]
    xdotool("key", "q")
    assert preview.wait() == 0
    assert clips.read(recording).times[0] == 0


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="other systems always have a display")
def test_with_no_display_it_points_to_the_page(spawn, tmp_path):
    preview = spawn("preview", clips.write(tmp_path / "in.mp4"), env=NO_SCREEN)
    assert "use --web" in preview.communicate()[1].decode() and preview.returncode == 1
