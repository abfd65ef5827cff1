"""Runs `vidfix serve` for half an hour while faults are injected: `python -m benchmarks.soak`.

Four cameras publish to MediaMTX, which must be on the PATH. One is recorded in segments, one is
published back, and each has a viewer. It exits with 1 if the service broke one of its guarantees.
"""

import itertools
import json
import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import av
import click

from benchmarks.common import table
from benchmarks.site import Service, Viewer, footage, in_background, run_camera, usage
from tests.helpers import free_port, is_running

WEATHER = {"gate": "snow", "yard": "dry", "door": "snow", "lane": "dry"}
RATE = 5  # fps
PASSWORD = "hunter2"
FAULT_INTERVAL = 60  # seconds between two injected faults
OUTAGE = 10  # seconds for which a killed process stays down
HEADING = (
    "minute", "fault", "live at its end", "MiB", "open files", "threads", "delay, ms",
    "audio after video, ms",
)  # fmt: skip


class Soak:
    def __init__(self, folder: Path, mediamtx: str) -> None:
        self._folder = folder
        self._mediamtx = mediamtx
        self._port = free_port()
        self._clips = {name: footage(360, RATE, weather) for name, weather in WEATHER.items()}
        self._settings = {name: {"input": self._address(name)} for name in WEATHER}
        self._settings["gate"] |= {"output": "segments/%03d.mp4", "segment": "60"}
        self._settings["yard"] |= {"output": self._address("yard_clean")}
        (folder / "segments").mkdir()
        self.failures: list[str] = []
        self._server = self._start_server()
        self._cameras = {name: self._start_camera(name) for name in WEATHER}
        self._service = Service(folder, self._settings, "--verbose")
        self._viewers: dict[str, Viewer] = {}
        self._all_viewers: list[Viewer] = []
        self._stalled: list[socket.socket] = []

    def rows(self, minutes: int) -> Iterator[list[object]]:
        self._service.wait_until_streaming()
        for name in WEATHER:
            self._start_viewer(name)
        injections = itertools.cycle(
            (
                self.camera_killed, self.viewer_killed, self.worker_killed, self.viewer_stalls,
                self.worker_frozen, self.file_edited, self.server_killed,
            )
        )  # fmt: skip
        began = time.monotonic()
        for minute, name in zip(range(1, minutes + 1), itertools.cycle(WEATHER)):
            description = next(injections)(name)
            time.sleep(max(0, began + FAULT_INTERVAL * minute - time.monotonic()))
            yield [minute, description, *self._readings(minute)]

    def camera_killed(self, name: str) -> str:
        self._cameras[name].kill()
        time.sleep(OUTAGE)
        self._cameras[name] = self._start_camera(name)
        return f"{name}'s camera killed"

    def viewer_killed(self, name: str) -> str:
        self._viewers[name].process.kill()
        time.sleep(OUTAGE)
        self._start_viewer(name)
        return f"{name}'s viewer killed"

    def viewer_stalls(self, name: str) -> str:
        self._stalled.append(socket.create_connection(("127.0.0.1", self._service.port)))
        self._stalled[-1].sendall(f"GET /cameras/{name}.ts HTTP/1.0\r\n\r\n".encode())
        return f"a viewer of {name} reads nothing"

    def worker_killed(self, name: str) -> str:
        os.kill(self._worker(name), signal.SIGKILL)
        return f"{name}'s worker killed"

    def worker_frozen(self, name: str) -> str:
        os.kill(self._worker(name), signal.SIGSTOP)
        return f"{name}'s worker frozen"

    def file_edited(self, name: str) -> str:
        settings = self._settings[name]
        settings["crf"] = "24" if settings.get("crf") == "25" else "25"
        self._service.write(self._settings)
        self._service.process.send_signal(signal.SIGHUP)
        return f"{name} edited"

    def server_killed(self, _: str) -> str:
        self._server.kill()
        self._server.wait()
        time.sleep(OUTAGE)
        self._server = self._start_server()
        return "MediaMTX killed"

    def conclude(self) -> None:
        cameras, pids = self._service.cameras(), self._service.pids()
        if code := self._service.stop():
            self.failures.append(f"exit code {code}")
        if any(map(is_running, pids)):
            self.failures.append("a process outlives the service")
        log = self._service.log.read_text()
        if PASSWORD in log:
            self.failures.append("the password is in the log")
        segments = {path: _frames_in(path) for path in self._folder.glob("segments/*.mp4")}
        self.failures += [f"{path.name} does not play" for path in segments if not segments[path]]
        totals = {
            "frames cleaned": sum(each["frames"] for each in cameras.values()),
            "dropped": sum(each["dropped"] for each in cameras.values()),
            "workers replaced": sum(each["restarts"] for each in cameras.values()),
            "overloads": log.count("cannot keep up"),
            "frames viewed": sum(each.frames.value for each in self._all_viewers),
            "a viewer's longest wait, s": round(
                max(each.longest_wait.value for each in self._all_viewers), 1
            ),
            "segments recorded": len(segments),
            "frames in them": f"{sum(segments.values())} of {cameras['gate']['frames']}",
        }
        table(list(totals), [list(totals.values())])

    def close(self) -> None:
        self._service.stop()
        self._server.kill()

    def _readings(self, minute: int) -> list[str]:
        cameras, viewers = self._service.cameras(), self._viewers.values()
        healthy = [
            c for c in cameras.values() if c["state"] == "streaming" and not c["output_problem"]
        ]
        if len(healthy) < len(WEATHER):
            self.failures.append(f"minute {minute}: not all is back: {cameras}")
        if not all(each.process.is_alive() for each in viewers):
            self.failures.append(f"minute {minute}: a viewer has lost its stream")
        used = usage(*self._service.pids())
        delay = statistics.median(each.delay.value for each in viewers)
        lag = max((each.audio_lag.value for each in viewers), key=abs)
        values = len(healthy), used.memory, used.files, used.threads, 1000 * delay, 1000 * lag
        return [f"{value:z.0f}" for value in values]

    def _worker(self, name: str) -> int:
        return int(re.findall(rf"{name}: its process is (\d+)", self._service.log.read_text())[-1])

    def _address(self, path: str) -> str:
        return f"rtsp://admin:{PASSWORD}@127.0.0.1:{self._port}/{path}"

    def _start_camera(self, name: str):
        return in_background(run_camera, self._clips[name], self._address(name))

    def _start_viewer(self, name: str) -> None:
        self._viewers[name] = Viewer(f"{self._service.url}/cameras/{name}.ts")
        self._all_viewers.append(self._viewers[name])

    def _start_server(self) -> subprocess.Popen[bytes]:
        rights = [{"action": "publish"}, {"action": "read"}]
        settings = dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False) | {
            "rtspAddress": f"127.0.0.1:{self._port}",
            "rtspTransports": ["tcp"],
            "authInternalUsers": [{"user": "admin", "pass": PASSWORD, "permissions": rights}],
            "paths": {"all_others": {}},
        }
        file = self._folder / "mediamtx.yml"
        file.write_text(json.dumps(settings))
        return subprocess.Popen([self._mediamtx, file], cwd=self._folder, stdout=subprocess.DEVNULL)


def _frames_in(path: Path) -> int:
    try:
        with av.open(path) as file:
            return sum(1 for _ in file.decode(video=0))
    except av.FFmpegError:
        return 0


@click.command(help=__doc__)
@click.option("--minutes", default=30, show_default=True)
def main(minutes: int) -> None:
    mediamtx = shutil.which("mediamtx") or sys.exit("the soak needs mediamtx, as from conda-forge")
    folder = Path(tempfile.mkdtemp(prefix="vidfix-soak-"))
    soak = Soak(folder, mediamtx)
    try:
        table(HEADING, soak.rows(minutes))
        soak.conclude()
    finally:
        soak.close()
    if soak.failures:
        sys.exit("\n".join([*soak.failures, f"the log and the recordings are in {folder}"]))
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
