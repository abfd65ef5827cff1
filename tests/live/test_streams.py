"""Records real streams on loopback while they are stopped, stalled and restarted."""

import contextlib
import functools
import http.server
import signal
import socket
import threading
import time
from types import SimpleNamespace

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import eventually, free_port, read_until, rows
from tests.live.servers import rtsp_camera, sending, serving
from vidfix.media import reading
from vidfix.media.input_options import Span
from vidfix.media.reading import live


def recorded(tmp_path, more_than):
    table = tmp_path / "out.partial.metrics.csv"
    return eventually(lambda: table.exists() and len(rows(table)) > more_than and len(rows(table)))


def finish(process, tmp_path, output):
    process.send_signal(signal.SIGINT)
    stderr = process.stderr.read()
    assert process.wait() == 0, stderr
    result = clips.read(tmp_path / output)
    assert len(result.frames) == len(rows(tmp_path / "out.metrics.csv"))
    assert np.diff(result.times).min() > 0
    assert not any(
        b"hunter2" in data for data in (stderr, *(p.read_bytes() for p in tmp_path.glob("out.*")))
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


def test_rtsp_with_audio_is_stopped_and_restarted(spawn, tmp_path):
    port = free_port()
    server = rtsp_camera(spawn, port)
    refused = spawn(
        "run", "-v", "-c", "none", f"rtsp://admin:wrong1@127.0.0.1:{port}/camera", "no.mp4"
    )
    stderr = refused.communicate()[1].decode()
    assert refused.returncode == 1 and "401" in stderr and "wrong1" not in stderr

    process = spawn(
        "run", "-c", "none", f"rtsp://admin:hun#ter/2?@127.0.0.1:{port}/camera", "out.mp4"
    )
    recorded(tmp_path, 20)
    server.kill()
    read_until(process, "reconnecting")
    rtsp_camera(spawn, port)
    read_until(process, "reconnected")
    recorded(tmp_path, recorded(tmp_path, 0) + 30)
    result = finish(process, tmp_path, "out.mp4")
    assert result.tracks == [("audio", "aac")]
    assert clips.audio(tmp_path / "out.mp4").end == pytest.approx(result.times[-1], abs=0.5)


def test_udp(spawn, tmp_path):
    data = clips.write(tmp_path / "sent.ts", 50, options={"g": "10"}).read_bytes()
    port = free_port()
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
        first, before = next(frames), source.dropped
        dropped = eventually(lambda: source.dropped > before + 20 and source.dropped)
        assert next(frames).time - first.time >= 0.04 * 10 and dropped


def test_a_recording_keeps_frames_that_come_early(tmp_path):
    """Segmented streams send seconds of video at once."""
    data = clips.write(tmp_path / "sent.ts", 100).read_bytes()

    with (
        sending(data) as url,
        reading.open_source(url, Span(frames=100)) as source,
    ):
        times = [float(frame.time) for frame in source if not time.sleep(0.002)]
        assert source.live and times == [index / 25 for index in range(100)]


def test_a_stream_without_timestamps_is_timed_by_arrival():
    jpeg = cv2.imencode(".jpg", clips.image())[1].tobytes()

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
        assert [frame.time for frame in source][-1] > 1  # At the default 25 fps it would be 0.44.


def test_a_file_on_a_server_is_read_to_its_end(vidfix, tmp_path):
    clips.write("in.mkv", 60, audio=["aac"])
    with serving(
        functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as address:
        vidfix("run", "-c", "none", f"http://{address}/in.mkv", "out.mp4")
    assert len(clips.read("out.mp4").frames) == 60 and clips.audio("out.mp4").end > 2.39


def test_a_file_is_looped_with_rising_times(tmp_path):
    with reading.open_live(
        str(clips.write(tmp_path / "in.mp4", 3)), None, threading.Event()
    ) as source:
        times = [frame.time for frame, _ in zip(source, range(8), strict=False)]
    assert isinstance(source, live.Loop) and np.diff(times).min() >= 0.039


def test_a_download_with_no_length_is_read_once(vidfix):
    with sending(clips.write("sent.ts", 60, audio=["aac"]).read_bytes()) as url:
        assert "warning" not in vidfix("run", "-c", "none", url, "out.mp4").stderr
    assert len(clips.read("out.mp4").frames) == 60


def test_a_live_playlist_is_followed_through_an_outage_with_nothing_twice(spawn, tmp_path):
    muxing = {"hls_time": "1", "hls_list_size": "0"}
    clips.write(tmp_path / "all.m3u8", 150, options={"g": "25", "sc_threshold": "0"}, muxing=muxing)
    state = SimpleNamespace(count=3, down=False)

    class Playlist(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if state.down:
                return self.send_error(503)
            entries = "".join(f"#EXTINF:1,\nall{n}.ts\n" for n in range(state.count))
            ending = "#EXT-X-ENDLIST\n" if state.count == 6 else ""
            head = "#EXTM3U\n#EXT-X-TARGETDURATION:1\n"
            (tmp_path / "live.m3u8").write_text(head + entries + ending)
            return super().do_GET()

    with serving(functools.partial(Playlist, directory=tmp_path)) as address:
        process = spawn("run", "-c", "none", f"http://{address}/live.m3u8", "out.mp4")
        recorded(tmp_path, 60)
        state.down = True
        read_until(process, "reconnecting")
        state.count, state.down = 4, False
        recorded(tmp_path, 90)
        state.count = 6
        assert process.wait() == 0
    assert clips.read(tmp_path / "out.mp4").times == pytest.approx(np.arange(150) / 25)
