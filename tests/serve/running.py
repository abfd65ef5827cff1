"""Runs the service in its own process for the tests, and connects viewers to it."""

import contextlib
import http.client
import io
import json
import os
import re
import signal
import threading

import av
import numpy as np

from tests import clips
from tests.helpers import eventually, family

LISTEN = "listen: 127.0.0.1:0\n"


class RunningService:
    def __init__(self, spawn, folder, text, flags, **options):
        self.token = None
        self._file, self._log = folder / "cameras.yaml", folder / f"{id(self)}.log"
        self._file.write_text(LISTEN + text, encoding="utf-8")
        if not (folder / "clip.mp4").exists():
            clips.write(folder / "clip.mp4", 25)
        with self._log.open("w") as log:
            self.process = spawn("serve", "-v", *flags, self._file, stderr=log, **options)
        self.address = self.wait_for(r"serving .* at http://(\S+)/")[1]

    @property
    def log(self):
        return self._log.read_text("utf-8")

    def wait_for(self, pattern):
        """Wait for the pattern to appear in the log, and return the first match."""

        def search():
            has_ended, log = self.process.poll() is not None, self.log
            assert re.search(pattern, log) or not has_ended, log
            return re.search(pattern, log)

        return eventually(search)

    def open(self, path, **headers):
        connection = http.client.HTTPConnection(self.address, timeout=120)
        bearer = {"Authorization": f"Bearer {self.token}"} if self.token else {}
        connection.request("GET", path, headers=bearer | headers)
        return connection.getresponse()

    def get(self, path):
        response = self.open(path)
        assert response.status == 200
        return response.read()

    def cameras(self):
        return json.loads(self.get("/api/cameras"))

    def until(self, name, condition=lambda status: True, **wanted):
        """Wait until a camera's status meets the condition and has these values, and return it."""

        def poll():
            status = self.cameras()[name]
            has_values = all(status[key] == wanted[key] for key in wanted)
            return has_values and condition(status) and status

        return eventually(poll)

    def worker(self, name):
        """Return the process id of a camera's latest worker."""
        return int(re.findall(rf"{re.escape(name)}: its process is (\d+)", self.log)[-1])

    def reload(self, text):
        """Rewrite the service file, send SIGHUP, and return the log's line about the result."""
        verdict = r"applied .*|error: .*nothing has changed"
        count = len(re.findall(verdict, self.log))
        self._file.write_text(LISTEN + text, encoding="utf-8")
        self.process.send_signal(signal.SIGHUP)
        return eventually(lambda: re.findall(verdict, self.log)[count:])[0]

    def stop(self):
        self.process.terminate()
        assert self.process.wait() == 0
        assert "Traceback" not in self.log

    def kill(self):
        for pid in [self.process.pid, *family(self.process.pid)]:
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)


class Viewer:
    """Reads one MPEG-TS stream in a thread, and keeps all its bytes."""

    def __init__(self, service, name):
        self._response, self._data = service.open(f"/cameras/{name}.ts"), []
        assert self._response.status == 200
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    @property
    def is_connected(self):
        return self._thread.is_alive()

    @property
    def data(self):
        return b"".join(self._data[:])

    def frames(self):
        with contextlib.suppress(av.FFmpegError), av.open(io.BytesIO(self.data)) as stream:
            return list(stream.decode(video=0))
        return []

    def wait_for(self, *, live):
        """Wait for three new frames in a row that are live (in colour), or else slates (grey)."""
        count = len(self.frames())
        eventually(lambda: [has_colour(f) for f in self.frames()[count:][-3:]] == [live] * 3)

    def _read(self):
        with contextlib.suppress(OSError, http.client.HTTPException):
            while data := self._response.read1():
                self._data.append(data)


def has_colour(frame):
    return bool(np.ptp(frame.to_ndarray(format="rgb24").astype(int), axis=2).max() > 50)
