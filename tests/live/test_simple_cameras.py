"""Tests cameras that are slow, that bend the rules of MJPEG, or that serve only snapshots."""

import contextlib
import http.server
import io
import re
import socket
import threading
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from PIL import Image

from tests import clips
from tests.live.servers import serving
from vidfix.media.reading import connection, mjpeg

RUN_NO_STAGES = ("run", "-c", "none")
MULTIPART = b"Content-Type: multipart/x-mixed-replace;boundary=b\r\n"


def jpeg(number):
    return cv2.imencode(".jpg", clips.image(number))[1].tobytes()


@contextlib.contextmanager
def mjpeg_camera(part, headers=MULTIPART, interval=0.02):
    """Yield the address, and the list of its connections."""
    connections = []

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            connections.append(self.path)
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.0 200 OK\r\n%s\r\n" % headers)
                for number in range(500):
                    self.wfile.write(part.replace(b"IMAGE", jpeg(number)))
                    time.sleep(interval)

    with serving(Camera) as host:
        yield f"http://{host}/video", connections


@pytest.mark.parametrize(
    ("part", "headers"),
    [
        (b"Content-Type: image/jpeg\r\n\r\nIMAGE\r\n--b\r\n", MULTIPART),
        (b"--other\r\nContent-Type: image/jpeg\r\n\r\nIMAGE", MULTIPART),
        (b"--b\nContent-Length: 7\n\nIMAGE\n", MULTIPART),
        (b"b\r\n\r\nIMAGE\0\0\0\r\n", MULTIPART),
        (b"--b\r\nContent-Type: image/jpeg\r\n\r\nIMAGE\r\n", b"Content-Type: text/plain\r\n"),
        (b"IMAGE", b"Content-Type: image/jpeg\r\n"),
    ],
    ids=["boundary last", "other boundary", "wrong length", "no headers", "no type", "bare"],
)
def test_mjpeg_that_bends_the_rules(vidfix, part, headers):
    with mjpeg_camera(part, headers) as (url, connections):
        vidfix(*RUN_NO_STAGES, "--frames", 8, url, "out.mkv")
    results = clips.read("out.mkv").rgb
    assert len(results) == 8 and len(connections) == 1
    assert all(
        clips.difference(rgb[..., ::-1], clips.image(n)) < 6 for n, rgb in enumerate(results)
    )


@pytest.mark.parametrize("read_size", [1, 7, 1 << 16])
def test_images_are_found_whole_however_the_bytes_arrive(read_size):
    Image.fromarray(clips.image()).save(data := io.BytesIO(), "JPEG", comment=jpeg(9))
    # The second image holds a thumbnail, and the third is truncated.
    sent = [jpeg(0), data.getvalue(), jpeg(1)[:-40], jpeg(2)]
    stream = io.BytesIO(b"".join(sent))
    assert list(mjpeg.images(SimpleNamespace(read=lambda: stream.read(read_size)))) == sent


def test_a_camera_slower_than_the_usual_stall_keeps_its_connection(vidfix, monkeypatch):
    monkeypatch.setattr(connection, "STALL_SECONDS", 0.1)
    with mjpeg_camera(b"--b\r\n\r\nIMAGE\r\n", interval=0.7) as (url, connections):
        assert "warning" not in vidfix(*RUN_NO_STAGES, "--frames", 6, url, "out.mkv").stderr
    assert len(connections) == 1 and clips.read("out.mkv").times[-1] > 2.5


@pytest.mark.parametrize("suffix", [".jpg", ".png"])
def test_a_snapshot_address_is_polled_at_the_rate(vidfix, suffix):
    asked = []

    class Camera(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            image = cv2.imencode(suffix, clips.image(5 * len(asked)))[1].tobytes()
            asked.append(time.monotonic())
            kind = b"jpeg" if suffix == ".jpg" else b"png"
            head = b"HTTP/1.0 200 OK\r\nContent-Type: image/%s\r\nContent-Length: %d\r\n\r\n"
            self.wfile.write(head % (kind, len(image)) + image)

    with serving(Camera) as host:
        vidfix(*RUN_NO_STAGES, f"http://{host}/now", "one.png")
        assert len(asked) == 1
        vidfix(*RUN_NO_STAGES, "--rate", 4, "--frames", 6, f"http://{host}/now", "out.mkv")
    results = clips.read("out.mkv").rgb
    assert len({rgb[40].argmax() for rgb in results}) == len(results) == 6
    assert asked[6] - asked[1] > 1


@pytest.mark.parametrize("scheme", ["http", "https", "rtsp", "rtmp", "tcp"])
def test_a_timeout_is_called_a_timeout(vidfix, scheme):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"{scheme}://127.0.0.1:{silent.getsockname()[1]}/a"
        stderr = vidfix(*RUN_NO_STAGES, "--timeout", 0.5, url, "out.mp4", code=1).stderr
    assert "timed out after 0.5 s; see --timeout" in stderr


def test_a_camera_that_answers_and_then_sends_nothing_times_out(vidfix):
    with mjpeg_camera(b"", interval=0.1) as (url, _):
        assert (
            "timed out" in vidfix(*RUN_NO_STAGES, "--timeout", 0.5, url, "out.mp4", code=1).stderr
        )


def test_a_file_on_a_server_is_read_by_ranges_and_a_broken_one_is_damaged(vidfix):
    data, state = clips.write("in.mp4", 30, size=(320, 240), draw=clips.noise).read_bytes(), {}

    class Ranges(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            start = int(re.search(r"\d+", self.headers["Range"])[0])
            head = b"HTTP/1.0 206 Partial Content\r\nContent-Range: bytes %d-%d/%d\r\n"
            head += b"Content-Length: %d\r\n\r\n"
            end = len(data) // 2 if state and start < 0.9 * len(data) else None
            with contextlib.suppress(OSError):
                numbers = start, len(data) - 1, len(data), len(data) - start
                self.wfile.write(head % numbers + data[start:end])

    with serving(Ranges) as host:
        vidfix(*RUN_NO_STAGES, "--lossless", f"http://{host}/in.mp4", "out.mp4")
        assert np.array_equal(clips.read("out.mp4").rgb, clips.read("in.mp4").rgb)
        state["breaks"] = threading.Event()
        stderr = vidfix(*RUN_NO_STAGES, "-y", f"http://{host}/in.mp4", "out.mp4", code=3).stderr
    assert "could not be fetched" in stderr
