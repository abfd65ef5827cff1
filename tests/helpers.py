"""Provides small functions that many tests share."""

import contextlib
import csv
import io
import itertools
import os
import select
import socket
import subprocess
import time
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from vidfix import stages
from vidfix.engine.chain import Chain
from vidfix.frame import Frame

SAMPLES = Path(__file__).parents[1] / "sample_videos"
DEADLINE = 180  # seconds for any one wait; it only keeps a failure from hanging
_FIRST_PORT = 12_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 20)
_PORTS = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 1000))


def grey_frame(luma, index=0):
    """Return a colourless 4:2:0 frame, with the timestamp of frame `index` at 25 fps."""
    luma = np.clip(np.rint(luma), 0, 255).astype(np.uint8)
    chroma = np.full([(side + 1) // 2 for side in luma.shape], 128, np.uint8)
    return Frame(luma, chroma, chroma, time=Fraction(index, 25))


def apply(name, frames, *, method=None, live=False, **parameters):
    """Return the frames after one stage. What it recorded is in their `measurements`."""
    kind = stages.find(name)
    stage = kind.methods[method or kind.default_method](**parameters)
    return list(Chain([(name, stage)], live=live).stream(frames))


def luma(frames):
    return np.stack([frame.y for frame in frames]).astype(np.float32)


def psnr(result, truth):
    error = np.mean((np.asarray(result, np.float64) - truth) ** 2)
    return 10 * np.log10(255**2 / max(error, 1e-10))


def rows(path):
    with Path(path).open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def require(name, found):
    """Skip a test whose outside tool is absent; in CI, fail it."""
    if not found:
        (pytest.fail if os.environ.get("VIDFIX_TEST_EVERYTHING") else pytest.skip)(f"needs {name}")
    return found


def eventually(condition, patience=DEADLINE):
    """Wait for a condition, and return its value."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


class Process(subprocess.Popen):
    """Runs a child process, with a deadline on every wait and every read of its pipes."""

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.stdout, self.stderr = (
            pipe and io.BufferedReader(TimedPipe(pipe)) for pipe in (self.stdout, self.stderr)
        )

    def wait(self, timeout=None):
        return super().wait(DEADLINE if timeout is None else timeout)

    def communicate(self, input=None, timeout=DEADLINE):
        return super().communicate(input, timeout)


class TimedPipe(io.FileIO):
    def __init__(self, pipe):
        with pipe:
            super().__init__(os.dup(pipe.fileno()))

    def readinto(self, buffer):
        assert select.select([self], [], [], DEADLINE)[0], "the process has fallen silent"
        return super().readinto(buffer)

    def readall(self):
        return io.RawIOBase.readall(self)

    def read(self, size=-1):
        return io.RawIOBase.read(self, size)


def read_until(process, text):
    """Return the next line of a process's stderr that contains this text."""
    seen, deadline = [], time.monotonic() + DEADLINE
    for line in process.stderr:
        assert time.monotonic() < deadline, f"never said '{text}': {''.join(seen)}"
        if text in line.decode():
            return line.decode()
        seen.append(line.decode())
    raise AssertionError(f"ended without '{text}': {''.join(seen)}")


def free_port():
    """Return a port that stays free: the system hands out none so low, nor does another worker."""
    while True:
        port = next(_PORTS)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def is_listening(port):
    """Return whether a server has this port. Connecting would use up one that takes one client."""
    tables = (Path(f"/proc/net/{kind}").read_text().splitlines()[1:] for kind in ("tcp", "udp"))
    sockets = (line.split() for table in tables for line in table)
    return any(each[1].endswith(f":{port:04X}") and each[3] in ("0A", "07") for each in sockets)


def family(pid):
    """Return the pids of a process's descendants, each parent before its children."""
    found = []
    with contextlib.suppress(OSError):  # The process has just ended.
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in map(int, (task / "children").read_text().split()):
                found += [child, *family(child)]
    return found


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def plug_in(folder, source, name="own"):
    """Install the class `Name` in `source` as a stage, and return an environment that finds it."""
    (folder / f"{name}.py").write_text(source)
    (folder / f"{name}-1.dist-info").mkdir()
    (folder / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    entry = f"[vidfix.stages]\n{name} = {name}:{name.capitalize()}\n"
    (folder / f"{name}-1.dist-info/entry_points.txt").write_text(entry)
    return os.environ | {"PYTHONPATH": str(folder)}


def at_rate(frames, rate):
    """Return the frames with timestamps and durations for `rate` frames per second."""
    step = Fraction(1, rate)
    return [replace(frame, time=n * step, duration=step) for n, frame in enumerate(frames)]
