"""Small tools that many tests share."""

import contextlib
import csv
import os
import socket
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


def grey_frame(luma, index=0):
    """A colourless 4:2:0 frame at 25 fps."""
    luma = np.clip(np.rint(luma), 0, 255).astype(np.uint8)
    chroma = np.full([(side + 1) // 2 for side in luma.shape], 128, np.uint8)
    return Frame(luma, chroma, chroma, time=Fraction(index, 25))


def apply(name, frames, *, method=None, live=False, **parameters):
    """Frames after one stage. What it recorded is in their `measurements`."""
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


def eventually(condition, patience=120):
    """Wait for a condition and return its value. The limit only keeps a failure from hanging."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return value


def read_until(process, text):
    """The next line of a process's messages that holds this text."""
    seen = []
    for line in process.stderr:
        if text in line.decode():
            return line.decode()
        seen.append(line.decode())
    raise AssertionError(f"ended without '{text}': {''.join(seen)}")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def family(pid):
    """A process's descendants, each before its own."""
    found = []
    with contextlib.suppress(OSError):  # it has just ended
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
    """An environment in which the class of this name in `source` is a stage."""
    (folder / f"{name}.py").write_text(source)
    (folder / f"{name}-1.dist-info").mkdir()
    (folder / f"{name}-1.dist-info/METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    entry = f"[vidfix.stages]\n{name} = {name}:{name.capitalize()}\n"
    (folder / f"{name}-1.dist-info/entry_points.txt").write_text(entry)
    return os.environ | {"PYTHONPATH": str(folder)}


def at_rate(frames, rate):
    step = Fraction(1, rate)
    return [replace(frame, time=n * step, duration=step) for n, frame in enumerate(frames)]
