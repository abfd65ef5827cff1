"""Checks behaviour in containers, on Windows and on network drives, by mocking their answers."""

import logging
import os
import sys
import time
from importlib import metadata
from pathlib import Path

import pytest

from tests import clips
from vidfix import cores, notices


@pytest.mark.parametrize(
    ("group", "files", "count"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 32),
        ("0::/a/b", {"a/cpu.max": "50000 100000", "a/b/cpu.max": "800000 100000"}, 1),
        ("0::/the/hosts/name", {"cpu.max": "250000 100000"}, 3),
        ("4:cpu,cpuacct:/docker/1", {"cpu,cpuacct/cpu.cfs_quota_us": "400000"}, 4),
        ("4:cpu,cpuacct:/", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 32),
    ],
)
def test_cores_are_counted_by_the_quota(tmp_path, monkeypatch, group, files, count):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    files |= {"proc/self/cgroup": group, "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000"}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_ROOT", tmp_path)
    monkeypatch.setattr(cores, "_allowed", lambda: 32)
    assert (cores.count(), cores.for_codecs()) == (count, count % 32)


def test_a_drive_whose_inode_numbers_are_all_zero(vidfix, monkeypatch):
    def stat(path, real=Path.stat, **options):
        status = real(path, **options)
        return os.stat_result((status.st_mode, 0, *status[2:]), {"st_mtime_ns": status.st_mtime_ns})

    clips.write("in.mp4")
    Path("out.mp4").touch()
    monkeypatch.setattr(Path, "stat", stat)
    vidfix("run", "-yc", "none", "in.mp4", "out.mp4")
    assert "is an input" in vidfix("run", "-yc", "none", "in.mp4", "./in.mp4", code=2).stderr


def test_output_that_is_redirected_in_a_legacy_code_page(spawn):
    env = os.environ | {"PYTHONIOENCODING": "cp1252"}
    process = spawn("stages", "edges", env=env, stdout=-1)
    assert "−" in process.communicate()[0].decode() and process.returncode == 0


def test_windows_refuses_a_file_of_certificates_that_it_would_ignore(vidfix, monkeypatch):
    Path("own.pem").touch()
    monkeypatch.setattr("vidfix.media.network.sys", type(sys)("sys"))
    monkeypatch.setattr("vidfix.media.network.sys.platform", "win32", raising=False)
    words = "run", "-c", "none", "--ca-file", "own.pem", "rtsps://127.0.0.1:1/a", "out.mp4"
    assert "trusted roots" in vidfix(*words, code=2).stderr


def test_the_credits_for_the_weights_are_installed():
    (notice,) = (each for each in metadata.files("vidfix-cv") if each.name == "NOTICE")
    assert all(name in notice.read_text() for name in ("Intel", "Blender Foundation", "CC BY"))


def test_a_repeated_message_does_not_flood_the_log(monkeypatch):
    throttle, start = notices.Throttle(), time.monotonic()

    def passes(text, level=logging.ERROR):
        return throttle.filter(logging.makeLogRecord({"msg": text, "levelno": level}))

    assert sum(passes("again") for _ in range(1000)) == notices.MAX_REPEATS
    assert sum(passes("a notice", logging.INFO) for _ in range(1000)) == notices.MAX_REPEATS
    assert passes("another") and passes("again", logging.DEBUG)
    monkeypatch.setattr(notices.time, "monotonic", lambda: start + 2 * notices.THROTTLE_PERIOD)
    assert passes("again")
