"""A camera may reconnect with different audio, at another frame rate, or in another container."""

import contextlib
import http.server
import signal
import threading
import time

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import eventually, free_port
from tests.live.servers import rtsp_camera, serving


def clip(path, audio=None, rate=48_000, layout="mono", step=40):
    """Return the bytes of a 1.6 s clip that beeps from 0.2 s on."""

    def beep(output, _):
        return clips.beep_packets(output.add_stream(audio, rate, layout=layout), 1.6)

    options = {"g": "10", "tune": "zerolatency"}
    muxing = {"live": "1", "flvflags": "no_duration_filesize"}
    times = range(step, 1600 + step, step)
    return clips.write(
        path, times=times, prepare=audio and beep, options=options, muxing=muxing
    ).read_bytes()


@pytest.fixture
def record(spawn):
    """Return a function that records a camera sending one file per connection, in real time."""

    def recorded(files, *args):
        unsent, asked_again = list(files), threading.Event()

        class Camera(http.server.BaseHTTPRequestHandler):
            def do_GET(self):
                if not unsent:
                    asked_again.set()
                    return
                data = unsent.pop(0)
                with contextlib.suppress(OSError):
                    self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
                    for piece in np.array_split(np.frombuffer(data, np.uint8), 16):
                        self.wfile.write(piece.tobytes())
                        time.sleep(0.1)

        with serving(Camera) as address:
            process = spawn("run", "-c", "none", f"http://{address}/camera", *args)
            eventually(lambda: asked_again.is_set() or process.poll() is not None)
            process.send_signal(signal.SIGTERM)
            stderr = process.communicate()[1].decode()
        assert process.returncode == 0 and not unsent, stderr
        return stderr

    return recorded


def tone(path, since):
    """Return the pitch in Hz and the duration in seconds of the audio after `since` seconds."""
    with av.open(str(path)) as file:
        blocks = [each for each in file.decode(audio=0) if each.time > since]
    samples = np.hstack([each.to_ndarray()[0] for each in blocks]).astype(float)
    rate = blocks[0].rate
    pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
    is_audible = np.abs(samples) > np.abs(samples).max() / 20
    return pitch, np.mean(is_audible) * len(samples) / rate


@pytest.mark.parametrize(
    ("first", "second", "output"),
    [
        (("a.ts", "aac"), ("b.ts", "aac", 16_000), "out.mp4"),
        (("a.ts", "aac"), ("b.flv", "aac", 48_000, "stereo"), "out.ts"),
        (("a.flv", "aac"), ("b.ts", "mp2"), "out.mkv"),
        (("a.flv", "pcm_mulaw", 8000), ("b.ts", "aac"), "out.mp4"),
        (("a.ts", "mp2"), ("b.ts", "ac3"), "out.mkv"),
    ],
)
def test_different_audio_continues_in_the_same_track(record, tmp_path, first, second, output):
    record([clip(tmp_path / name, *audio) for name, *audio in (first, second)], output)
    times = clips.read(tmp_path / output).times
    pitch, seconds = tone(tmp_path / output, times[40])
    assert len(times) == 80 and pitch == pytest.approx(440, abs=3) and seconds > 1.2


def test_audio_that_stays_the_same_is_copied(record, tmp_path):
    stderr = record([clip(tmp_path / "a.flv", "aac")] * 2, "out.mkv")
    sent = {bytes(each) for each in clips.packets(tmp_path / "a.flv", "audio")}
    assert {bytes(each) for each in clips.packets(tmp_path / "out.mkv", "audio")} <= sent
    assert "convert" not in stderr


def test_new_audio_is_reported_and_the_next_segment_has_it(record, tmp_path):
    files = clip(tmp_path / "a.ts"), clip(tmp_path / "b.ts", "aac")
    assert "now has audio" in record(files, "out.mp4")
    record(files, "--segment", 1, "%02d.mp4")
    assert clips.read(max(tmp_path.glob("0?.mp4"))).tracks == [("audio", "aac")]


@pytest.mark.parametrize(
    ("args", "max_frames"), [(["--rate", 10, "out.mp4"], 35), (["out.avi"], 80)]
)
def test_a_faster_rate_is_thinned_and_ends_nothing(record, tmp_path, args, max_frames):
    record([clip(tmp_path / "a.flv", step=200), clip(tmp_path / "b.ts", step=10)], *args)
    assert 8 + 8 <= len(clips.read(tmp_path / args[-1]).frames) <= max_frames


def test_a_camera_that_only_speaks_udp(vidfix, spawn):
    port = free_port()
    rtsp_camera(spawn, port, only_udp=True)
    args = "run", "-yc", "none", "--frames", 10, f"rtsp://admin:hunter2@127.0.0.1:{port}/camera"
    assert "over UDP" in vidfix(*args, "out.mp4").stderr
    assert len(clips.read("out.mp4").frames) == 10
    assert "over UDP" not in vidfix(*args, "--transport", "udp", "out.mp4").stderr
    assert "cannot be opened" in vidfix(*args, "--transport", "tcp", "out.mp4", code=1).stderr
    assert "tcp or udp" in vidfix(*args, "--transport", "quic", "out.mp4", code=2).stderr
