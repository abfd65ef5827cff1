"""Simulates cameras and viewers around `vidfix serve`, and measures its processes. Linux only.

A camera plays a pre-encoded clip, with its frames aligned to the monotonic clock. A patch lights up
and a tone plays at every multiple of `LOOP_SECONDS`, so a viewer can tell how late they arrive.
"""

import contextlib
import functools
import itertools
import json
import math
import multiprocessing
import os
import subprocess
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import ProxyHandler, build_opener

import av
import numpy as np

from benchmarks.common import FOLDER, VIDFIX, encode, through
from sample_videos import scene
from tests.helpers import eventually, family, free_port
from vidfix.frame import Frame

LOOP_SECONDS = 4
AUDIO_RATE = 8000  # Hz
PATCH_DIVISOR = 6  # The patch's sides are the frame's sides divided by this.
LIT = 200  # luma level of the patch
UNLIT = 60  # luma level
WEATHER = {"dry": "simulate:noise=1", "snow": "simulate:snow=0.55,noise=1"}


def footage(height: int, rate: int, weather: str) -> Path:
    path = FOLDER / f"camera-{height}p-{rate}-{weather}.mp4"
    if not path.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        drawn = _scene(height)
        count = LOOP_SECONDS * rate
        period = Fraction(1, rate)
        # The scene plays forwards and then backwards, so that the loop makes no cut.
        indices = (min(n, count - n) * 2 * (len(drawn) - 1) // count for n in range(count))
        timed = (
            replace(drawn[at], time=n * period, duration=period) for n, at in enumerate(indices)
        )
        frames = [_patched(each) for each in through([WEATHER[weather]], timed)]
        encode(path, frames, rate, g=str(rate), tune="zerolatency", sc_threshold="0", threads="1")
    return path


@functools.cache
def _scene(height: int) -> list[Frame]:
    return list(scene.frames(height * 16 // 9, height, 31))


def _patched(frame: Frame) -> Frame:
    luma = frame.y.copy()
    rows, columns = frame.height // PATCH_DIVISOR, frame.width // PATCH_DIVISOR
    luma[:rows, :columns] = LIT if frame.time < 1 else UNLIT
    return frame.with_planes(luma)


def in_background(job: Callable[..., None], *arguments: object) -> multiprocessing.Process:
    process = multiprocessing.Process(target=job, args=arguments, daemon=True)
    process.start()
    return process


def run_camera(clip: Path, address: str) -> None:
    """Act as a camera: publish to an RTSP server with audio, or serve one reader over TCP."""
    is_rtsp = address.startswith("rtsp")
    options = (
        {"rtsp_transport": "tcp"} if is_rtsp else {"listen": "1", "omit_video_pes_length": "0"}
    )
    options |= {"flush_packets": "1", "max_interleave_delta": "1", "max_delay": "0"}
    with av.open(clip) as file:
        stored = file.streams.video[0]
        rate = int(stored.average_rate)
        packets = [packet for packet in file.demux(stored) if packet.size]
        while True:
            with (
                contextlib.suppress(av.FFmpegError),
                av.open(address, "w", "rtsp" if is_rtsp else "mpegts", options) as output,
            ):
                video = output.add_stream_from_template(stored)
                audio = (
                    output.add_stream("pcm_mulaw", AUDIO_RATE, layout="mono") if is_rtsp else None
                )
                output.start_encoding()
                # Every whole second starts with a keyframe.
                first = math.ceil(time.monotonic()) * rate
                for number in itertools.count(first):
                    time.sleep(max(0, number / rate - time.monotonic()))
                    original = packets[number % len(packets)]
                    packet = av.Packet(bytes(original))
                    packet.stream, packet.time_base = video, Fraction(1, rate)
                    packet.pts = packet.dts = number - first
                    packet.is_keyframe = original.is_keyframe
                    output.mux(packet)
                    if audio:
                        is_loud = number % len(packets) < rate
                        output.mux(audio.encode(_tone(number - first, rate, is_loud=is_loud)))
            time.sleep(0.5)


def _tone(number: int, rate: int, *, is_loud: bool) -> av.AudioFrame:
    amplitude = 9000 if is_loud else 0
    levels = amplitude * np.sin(np.arange(AUDIO_RATE // rate) * np.pi / 8)
    block = av.AudioFrame.from_ndarray(levels.astype(np.int16)[None], "s16", "mono")
    block.rate, block.time_base = AUDIO_RATE, Fraction(1, AUDIO_RATE)
    block.pts = number * block.samples
    return block


class Viewer:
    """Decodes a stream in its own process, as a recorder would. Its times are in seconds."""

    def __init__(self, url: str) -> None:
        self.frames = multiprocessing.RawValue("l")
        self.longest_wait, self.delay, self.audio_lag = (
            multiprocessing.RawValue("d", value) for value in (0, math.nan, math.nan)
        )
        self.process = in_background(self._watch, url)

    def _watch(self, url: str) -> None:
        os.environ["no_proxy"] = "*"
        was_lit = was_loud = True
        latest, lit_at, loud_at = math.inf, math.nan, math.nan
        with av.open(url, container_options={"analyzeduration": "1000000"}) as stream:
            for frame in stream.decode():
                if isinstance(frame, av.VideoFrame):
                    now, is_lit = time.monotonic(), memoryview(frame.planes[0])[0] > 128
                    self.frames.value += 1
                    self.longest_wait.value = max(self.longest_wait.value, now - latest)
                    if is_lit and not was_lit:
                        self.delay.value, lit_at = now % LOOP_SECONDS, frame.time
                    latest, was_lit = now, is_lit
                else:
                    loud = np.abs(frame.to_ndarray()[0]) > 0.1
                    if loud.any() and not was_loud:
                        loud_at = frame.time + loud.argmax() / frame.rate
                    was_loud = loud.any()
                if abs(loud_at - lit_at) < LOOP_SECONDS / 2:
                    self.audio_lag.value = loud_at - lit_at


class Usage(NamedTuple):
    cpu: float  # seconds
    memory: float  # MiB, with shared pages divided among those that share them
    own_memory: float  # MiB that it alone has written to
    files: int
    threads: int


def usage(*pids: int) -> Usage:
    total = np.zeros(len(Usage._fields))
    for pid in pids:
        with contextlib.suppress(OSError, KeyError):  # The process may have just exited.
            folder = Path(f"/proc/{pid}")
            stat = (folder / "stat").read_text().rpartition(")")[2].split()
            lines = (folder / "smaps_rollup").read_text().splitlines()[1:]
            mib = {line.split(":")[0]: int(line.split()[1]) / 1024 for line in lines}
            cpu = (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK")
            files = len(list((folder / "fd").iterdir()))
            total += cpu, mib["Pss"], mib["Private_Dirty"], files, int(stat[17])
    return Usage(*total)


class Service:
    def __init__(self, folder: Path, cameras: dict[str, Any], *flags: str) -> None:
        self._file, self.port, self.log = folder / "cameras.yaml", free_port(), folder / "log"
        self.url = f"http://127.0.0.1:{self.port}"
        self.write(cameras)
        with self.log.open("w") as log:
            self.process = subprocess.Popen([*VIDFIX, "serve", *flags, self._file], stderr=log)

    def write(self, cameras: dict[str, Any]) -> None:
        self._file.write_text(json.dumps({"listen": self.port, "cameras": cameras}))

    def cameras(self) -> dict[str, Any]:
        assert self.process.poll() is None, self.log.read_text()
        with contextlib.suppress(OSError):
            return json.load(build_opener(ProxyHandler({})).open(f"{self.url}/api/cameras"))
        return {}

    def wait_until_streaming(self) -> None:
        eventually(
            lambda: {each["state"] for each in self.cameras().values()} == {"streaming"}, 600
        )

    def pids(self) -> list[int]:
        return [self.process.pid, *family(self.process.pid)]

    def stop(self) -> int:
        self.process.terminate()
        return self.process.wait()
