"""A service in a process of its own, and its viewers."""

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


class Running:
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
        """The first match in the log."""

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
        """A camera's status, once it has these values."""

        def look():
            status = self.cameras()[name]
            return (
                all(status[key] == wanted[key] for key in wanted) and condition(status) and status
            )

        return eventually(look)

    def worker(self, name):
        return int(re.findall(rf"{re.escape(name)}: its process is (\d+)", self.log)[-1])

    def reload(self, text):
        """Returns what the service says of it."""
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
    """Keeps all that one connection brings."""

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
        """Until the latest frames are, or are not, the camera's own, which are in colour."""
        count = len(self.frames())
        eventually(lambda: [has_colour(f) for f in self.frames()[count:][-3:]] == [live] * 3)

    def _read(self):
        with contextlib.suppress(OSError, http.client.HTTPException):
            while data := self._response.read1():
                self._data.append(data)


def has_colour(frame):
    return bool(np.ptp(frame.to_ndarray(format="rgb24").astype(int), axis=2).max() > 50)
