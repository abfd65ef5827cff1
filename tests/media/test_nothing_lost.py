"""Inputs and earlier results survive whatever happens to a run."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import pytest

from tests import clips
from tests.helpers import eventually, rows

NONE = ("run", "-c", "none")
HEADER = b"YUV4MPEG2 W64 H48 F25:1 Ip A1:1 C420mpeg2 XCOLORRANGE=LIMITED\n"
FRAME = b"FRAME\n" + bytes(range(64)) * 72


@pytest.mark.parametrize(
    "output", ["in.mp4", "./sub/../in.mp4", "soft.mp4", "hard.mp4", "here/in.mp4"]
)
def test_the_input_is_never_written(vidfix, output):
    data = clips.write("in.mp4").read_bytes()
    Path("sub").mkdir()
    Path("soft.mp4").symlink_to("in.mp4")
    Path("hard.mp4").hardlink_to("in.mp4")
    Path("here").symlink_to(".")
    assert "is an input" in vidfix(*NONE, "-y", "in.mp4", output, code=2).stderr
    assert Path("in.mp4").read_bytes() == data


def test_an_input_is_never_written_as_metrics_or_in_a_sequence(vidfix):
    clips.write("in.mp4")
    Path("link.csv").symlink_to("in.mp4")
    cv2.imwrite("f2.png", clips.image())
    result = vidfix(*NONE, "-y", "--metrics", "link.csv", "in.mp4", "out.mp4", code=2)
    assert "is an input" in result.stderr
    assert "is an input" in vidfix(*NONE, "-y", "f%d.png", "f%d.png", code=2).stderr


def test_an_earlier_partial_file_is_kept(vidfix):
    data = clips.write("out.partial.mp4").read_bytes()
    vidfix(*NONE, "-y", "out.partial.mp4", "out.mp4")
    assert Path("out.partial.mp4").read_bytes() == data
    assert len(clips.read("out.mp4").frames) == 10


@pytest.mark.parametrize("existing", ["out.mp4", "out.metrics.csv"])
def test_replacing_needs_consent(vidfix, existing):
    Path(existing).write_text("mine")
    assert "use -y" in vidfix(*NONE, clips.write("in.mp4"), "out.mp4", code=2).stderr
    assert Path(existing).read_text() == "mine"
    vidfix(*NONE, "-y", "in.mp4", "out.mp4")
    assert sorted(path.name for path in Path().iterdir()) == [
        "in.mp4",
        "out.metrics.csv",
        "out.mp4",
    ]
    assert len(rows("out.metrics.csv")) == len(clips.read("out.mp4").frames) == 10


@pytest.mark.parametrize(
    "name",
    [
        "a b.mp4",
        "12:30:00.mp4",
        "100%d.mp4",
        "-dash.mp4",
        "雨 дождь.MP4",
        "concat:x.mp4",
        "caf\udce9.mp4",
        "[1]*.mp4",
    ],
)
def test_awkward_names(vidfix, name):
    clips.write("in.mp4").rename(name)
    vidfix(*NONE, "--", name, f"{name[:-4]}2{name[-4:]}")
    assert len(clips.read(Path(f"{name[:-4]}2{name[-4:]}").rename("out.mp4")).frames) == 10


def test_a_still_with_a_percent_sign(vidfix):
    cv2.imwrite("5%d.jpg", clips.image())
    vidfix(*NONE, "5%d.jpg", "100%done.png")
    assert cv2.imread("100%done.png").shape == (48, 64, 3)


def test_a_missing_folder_is_found_at_the_start(vidfix):
    (line,) = vidfix(*NONE, clips.write("in.mp4"), "nowhere/out.mp4", code=1).stderr.splitlines()
    assert "the folder nowhere does not exist" in line


def test_a_read_only_folder_is_found_at_the_start(vidfix, monkeypatch):
    def refuse(*_, **__):  # permissions would not stop root
        raise OSError(30, "Read-only file system")

    clips.write("in.mp4")
    monkeypatch.setattr(Path, "touch", refuse)
    (line,) = vidfix(*NONE, "in.mp4", "out.mp4", code=1).stderr.splitlines()
    assert line == "error: out.mp4: cannot be written: Read-only file system"


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.y4m"])
def test_a_full_disk_leaves_the_old_output(spawn, tmp_path, output):
    clips.write(tmp_path / "in.mp4", 100, draw=clips.noise, size=(160, 120))
    (tmp_path / output).write_text("mine")
    process = spawn(
        *NONE,
        "-y",
        "in.mp4",
        output,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60_000,) * 2),
    )
    (line,) = process.communicate()[1].decode().splitlines()
    assert (process.returncode, line) == (1, f"error: {output}: cannot be written: File too large")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.mp4", output]
    assert (tmp_path / output).read_text() == "mine"


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_leaves_a_playable_partial_file(spawn, tmp_path, number, code):
    (tmp_path / "out.mp4").write_text("mine")
    process = spawn(*NONE, "-y", "-", "out.mp4", stdin=subprocess.PIPE)
    process.stdin.write(HEADER + FRAME * 200)  # the pipe stays open, so the run cannot finish
    process.stdin.flush()
    metrics_path = tmp_path / "out.partial.metrics.csv"
    eventually(lambda: metrics_path.exists() and len(rows(metrics_path)) > 20)
    process.send_signal(number)
    assert process.wait() == code
    assert len(clips.read(tmp_path / "out.partial.mp4").frames) == len(rows(metrics_path))
    assert (tmp_path / "out.mp4").read_text() == "mine"


def test_a_signal_that_comes_while_the_run_stops_itself_is_no_deadlock(spawn):
    script = """
import signal, sys, threading
from vidfix.cli.console import Stop
stop = Stop()
threading.Condition.notify_all = lambda _: signal.raise_signal(signal.SIGTERM)  # under its lock
stop.set()
sys.exit(stop.is_set() and stop.exit_code)
"""
    assert spawn(script, program=(sys.executable, "-c")).wait(timeout=120) == 143


@pytest.mark.parametrize(("tail", "code"), [(b"", 0), (FRAME[:999], 3)], ids=["whole", "cut"])
def test_pipes(spawn, tmp_path, tail, code):
    process = spawn(*NONE, "-", "-", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.communicate(HEADER + FRAME * 5 + tail)[0] == HEADER + FRAME * 5
    assert process.returncode == code
    assert not list(tmp_path.iterdir())


def test_a_closed_pipe_gives_one_line(spawn, tmp_path):
    process = spawn(*NONE, clips.write(tmp_path / "in.mp4", 200), "-", stdout=subprocess.PIPE)
    process.stdout.read(100)
    process.stdout.close()
    (line,) = process.stderr.read().decode().splitlines()
    assert process.wait() == 1 and "closed the pipe" in line


PEAK_MEMORY_SCRIPT = """
import sys, vidfix
vidfix.run(*sys.argv[1:], ["deflicker"])
print(open("/proc/self/status").read())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_memory_does_not_grow_with_length_or_bad_interleaving(spawn, tmp_path):
    peaks = []
    for count in (10, 600, 6000):  # the first run compiles
        clips.write(
            tmp_path / "in.mov",
            count,
            audio=["pcm_s32le"] * 2,
            muxing={"max_interleave_delta": "1"},
            options={"preset": "ultrafast"},
        )
        process = spawn(
            "in.mov",
            f"{count}.mkv",
            program=(sys.executable, "-c", PEAK_MEMORY_SCRIPT),
            stdout=subprocess.PIPE,
        )
        status = process.communicate()[0].decode()
        peaks.append(int(status.split("VmHWM:")[1].split()[0]))
    assert peaks[2] < 1.1 * peaks[1]
    assert clips.audio(tmp_path / "6000.mkv").end == pytest.approx(240, abs=0.05)


def test_two_first_runs_at_once(spawn, tmp_path):
    clips.write(tmp_path / "in.mp4")
    cold = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    runs = [
        spawn("run", "-s", "denoise:method=sigma", "in.mp4", f"{n}.y4m", env=cold) for n in (1, 2)
    ]
    stderr = b"".join(run.communicate()[1] for run in runs)
    assert [run.returncode for run in runs] == [0, 0] and b"compiling" in stderr
    assert (tmp_path / "1.y4m").read_bytes() == (tmp_path / "2.y4m").read_bytes()
    third = spawn("run", "-s", "denoise:method=sigma", "in.mp4", "3.y4m", env=cold)
    assert b"compiling" not in third.communicate()[1]


def test_no_cache_folder_is_writable(spawn, tmp_path):
    """A file takes the place of each cache folder, because that stops even root."""
    package = Path(__file__).parents[2] / "vidfix"
    shutil.copytree(package, tmp_path / "vidfix", ignore=shutil.ignore_patterns("__pycache__"))
    for module in list((tmp_path / "vidfix").rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    env_without_home = {"PATH": os.environ["PATH"], "HOME": "/dev/null/home"}
    process = spawn(
        "run",
        "-s",
        "denoise:method=sigma",
        clips.write(tmp_path / "in.mp4"),
        "out.mp4",
        env=env_without_home,
    )
    assert b"compiling" in process.communicate()[1]
    assert len(clips.read(tmp_path / "out.mp4").frames) == 10
