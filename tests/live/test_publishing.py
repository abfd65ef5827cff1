"""Tests publishing to receivers on loopback, to a pipe, and as a rolling playlist."""

import contextlib
import io
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path
from urllib.parse import urlsplit

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import DEADLINE, eventually, free_port, is_listening, read_until
from tests.live import servers

RECEIVER = sys.executable, str(Path(__file__).with_name("receiver.py"))


def receive(spawn, url, file):
    process = spawn(url, file, program=RECEIVER)
    eventually(lambda: is_listening(urlsplit(url).port))
    return process


def frames_in(path):
    with contextlib.suppress(av.FFmpegError, IndexError):
        return len(clips.packets(path, "video"))
    return 0


@pytest.mark.parametrize("scheme", ["rtsp", "rtmp", "tcp", "udp"])
def test_a_file_is_published_in_real_time_with_its_audio(spawn, vidfix, scheme):
    url = f"{scheme}://127.0.0.1:{free_port()}"
    if scheme.startswith("rt"):
        url += "/live/hunter2"
    receiver = receive(spawn, url, "got.mkv")
    clips.write("in.mov", 60, audio=["pcm_mulaw"])
    began = time.monotonic()
    stderr = vidfix("run", "-c", "none", "in.mov", url).stderr
    assert time.monotonic() - began > 2.3
    assert scheme != "rtmp" or "hunter2" not in stderr
    assert receiver.communicate()[1] == b""
    got = clips.read("got.mkv")
    assert len(got.frames) >= 59 and got.codec == "h264" and got.tracks == [("audio", "aac")]
    assert [index for index, frame in enumerate(got.frames) if frame.key_frame] == [0, 50]
    assert clips.audio("got.mkv").beep == pytest.approx(got.times[5], abs=0.04)
    audio_times = [float(p.pts * p.time_base) for p in clips.packets("got.mkv", "audio")]
    assert np.diff(audio_times).max() < 0.03
    assert not list(Path().glob("*.csv"))


@pytest.mark.parametrize("count", [2, 100])
def test_a_wrong_address_is_an_error_that_hides_the_key(vidfix, count):
    clips.write("in.mp4", count)
    url = f"rtmp://me:hunter2@127.0.0.1:{free_port()}/live/hunter3"
    (line,) = vidfix("run", "-c", "none", "in.mp4", url, code=1).stderr.splitlines()
    assert "refused" in line and "hunter" not in line


def test_rtsp_in_to_rtsp_out_outlasts_a_restart_of_either_end(spawn, tmp_path):
    port, out = free_port(), f"rtsp://127.0.0.1:{free_port()}/clean"
    source, receiver = servers.rtsp_camera(spawn, port), receive(spawn, out, "first.mkv")
    process = spawn("run", "-c", "none", f"rtsp://admin:hunter2@127.0.0.1:{port}/camera", out)
    eventually(lambda: frames_in(tmp_path / "first.mkv") > 20)
    receiver.kill()
    read_until(process, "dropping frames")
    receiver = receive(spawn, out, "second.mkv")
    read_until(process, f"{urlsplit(out).port}/***: reconnected")
    eventually(lambda: frames_in(tmp_path / "second.mkv") > 20)
    source.kill()
    source.wait()
    servers.rtsp_camera(spawn, port)
    read_until(process, f"{port}/***: reconnected")
    before = frames_in(tmp_path / "second.mkv")
    eventually(lambda: frames_in(tmp_path / "second.mkv") > before + 100)
    process.send_signal(signal.SIGINT)
    assert "dropped" in process.communicate()[1].decode() and process.returncode == 0
    receiver.wait()
    assert abs(servers.audio_lag(tmp_path / "second.mkv")) < 0.1


def test_a_stalled_receiver_is_dropped_and_the_run_goes_on(spawn, tmp_path):
    clips.write(tmp_path / "in.h264", 40, size=(320, 240), draw=clips.noise)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(DEADLINE)
        server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}?send_buffer_size=1024"
        process = spawn("run", "-c", "none", "--fps", 2, "--lossless", "in.h264", url)
        with server.accept()[0]:
            read_until(process, "has stalled")
            with server.accept()[0] as again:
                again.settimeout(DEADLINE)
                assert again.recv(188)[:1] == b"G"


def test_a_receiver_that_accepts_and_hangs_up_is_an_error(vidfix):
    """go2rtc does this for a path that it does not know."""
    clips.write("in.mp4", 250)

    def hang_up(server):
        with contextlib.suppress(OSError):
            while True:
                server.accept()[0].close()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=hang_up, args=[server], daemon=True).start()
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        stderr = vidfix("run", "-c", "none", "in.mp4", url, code=1).stderr
    assert "knows this path" in stderr.splitlines()[-1] and "reconnected" not in stderr


@pytest.mark.parametrize("scheme", ["rtmps", "rtsps"])
@pytest.mark.parametrize(
    ("args", "trusted"),
    [([], False), (["--ca-file", "own.pem"], True), (["--no-verify-tls"], True)],
)
def test_a_receivers_certificate_is_checked_by_default(vidfix, scheme, args, trusted):
    tls, received = servers.self_signed(), []

    def receive_one(server):
        for _ in range(2):  # A second handshake diagnoses a failure.
            with contextlib.suppress(OSError), tls.wrap_socket(server.accept()[0], True) as client:
                received.append(client.recv(1))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=receive_one, args=[server], daemon=True).start()
        url = f"{scheme}://127.0.0.1:{server.getsockname()[1]}/live/a"
        stderr = vidfix("run", "-c", "none", *args, clips.write("in.mp4", 2), url, code=1).stderr
    assert any(received) == trusted == ("--no-verify-tls" not in stderr)


def test_a_receiver_that_never_answers_is_an_error(spawn, tmp_path):
    clips.write(tmp_path / "in.mp4", 3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        process = spawn(
            "run", "-c", "none", "in.mp4", f"rtsp://127.0.0.1:{server.getsockname()[1]}/a"
        )
        assert b"no answer" in process.communicate()[1] and process.returncode == 1


@pytest.mark.parametrize(("format", "codec", "audio"), [("ts", "h264", 1), ("mjpeg", "mjpeg", 0)])
def test_standard_output_in_another_format(spawn, tmp_path, format, codec, audio):
    clips.write(tmp_path / "in.mp4", 30, audio=["aac"])
    process = spawn("run", "-c", "none", "--format", format, "in.mp4", "-", stdout=subprocess.PIPE)
    with av.open(io.BytesIO(process.communicate()[0])) as got:
        assert (got.streams.video[0].name, len(got.streams.audio)) == (codec, audio)
        assert len(list(got.decode(video=0))) == 30


@pytest.mark.parametrize("format", ["y4m", "ts", "mjpeg"])
def test_a_closed_pipe_ends_the_run_with_one_line(spawn, camera, format):
    args = "run", "-q", "-c", "none", "--no-audio", "--format", format, camera.url, "-"
    process = spawn(*args, stdout=subprocess.PIPE)
    assert process.stdout.read(100)
    process.stdout.close()
    (line,) = process.stderr.read().decode().splitlines()
    assert process.wait() == 1 and "closed the pipe" in line


@pytest.mark.parametrize("output", ["out.ts", "100% out.m3u8"])
def test_a_file_as_a_transport_stream_or_a_playlist(vidfix, output):
    clips.write("in.mp4", 130, audio=["aac"])
    for again in [], ["-y"]:
        vidfix("run", "-c", "none", *again, "in.mp4", output)
        got = clips.read(output)
        assert len(got.frames) == 130 and not list(Path().glob("*partial*"))
        assert clips.audio(output).beep - got.times[0] == pytest.approx(0.2, abs=0.03)


def test_a_live_playlist_rolls(spawn, tmp_path):
    data = clips.write(tmp_path / "sent.ts", 600, options={"g": "10"}).read_bytes()
    finished = threading.Event()
    with servers.sending(data, hold=finished) as url:
        process = spawn("run", "-c", "none", "--frames", 590, url, "live.m3u8")
        assert process.wait() == 0
        finished.set()
    listed = [line for line in (tmp_path / "live.m3u8").read_text().split() if line.endswith(".ts")]
    assert len(listed) == 6 and all((tmp_path / name).exists() for name in listed)
    assert np.allclose(np.diff(clips.read(tmp_path / listed[0]).times), 0.04)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["in.mp4", "srt://127.0.0.1:1"], "one of rtsp://"),
        (["--codec", "vp9", "in.mp4", "udp://127.0.0.1:1"], "choose from h264"),
        (["--format", "ts", "in.mp4", "out.mp4"], "--format"),
        (["--format", "avi", "in.mp4", "-"], "y4m, ts, mjpeg"),
    ],
)
def test_what_cannot_be_sent_is_refused(vidfix, args, cause):
    assert cause in vidfix("run", "-c", "none", *args, code=2).stderr
