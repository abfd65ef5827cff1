"""Cameras and web servers on loopback."""

import contextlib
import http.server
import itertools
import os
import shutil
import ssl
import subprocess
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import DEADLINE, read_until, require

RTSP_SERVER = ("/usr/bin/python3", str(Path(__file__).with_name("rtsp_server.py")))


@contextlib.contextmanager
def serving(handler, tls=None):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def camera(tmp_path):
    """A transport stream over HTTP, sent at its own pace.

    Set `fault` to drop or stall it once, or `is_off` to keep it away.
    """
    data = clips.write(
        tmp_path / "sent.ts", 1500, audio=["aac"], options={"g": "10", "tune": "zerolatency"}
    ).read_bytes()
    state, step = SimpleNamespace(fault=None, is_off=False), len(data) // 1500

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
                for start in range(0, len(data), step):
                    if state.fault or state.is_off:
                        fault, state.fault = state.fault, None
                        if fault == "stall":
                            self.rfile.read(1)  # until the client gives up
                        return
                    self.wfile.write(data[start : start + step])
                    time.sleep(0.04)

    with serving(Handler) as address:
        state.url = f"http://admin:hunter2@{address}/live.ts"
        yield state


@contextlib.contextmanager
def sending(data, hold=None, tls=None):
    """An address that gives these bytes at once, with no length, and ends when `hold` is set."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + data)
                if hold:
                    hold.wait(60)

    with serving(Handler, tls) as address:
        yield f"http{'s' * bool(tls)}://{address}/a.ts"


def self_signed():
    """A server's TLS settings. Its certificate is left in own.pem."""
    making = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=127.0.0.1"
    words = *making.split(), "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [require("openssl", shutil.which("openssl")), *words],
        check=True,
        timeout=DEADLINE,
        capture_output=True,
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain("own.pem", "key.pem")
    return tls


def rtsp_camera(spawn, port, only_udp=False):
    works = (
        Path(RTSP_SERVER[0]).exists()
        and not subprocess.run(RTSP_SERVER, capture_output=True, timeout=DEADLINE).returncode
    )
    require("GStreamer's RTSP server", works)
    server = spawn(port, program=RTSP_SERVER, env=os.environ | {"ONLY_UDP": "1" * only_udp})
    read_until(server, "serving")
    return server


def audio_lag(path):
    """Seconds by which the RTSP camera's last beeps come after its flashes, in a recording."""
    lit, loud = [], []
    with av.open(path) as file, contextlib.suppress(av.InvalidDataError):
        for piece in file.decode():
            if isinstance(piece, av.VideoFrame):
                lit.append((piece.time, bytes(piece.planes[0])[0] > 128))
            else:
                levels = np.abs(piece.to_ndarray()[0]).reshape(-1, 64).max(1)
                loud += [
                    (piece.time + 64 * n / piece.rate, top > 0.1) for n, top in enumerate(levels)
                ]
    flashes, beeps = (
        np.array([time for (_, was), (time, now) in itertools.pairwise(each) if now > was])
        for each in (lit, loud)
    )
    return np.median([min(beeps - flash, key=abs) for flash in flashes[-4:-1]])
