"""Provides cameras and web servers on loopback."""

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
    """Serve a transport stream over HTTP in real time.

    Set `fault` to "drop" or "stall" to interrupt it once, or set `is_off` to keep it offline.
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
                            self.rfile.read(1)  # This blocks until the client gives up.
                        return
                    self.wfile.write(data[start : start + step])
                    time.sleep(0.04)

    with serving(Handler) as address:
        state.url = f"http://admin:hunter2@{address}/live.ts"
        yield state


@contextlib.contextmanager
def sending(data, hold=None, tls=None):
    """Yield a URL that sends `data` at once, with no length, and ends when `hold` is set."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + data)
                if hold:
                    hold.wait(60)

    with serving(Handler, tls) as address:
        scheme = "https" if tls else "http"
        yield f"{scheme}://{address}/a.ts"


def self_signed():
    """Return a server's TLS context, and write its self-signed certificate to own.pem."""
    command = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out own.pem -subj /CN=127.0.0.1"
    args = *command.split(), "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [require("openssl", shutil.which("openssl")), *args],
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
    server = spawn(
        port, program=RTSP_SERVER, env=os.environ | {"ONLY_UDP": "1" if only_udp else ""}
    )
    read_until(server, "serving")
    return server


def audio_lag(path):
    """Return the seconds by which a recording's last beeps lag the RTSP camera's flashes."""
    lit, loud = [], []
    with av.open(path) as file, contextlib.suppress(av.InvalidDataError):
        for decoded in file.decode():
            if isinstance(decoded, av.VideoFrame):
                lit.append((decoded.time, bytes(decoded.planes[0])[0] > 128))
            else:
                levels = np.abs(decoded.to_ndarray()[0]).reshape(-1, 64).max(1)
                loud += [
                    (decoded.time + 64 * n / decoded.rate, top > 0.1)
                    for n, top in enumerate(levels)
                ]
    flashes, beeps = (
        np.array([time for (_, was), (time, now) in itertools.pairwise(each) if now > was])
        for each in (lit, loud)
    )
    return np.median([min(beeps - flash, key=abs) for flash in flashes[-4:-1]])
