"""Checks batches, with real worker processes and a real Dask cluster on loopback."""

import errno
import os
import signal
import sqlite3
from pathlib import Path

import cv2
import pytest

from tests import clips
from tests.helpers import eventually, plug_in, rows
from vidfix.batch import plan
from vidfix.batch.state import Record, State
from vidfix.config import OutputSettings
from vidfix.errors import VidfixError

BATCH = ("batch", "-c", "none")
# This stage records which process has reached a wide clip, and then waits until it is released.
GATE = """
import os, pathlib, time
from vidfix import Stage

class Gate(Stage):
    def process(self, window):
        here = pathlib.Path(__file__).parent
        while window.current.width > 64 and not (here / "go").exists():
            (here / f"{os.getpid()}.waiting").touch()
            time.sleep(0.05)
        return window.current
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.fixture
def gated(tmp_path, folder):
    """Write three clips, and return an environment whose gate stage holds up b.mp4."""
    for name, width in (("a", 64), ("b", 96), ("c", 64)):
        clips.write(folder / f"{name}.mp4", size=(width, 48))
    return plug_in(tmp_path, GATE, "gate")


def waiting_worker(tmp_path):
    return int(eventually(lambda: list(tmp_path.glob("*.waiting")))[0].stem)


def statuses(out="out"):
    return {row["input"]: row["status"] for row in rows(Path(out) / "summary.csv")}


def test_a_mixed_folder(vidfix, folder):
    (folder / "sub").mkdir()
    for name in ("A.MP4", "a.ts", "sub/雨.mkv", "=1+1.avi"):
        clips.write(folder / name, audio=["mp2"])
    cv2.imwrite("in/photo.JPG", clips.image())
    for name in ("bad.mp4", "notes.txt", "._A.MP4"):
        (folder / name).write_text("words")
    stderr = vidfix(*BATCH, "-r", "in", "in/out", code=1).stderr
    assert "error: bad.mp4: it is not a video" in stderr and "5 done, 1 failed" in stderr
    table = {row["input"]: row["output"] for row in rows("in/out/summary.csv")}
    assert table == {
        "'=1+1.avi": "'=1+1.avi", "A.MP4": "A.MP4", "a.ts": "a.ts.mp4", "bad.mp4": "",
        "photo.JPG": "photo.JPG", "sub/雨.mkv": "sub/雨.mkv",
    }  # fmt: skip
    assert Path("in/out/summary.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert (
        len(clips.read("in/out/sub/雨.mkv").frames) == len(rows("in/out/sub/雨.metrics.csv")) == 10
    )
    assert "5 skipped, 1 failed" in vidfix(*BATCH, "-r", "in", "in/out", code=1).stderr


def test_skipped_files_and_folders_are_logged(vidfix, folder, tmp_path):
    others = ["@eaDir", "#recycle", "$RECYCLE.BIN", "System Volume Information", ".thumbs"]
    for name in (*others, "../elsewhere"):
        (folder / name).mkdir()
        clips.write(folder / name / "b.mp4")
    clips.write("in/a.mp4")
    (folder / "link").symlink_to(tmp_path / "elsewhere")
    (folder / "gone.mp4").symlink_to("nowhere")
    (folder / ".c.mp4").touch()
    os.mkfifo("in/pipe.mp4")
    stderr = vidfix(*BATCH, "-r", "in", "out", code=1).stderr
    assert statuses() == {"a.mp4": "done", "gone.mp4": "failed"}
    assert all(name in stderr for name in (*others, "link", ".c.mp4", "pipe.mp4"))


def test_subfolders_are_logged_as_skipped_without_r(vidfix, folder):
    (folder / "night").mkdir()
    clips.write("in/a.mp4")
    assert "1 subfolder, which -r takes: night" in vidfix(*BATCH, "in", "out").stderr


def test_the_longest_names(vidfix, folder):
    names = ["雨" * 83 + "a.mp4", "雨" * 83 + "b.mp4", "雨" * 84 + ".ts"]
    for name in names:
        clips.write(folder / name)
    vidfix(*BATCH, "in", "out")
    outputs = [row["output"] for row in rows("out/summary.csv")]
    assert outputs[:2] == names[:2] and len(list(Path("out").glob("*.metrics.csv"))) == 3
    assert len(clips.read(Path("out", outputs[2])).frames) == 10


def test_a_batch_logs_the_notices_of_a_run_and_stores_them(vidfix, folder):
    clips.write("in/a.mkv", codec="ffv1", pixels="yuv420p10le")
    assert "a.mkv: 10-bit samples are reduced" in vidfix(*BATCH, "in", "out").stderr
    vidfix(*BATCH, "in", "out")
    assert [(row["status"], row["note"]) for row in rows("out/summary.csv")] == [
        ("skipped", "10-bit samples are reduced to 8 bits; see --depth 10")
    ]


def test_a_stage_that_exits_fails_its_file_alone(spawn, tmp_path, folder):
    env = plug_in(tmp_path, GATE.replace("time.sleep(0.05)", "raise SystemExit"), "gate")
    for name, width in (("a", 96), ("b", 64)):
        clips.write(folder / f"{name}.mp4", size=(width, 48))
    batch = spawn("batch", "-s", "gate", "-j", 1, "in", "out", env=env)
    assert b"a.mp4: the stage gate called exit" in batch.communicate()[1] and batch.returncode == 1
    assert statuses(tmp_path / "out") == {"a.mp4": "failed", "b.mp4": "done"}


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_share_that_has_no_locks(vidfix, folder, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    clips.write("in/a.mp4")
    monkeypatch.setattr("fcntl.flock", refuse)
    assert "run only one batch there" in vidfix(*BATCH, "in", "out %3f?#").stderr
    assert statuses("out %3f?#") == {"a.mp4": "done"}
    assert Path("out %3f?#/.vidfix/batch.sqlite").exists()


def test_changed_inputs_and_missing_outputs_are_processed_again(vidfix, folder):
    for name in "abcd":
        clips.write(folder / f"{name}.mp4")
    vidfix(*BATCH, "in", "out")
    clips.write("in/a.mp4", 5)
    Path("out/b.mp4").unlink()
    Path("out/c.mp4").write_text("edited by its owner")
    assert "use -y" in vidfix(*BATCH, "in", "out", code=1).stderr
    assert statuses() == {"a.mp4": "done", "b.mp4": "done", "c.mp4": "failed", "d.mp4": "skipped"}
    assert Path("out/c.mp4").read_text() == "edited by its owner"
    vidfix(*BATCH, "-y", "--crf", 30, "in", "out")
    assert set(statuses().values()) == {"done"}


def test_inputs_are_never_replaced(vidfix, folder):
    assert "has no clips" in vidfix(*BATCH, "in", "out", code=1).stderr
    data = clips.write("in/a.mp4").read_bytes()
    assert "is the input folder" in vidfix(*BATCH, "-y", "in", "in/.", code=2).stderr
    (folder / "in").mkdir()
    clips.write("in/in/a.mp4", 3)
    assert "is an input of this batch" in vidfix(*BATCH, "-y", "-r", "in", ".", code=1).stderr
    assert Path("in/a.mp4").read_bytes() == data


def test_names_are_unique_and_stay_put():
    names = ["a.ts", "a.mp4", "A.mp4", "a.mkv", "a.ts.mp4", "a.flv", "a-2.mp4"]
    items = plan.name_outputs(names, {}, OutputSettings())
    outputs = {name.lower() for item in items for name in (item.output, item.metrics)}
    assert len(outputs) == 2 * len(names)
    earlier = {"a.ts": Record("a.mp4", "a.metrics.csv", "", {}, 1, 1, None)}
    items = plan.name_outputs(names[:2], earlier, OutputSettings())
    assert [item.output for item in items] == ["a.mp4", "a-2.mp4"]


def test_the_state_of_format_1_opens_and_is_locked(tmp_path):
    (tmp_path / ".vidfix").mkdir()
    record = (
        '{"output": "a.mp4", "metrics": "a.metrics.csv", "fingerprint": "f", '
        '"written": {"a.mp4": [[1, 2]]}, "frames": 3, "seconds": 0.5, "damage": null}'
    )
    database = sqlite3.connect(tmp_path / ".vidfix/batch.sqlite")
    database.executescript(
        "PRAGMA user_version = 1; CREATE TABLE done (input TEXT PRIMARY KEY, record TEXT);"
        f"""INSERT INTO done VALUES ('"a.ts"', '{record}')"""
    )
    database.close()
    state = State(tmp_path)
    assert state.records == {
        "a.ts": Record("a.mp4", "a.metrics.csv", "f", {"a.mp4": [[1, 2]]}, 3, 0.5, None)
    }
    with pytest.raises(VidfixError, match="another batch"):
        State(tmp_path)
    state.close()


def test_a_worker_that_dies_fails_its_file_alone(spawn, tmp_path, gated):
    batch = spawn("batch", "-s", "gate", "-j", 1, "in", "out", env=gated)
    os.kill(waiting_worker(tmp_path), signal.SIGKILL)
    assert "b.mp4: its worker died" in batch.communicate()[1].decode() and batch.returncode == 1
    assert statuses(tmp_path / "out") == {"a.mp4": "done", "b.mp4": "failed", "c.mp4": "done"}


@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_batch_that_is_killed_resumes(spawn, tmp_path, gated, number):
    command = ("batch", "-s", "gate", "-j", 1, "in", "out")
    batch = spawn(*command, env=gated)
    waiting_worker(tmp_path)
    eventually((tmp_path / "out/a.metrics.csv").exists)
    os.killpg(batch.pid, number)
    eventually(lambda: number == signal.SIGKILL or not list(tmp_path.glob("out/.vidfix/work-*")))
    (tmp_path / "go").touch()
    assert batch.wait() == (-9 if number == signal.SIGKILL else 128 + number)
    assert number == signal.SIGKILL or statuses(tmp_path / "out")["b.mp4"] == "stopped"
    assert spawn(*command, env=gated).wait() == 0
    assert statuses(tmp_path / "out") == {"a.mp4": "skipped", "b.mp4": "done", "c.mp4": "done"}
    assert not [*tmp_path.glob("out/**/*partial*"), *tmp_path.glob("out/.vidfix/work-*")]


def test_a_dask_cluster_that_loses_a_worker(spawn, cluster, tmp_path, gated):
    address = cluster(gated)
    batch = spawn("batch", "-s", "gate", "--scheduler", address, "in", "out", env=gated)
    os.kill(waiting_worker(tmp_path), signal.SIGKILL)
    (tmp_path / "go").touch()
    assert batch.wait() == 0, batch.stderr.read()
    assert set(statuses(tmp_path / "out").values()) == {"done"}
    assert len(clips.read(tmp_path / "out/b.mp4").frames) == 10
