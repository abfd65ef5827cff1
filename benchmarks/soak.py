"""RTSP in to RTSP out for a long time, with both ends restarted: `python -m benchmarks.soak`.

Linux only. The camera is the tests' own, so it needs GStreamer's RTSP server.
"""

import contextlib
import itertools
import multiprocessing
import signal
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import av
import click
import numpy as np

CAMERA = "/usr/bin/python3", str(Path(__file__).parents[1] / "tests/live/rtsp_server.py")
CAMERA_PORT, RECEIVER = 18554, "rtsp://127.0.0.1:18555/clean"
SOURCE = f"rtsp://admin:hunter2@127.0.0.1:{CAMERA_PORT}/camera"
OUTAGE, SETTLED = 3, 10  # seconds: how long an end stays away; how much of a stretch is judged
COLUMNS = "minute | restarted | MiB | open files | threads | delay, ms | sound after picture, ms"


def start_camera() -> subprocess.Popen[str]:
    command = [*CAMERA, *map(str, (CAMERA_PORT, 1280, 720, 15))]
    camera = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert camera.stderr
    camera.stderr.readline()
    return camera


def receive(onsets: Any) -> None:
    """Notes each flash and beep, with its time in the stream and the time that it arrived."""
    state = {"flash": True, "beep": True}
    options = {"rtsp_flags": "listen", "listen_timeout": "600"}
    with (
        av.open(RECEIVER, container_options=options) as source,
        contextlib.suppress(av.FFmpegError),
    ):
        for piece in source.decode():
            if isinstance(piece, av.VideoFrame):
                level = memoryview(piece.planes[0])[0]
                kind, on, offset, second = "flash", level > 128, 0.0, round((235 - level) / 30)
            else:
                loud = np.abs(piece.to_ndarray()[0]) > 0.1
                kind, on, offset, second = "beep", loud.any(), loud.argmax() / piece.rate, 0
            if on and not state[kind]:
                onsets.append((kind, piece.time + offset, time.monotonic() - second))
            state[kind] = on


def start_receiver(onsets: Any) -> multiprocessing.Process:
    receiver = multiprocessing.Process(target=receive, args=[onsets])
    receiver.start()
    time.sleep(1)
    return receiver


def usage(pid: int) -> tuple[float, int, int]:
    """MiB, open files and threads, of a process and its children."""
    tasks = list(Path(f"/proc/{pid}/task").iterdir())
    children = [int(each) for task in tasks for each in (task / "children").read_text().split()]
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    own = pages / 256, len(list(Path(f"/proc/{pid}/fd").iterdir())), len(tasks)
    memory, files, threads = map(sum, zip(own, *map(usage, children), strict=True))
    return memory, int(files), int(threads)


def timing(onsets: list[tuple[str, float, float]], camera_zero: float) -> tuple[float, float]:
    """The delay and the sound's lag, in ms. Flashes repeat after four seconds."""
    flashes, beeps = ([each[1:] for each in onsets if each[0] == k] for k in ("flash", "beep"))
    flashes = flashes[-SETTLED:-1]
    delay = statistics.median((arrival - camera_zero) % 4 for _, arrival in flashes)
    lag = statistics.median(min((at - shown for at, _ in beeps), key=abs) for shown, _ in flashes)
    return 1000 * delay, 1000 * lag


@click.command()
@click.option("--minutes", default=15, show_default=True)
def main(minutes: int) -> None:
    onsets = multiprocessing.Manager().list()
    camera, receiver, restarted = start_camera(), start_receiver(onsets), ""
    run = subprocess.Popen([sys.executable, "-m", "vidfix", "run", "-c", "rain", SOURCE, RECEIVER])
    print(f"| {COLUMNS} |\n|{'---|' * len(COLUMNS.split('|'))}")
    try:
        assert camera.stdout
        zero, began = float(camera.stdout.readline()), time.monotonic()
        for minute, end in zip(
            range(1, minutes + 1), itertools.cycle(("camera", "", "receiver", ""))
        ):
            time.sleep(began + 60 * minute - time.monotonic())
            figures = (f"{x:z.0f}" for x in (*usage(run.pid), *timing(list(onsets), zero)))
            print(f"| {minute} | {restarted} | {' | '.join(figures)} |", flush=True)
            onsets[:], restarted = [], end
            if end and minute < minutes:
                (camera if end == "camera" else receiver).kill()
                time.sleep(OUTAGE)
                if end == "receiver":
                    receiver = start_receiver(onsets)
                else:
                    camera = start_camera()
                    assert camera.stdout
                    zero = float(camera.stdout.readline())
    finally:
        run.send_signal(signal.SIGINT)
        run.wait()
        camera.kill()
        receiver.kill()


if __name__ == "__main__":
    main()
