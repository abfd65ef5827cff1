"""Real streams on loopback: stopped, stalled, restarted, and recorded through it all."""

import contextlib
import functools
import http.server
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import av
import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import eventually, free_port, read_until, require, rows
from vidfix.errors import VidfixError
from vidfix.media import names, reading
from vidfix.media.reading import cameras, live
from vidfix.media.source import Span

RTSP_SERVER = ("/usr/bin/python3", str(Path(__file__).with_name("rtsp_server.py")))


@contextlib.contextmanager
def serving(handler):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture
def camera(tmp_path):
    """A transport stream over HTTP, sent at its own pace. Set `fault` to drop or stall it once."""
    data = clips.write(
        tmp_path / "sent.ts", 1500, sound=["aac"], options={"g": "10", "tune": "zerolatency"}
    ).read_bytes()
    state, step = SimpleNamespace(fault=None), len(data) // 1500

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
                for start in range(0, len(data), step):
                    if state.fault:
                        fault, state.fault = state.fault, None
                        if fault == "stall":
                            self.rfile.read(1)  # until the client gives up
                        return
                    self.wfile.write(data[start : start + step])
                    time.sleep(0.04)

    with serving(Handler) as address:
        state.url = f"http://admin:hunter2@{address}/live.ts"
        yield state


def recorded(tmp_path, more_than):
    table = tmp_path / "out.partial.metrics.csv"
    return eventually(lambda: table.exists() and len(rows(table)) > more_than and len(rows(table)))


def finish(process, tmp_path, output):
    process.send_signal(signal.SIGINT)
    said = process.stderr.read()
    assert process.wait() == 0, said
    result = clips.read(tmp_path / output)
    assert len(result.frames) == len(rows(tmp_path / "out.metrics.csv"))
    assert np.diff(result.times).min() > 0
    assert not any(
        b"hunter2" in data for data in (said, *(p.read_bytes() for p in tmp_path.glob("out.*")))
    )
    return result


@pytest.mark.parametrize("fault", ["drop", "stall"])
def test_a_recording_outlasts_a_fault_and_ends_normally(spawn, tmp_path, camera, fault):
    process = spawn("run", "-c", "none", "--report", "out.html", camera.url, "out.mp4")
    recorded(tmp_path, 10)
    camera.fault = fault
    assert "http://***@127.0.0.1" in read_until(process, "reconnected")
    count = recorded(tmp_path, recorded(tmp_path, 0) + 10)
    result = finish(process, tmp_path, "out.mp4")
    assert len(result.frames) >= count and result.tracks == [("audio", "aac")]


@pytest.mark.parametrize("suffix", ["mp4", "mkv"])
def test_a_killed_recording_plays_up_to_its_last_second(spawn, tmp_path, camera, suffix):
    process = spawn("run", "-c", "none", camera.url, f"out.{suffix}")
    recorded(tmp_path, 70)
    process.kill()
    process.wait()
    assert len(clips.read(tmp_path / f"out.partial.{suffix}").frames) >= recorded(tmp_path, 0) - 25


def test_rtsp_with_sound_is_stopped_and_restarted(spawn, tmp_path):
    works = (
        Path(RTSP_SERVER[0]).exists()
        and not subprocess.run(RTSP_SERVER, capture_output=True).returncode
    )
    require("GStreamer's RTSP server", works)
    port = free_port()
    server = spawn(port, program=RTSP_SERVER)
    read_until(server, "serving")
    refused = spawn(
        "run", "-v", "-c", "none", f"rtsp://admin:wrong1@127.0.0.1:{port}/camera", "no.mp4"
    )
    said = refused.communicate()[1].decode()
    assert refused.returncode == 1 and "401" in said and "wrong1" not in said

    process = spawn("run", "-c", "none", f"rtsp://admin:hunter2@127.0.0.1:{port}/camera", "out.mp4")
    recorded(tmp_path, 20)
    server.kill()
    read_until(process, "reconnecting")
    spawn(port, program=RTSP_SERVER)
    read_until(process, "reconnected")
    recorded(tmp_path, recorded(tmp_path, 0) + 30)
    result = finish(process, tmp_path, "out.mp4")
    assert result.tracks == [("audio", "aac")]
    assert clips.sound(tmp_path / "out.mp4").end == pytest.approx(result.times[-1], abs=0.5)


def test_udp(spawn, tmp_path):
    data, port = (
        clips.write(tmp_path / "sent.ts", 50, options={"g": "10"}).read_bytes(),
        free_port(),
    )
    process = spawn("run", "-c", "none", "--frames", 30, f"udp://127.0.0.1:{port}", "out.mkv")
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for start in list(range(0, len(data), 376)) * 100:
            sender.sendto(data[start : start + 376], ("127.0.0.1", port))
            time.sleep(0.02)
            if process.poll() is not None:
                break
    assert process.wait() == 0 and len(clips.read(tmp_path / "out.mkv").frames) == 30


def test_a_slow_reader_gets_the_newest_frame(camera):
    with reading.open_live(camera.url, None, threading.Event()) as source:
        frames = iter(source)
        first = next(frames)
        dropped = eventually(lambda: source.dropped > 20 and source.dropped)
        assert next(frames).time - first.time >= 0.04 * 10 and dropped


def test_a_recording_keeps_frames_that_come_early(tmp_path):
    """Segmented streams send seconds of video at once."""
    data = clips.write(tmp_path / "sent.ts", 100).read_bytes()

    class Burst(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n" + data)

    with (
        serving(Burst) as address,
        reading.open_source(f"http://{address}/a.ts", Span(frames=100)) as source,
    ):
        times = [float(frame.time) for frame in source if not time.sleep(0.002)]
        assert source.live and times == [index / 25 for index in range(100)]


def test_a_stream_without_timestamps_is_timed_by_arrival():
    jpeg = cv2.imencode(".jpg", clips.picture())[1].tobytes()

    class Slow(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            with contextlib.suppress(OSError):
                self.wfile.write(
                    b"HTTP/1.0 200 OK\r\nContent-Type: multipart/x-mixed-replace;boundary=b\r\n\r\n"
                )
                for _ in range(100):
                    self.wfile.write(
                        b"--b\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                        + jpeg
                        + b"\r\n"
                    )
                    time.sleep(0.2)

    with (
        serving(Slow) as address,
        reading.open_source(f"http://{address}/video", Span(frames=12)) as source,
    ):
        assert [frame.time for frame in source][-1] > 1  # at the default 25 fps it would be 0.44


def test_a_file_on_a_server_is_read_to_its_end(vidfix, tmp_path):
    clips.write("in.mkv", 60, sound=["aac"])
    with serving(
        functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as address:
        vidfix("run", "-c", "none", f"http://{address}/in.mkv", "out.mp4")
    assert len(clips.read("out.mp4").frames) == 60 and clips.sound("out.mp4").end > 2.39


def test_a_file_is_looped_with_rising_times(tmp_path):
    with reading.open_live(
        str(clips.write(tmp_path / "in.mp4", 3)), None, threading.Event()
    ) as source:
        times = [frame.time for frame, _ in zip(source, range(8), strict=False)]
    assert isinstance(source, live.Loop) and np.diff(times).min() >= 0.039


@pytest.mark.parametrize(
    "url",
    [
        "rtsp://admin:hunter2@cam/1",
        "rtsp://admin:hun@ter/2?@cam/1",
        "http://cam/video?user=admin&Password=hunter2",
        "rtsp://cam/user=admin_password=hunter2_channel=1",
        "srt://cam:9000?passphrase=hunter2",
    ],
)
def test_passwords_are_hidden(url):
    assert (
        "hun" not in names.shown(url)
        and "ter" not in names.shown(url)
        and "cam" in names.shown(url)
    )


@pytest.mark.parametrize(
    ("platform", "device", "driver", "address"),
    [
        ("linux", "/dev/video0", "v4l2", "/dev/video0"),
        ("darwin", "0", "avfoundation", "0:none"),
        ("win32", "@device_pnp_1", "dshow", "video=@device_pnp_1"),
    ],
)
def test_a_busy_camera_lists_those_found(monkeypatch, platform, device, driver, address):
    attempts = []

    def busy(location, _mode, **options):
        attempts.append((location, options["format"], options["container_options"]))
        raise av.error.OSError(16, "Device or resource busy")

    found = [SimpleNamespace(name=device, description="Porch", media_types=["video"])]
    monkeypatch.setattr(sys, "platform", platform)
    monkeypatch.setattr(av, "open", busy)
    monkeypatch.setattr(av, "enumerate_input_devices", lambda _: found)
    with pytest.raises(VidfixError, match=r"busy; cameras found: 0 \(Porch\)"):
        cameras.open_camera("0")
    assert attempts[0][:2] == (address, driver) and attempts[-1][2] == {}
    assert platform != "linux" or attempts[0][2]["input_format"] == "mjpeg"


def test_a_missing_camera(vidfix):
    (line,) = vidfix("run", "-c", "none", "97", "out.mp4", code=1).stderr.splitlines()
    assert line.startswith("error: camera 97: ") and "cameras found: " in line
