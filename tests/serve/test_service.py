"""Tests the whole service in its own processes, while things around it fail."""

import base64
import contextlib
import io
import itertools
import os
import resource
import signal
import socket
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.helpers import (
    DEADLINE,
    SAMPLES,
    eventually,
    family,
    free_port,
    is_running,
    plug_in,
    rows,
)
from tests.serve.running import Viewer, has_colour

PLAIN = "defaults: {config: none}\ncameras:\n"
YARD = "  yard: {input: clip.mp4}\n"

# This stage fails in the way that a file in the test's folder asks for.
FAULTY_STAGE = """
import os, pathlib, time, vidfix, vidfix.serve.worker.governor, vidfix.serve.worker.flow

vidfix.serve.worker.governor.FIRST_WAIT = 0.5

class Own(vidfix.Stage):
    def process(self, window):
        if pathlib.Path("slow").exists():
            time.sleep(0.2)
        if pathlib.Path("raise").exists():
            raise ValueError("no good")
        if pathlib.Path("crash").exists():
            os._exit(1)
        if pathlib.Path("hang").exists():
            pathlib.Path("hang").unlink()
            vidfix.serve.worker.flow.MAX_FRAME_SECONDS = 0.1
            time.sleep(1000)
        return window.current.with_planes(255 - window.current.y)
"""
SLOW_DECODING = """
import time, vidfix
from vidfix.media.reading.pixels import Converter

convert = Converter.convert
Converter.convert = lambda *arguments: time.sleep(0.1) or convert(*arguments)

class Own(vidfix.Stage):
    def process(self, window):
        return window.current
"""
SLOW_UNLESS_FAST = """
import pathlib, time, vidfix, vidfix.serve.worker.governor
from vidfix.stages.derain.adaptive import network

vidfix.serve.worker.governor.FIRST_WAIT = 2
clean_luma = network.clean_luma

def slowed(stack, level, *others):
    pathlib.Path(level.name).touch()
    time.sleep(0.5 if level.name != "fast" and pathlib.Path("slow").exists() else 0)
    return clean_luma(stack, level, *others)

network.clean_luma = slowed

class Own(vidfix.Stage):
    def process(self, window):
        return window.current
"""
FEW_FILES = """
import resource, vidfix.cli, vidfix.pages.connections
vidfix.pages.connections.IDLE_SECONDS = 2
resource.setrlimit(resource.RLIMIT_NOFILE, (200, 200))
vidfix.cli.main()
"""
SHORT_HEARTBEAT = """
import os, signal, vidfix.cli, vidfix.serve.service.camera as camera
signal.signal(signal.SIGUSR1, lambda *_: setattr(camera, "HEARTBEAT_TIMEOUT", 2))
signal.signal(signal.SIGUSR2, lambda *_: setattr(camera, "HEARTBEAT_TIMEOUT", 60))
vidfix.cli.main()
"""


def frames_in(path):
    with av.open(path) as file:
        return sum(1 for _ in file.decode(video=0))


def snapshot(service, name):
    with av.open(io.BytesIO(service.get(f"/cameras/{name}.jpg"))) as file:
        return next(file.decode())


def metrics(service):
    families = text_string_to_metric_families(service.get("/metrics").decode())
    samples = (sample for each in families for sample in each.samples)
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


def test_a_viewer_stays_through_outages_and_sees_them(serve, camera):
    camera.is_off = True
    service = serve(PLAIN + f"  gate: {{input: '{camera.url}'}}\n" + YARD)
    viewer = Viewer(service, "gate")
    assert "cannot be opened" in service.until("gate", lambda s: s["problem"])["problem"]
    assert service.open("/cameras/gate.jpg").status == 503
    viewer.wait_for(live=False)
    camera.is_off = False
    viewer.wait_for(live=True)
    assert service.until("gate", state="streaming")["width"] == 64

    camera.is_off = True
    viewer.wait_for(live=False)
    service.until("gate", state="connecting", fps=0)
    assert not has_colour(snapshot(service, "gate"))
    camera.is_off = False
    viewer.wait_for(live=True)
    assert has_colour(snapshot(service, "gate"))

    os.kill(service.worker("gate"), signal.SIGKILL)
    service.until("gate", restarts=1, state="streaming")
    viewer.wait_for(live=True)
    assert all(a.pts < b.pts for a, b in itertools.pairwise(viewer.frames()))
    assert service.until("yard", state="streaming")["restarts"] == 0

    commands = [Path(f"/proc/{pid}/cmdline").read_bytes() for pid in family(service.process.pid)]
    answers = [service.get(path) for path in ("/", "/page/state", "/api/cameras", "/metrics")]
    assert b"hunter2" not in b"".join([*commands, *answers, service.log.encode()])


def test_viewers_share_one_encoding_with_audio_beside_a_recording(serve, camera, tmp_path):
    service = serve(PLAIN + f"  gate: {{input: '{camera.url}', output: gate.mkv}}\n")
    service.until("gate", state="streaming")
    first, second = Viewer(service, "gate"), Viewer(service, "gate")
    second.wait_for(live=True)
    eventually(lambda: second.data in first.data)
    assert second.frames()[0].key_frame

    def is_audible(file):
        with av.open(file) as stream:
            return any(np.abs(each.to_ndarray()).max() > 0.1 for each in stream.decode(audio=0))

    eventually(lambda: len(first.frames()) > 25 and is_audible(io.BytesIO(first.data)))
    assert (
        service.open("/cameras/gate.mjpeg").read(60).startswith(b"--frame\r\nContent-Type: image")
    )
    service.until("gate", viewers=2)
    service.stop()
    assert is_audible(tmp_path / "gate.mkv")


def test_a_frozen_worker_and_a_dead_fork_server_are_replaced(serve):
    service = serve(PLAIN + YARD, program=(sys.executable, "-c", SHORT_HEARTBEAT))
    service.until("yard", state="streaming")
    fork_server, worker = family(service.process.pid)
    os.kill(fork_server, signal.SIGKILL)
    frames = service.cameras()["yard"]["frames"]
    assert service.until("yard", lambda status: status["frames"] > frames + 12)["restarts"] == 0
    service.process.send_signal(signal.SIGUSR1)
    frames = service.cameras()["yard"]["frames"]
    service.until("yard", lambda status: status["frames"] > frames)
    os.kill(worker, signal.SIGSTOP)
    service.wait_for("error: yard: its process stopped answering; starting it again")
    service.process.send_signal(signal.SIGUSR2)
    service.until("yard", lambda status: status["restarts"], state="streaming")
    assert not is_running(worker)


def test_a_stage_that_is_slow_fails_or_hangs(serve, tmp_path):
    text = PLAIN + "  gate: {input: clip.mp4, config: [own]}\n"
    service = serve(text, env=plug_in(tmp_path, FAULTY_STAGE))

    def is_cleaned():
        return snapshot(service, "gate").to_ndarray(format="gray")[5, 32] > 128

    service.until("gate", state="streaming")
    eventually(is_cleaned)
    (tmp_path / "slow").touch()
    service.until("gate", overloaded=True, state="streaming")
    service.wait_for("warning: gate: the machine cannot keep up, so it is passed through")
    eventually(lambda: not is_cleaned())
    (tmp_path / "slow").unlink()
    eventually(is_cleaned)

    (tmp_path / "raise").touch()
    status = service.until("gate", lambda status: status["cleaning_problem"], state="streaming")
    assert status["cleaning_problem"] == "unexpected ValueError: no good; in the stage own"
    eventually(lambda: not is_cleaned())
    assert metrics(service)["vidfix_cleaning_failing", "gate"] == 1 and not status["restarts"]
    (tmp_path / "hang").touch()
    (tmp_path / "raise").unlink()
    service.wait_for("error: gate: one frame has taken over")
    service.until("gate", state="streaming")


@pytest.mark.parametrize(("fault", "cause"), [("raise", "no good"), ("crash", "by a crash")])
def test_a_camera_whose_stage_always_fails_is_recorded(serve, tmp_path, fault, cause):
    (tmp_path / fault).touch()
    text = PLAIN + "  gate: {input: clip.mp4, config: [own], output: gate.mkv}\n"
    service = serve(text, env=plug_in(tmp_path, FAULTY_STAGE))
    status = service.until("gate", lambda status: status["frames"] > 40, state="streaming")
    service.stop()
    assert cause in status["cleaning_problem"] and service.log.count("error:") <= 2
    assert frames_in(tmp_path / "gate.mkv") >= status["frames"]


def test_idle_connections_are_closed_and_capped(serve):
    service = serve(PLAIN + YARD, program=(sys.executable, "-c", FEW_FILES))
    viewer, (host, port) = Viewer(service, "yard"), service.address.split(":")
    idle = [socket.create_connection((host, int(port)), DEADLINE) for _ in range(300)]
    idle[-1].sendall(b"GET /hea")
    assert service.get("/health") == b"ok\n"
    for connection in idle:
        with connection, contextlib.suppress(ConnectionResetError):
            assert connection.recv(1) == b""
    viewer.wait_for(live=True)
    assert viewer.is_connected and len(service.log) < 5000


def test_an_overloaded_camera_steps_down_before_it_is_passed_through(serve, tmp_path):
    (tmp_path / "slow").touch()
    keys = f"input: '{SAMPLES / 'rain.mp4'}', size: 512x288, rate: 5, config: [derain, own]"
    service = serve(PLAIN + f"  gate: {{{keys}}}\n", env=plug_in(tmp_path, SLOW_UNLESS_FAST))
    service.wait_for("warning: gate: the machine is short of time")
    service.until("gate", stepped_down=True, overloaded=False)
    eventually((tmp_path / "fast").exists)
    (tmp_path / "slow").unlink()
    service.until("gate", stepped_down=False, overloaded=False)
    (tmp_path / "balanced").unlink()
    eventually((tmp_path / "balanced").exists)


def test_a_decoder_that_falls_behind_is_an_overload_too(serve, camera, tmp_path):
    text = PLAIN + f"  gate: {{input: '{camera.url}', config: [own]}}\n"
    service = serve(text, env=plug_in(tmp_path, SLOW_DECODING))
    assert service.until("gate", overloaded=True)["load"] > 1


def test_a_reload_touches_only_what_changed_and_a_broken_one_nothing(serve):
    text = PLAIN + YARD + "  gate: {input: clip.mp4}\n  old: {input: clip.mp4}\n"
    service = serve(text)
    viewers = {name: Viewer(service, name) for name in ("gate", "old")}
    for name in "yard", "gate", "old":
        service.until(name, state="streaming")
    workers = {name: service.worker(name) for name in service.cameras()}

    assert "cameras.yaml:7: size must be" in service.reload(text + "  new: {input: a, size: big}\n")
    assert b"size must be" in service.get("/page/state")
    assert all(map(is_running, workers.values())) and list(service.cameras()) == list(workers)

    summary = service.reload(text.replace("old", "new").replace("gate: {", "gate: {size: 24p, "))
    assert summary.endswith("added new; restarted gate; removed old")
    service.until("new", state="streaming")
    eventually(lambda: viewers["gate"].frames()[-1].height == 24)
    eventually(lambda: not viewers["old"].is_connected)
    assert [is_running(pid) for pid in workers.values()] == [True, False, False]
    assert b"size must be" not in service.get("/page/state")


def test_recordings_outlive_a_missing_disk_a_crash_and_the_service(serve, tmp_path):
    (tmp_path / "gate.mp4").write_text("an earlier recording")
    text = PLAIN + (
        "  gate: {input: clip.mp4, output: gate.mp4}\n"
        "  yard: {input: clip.mp4, output: disk/%03d.mp4, segment: 1, metrics: true}\n"
        f"  lane: {{input: clip.mp4, output: 'tcp://127.0.0.1:{free_port()}'}}\n"
    )
    service = serve(text)
    for name, words in ("yard", "does not exist"), ("lane", "cannot be published to"):
        status = service.until(name, lambda s: s["output_problem"], state="streaming")
        assert words in status["output_problem"]
    assert metrics(service)["vidfix_output_failing", "lane"] == 1
    (tmp_path / "disk").mkdir()
    eventually((tmp_path / "disk/002.mp4").exists)
    service.until("gate", lambda status: status["frames"] > 50)
    os.kill(service.worker("gate"), signal.SIGKILL)
    eventually((tmp_path / "gate_3.partial.mp4").exists)
    processes = family(service.process.pid)
    service.stop()

    assert not any(map(is_running, processes))
    assert (tmp_path / "gate.mp4").read_text() == "an earlier recording"
    assert frames_in(tmp_path / "gate_2.partial.mp4") and frames_in(tmp_path / "gate_3.mp4")
    assert not [*tmp_path.glob("*.csv"), *tmp_path.glob("disk/*partial*")]
    for segment in tmp_path.glob("disk/*.mp4"):
        table = rows(segment.with_suffix(".metrics.csv"))
        assert (frames_in(segment), float(table[0]["time"])) == (len(table), 0)


def test_a_full_disk_stops_no_stream_and_leaves_no_empty_segments(serve, tmp_path):
    service = serve(PLAIN + "  gate: {input: clip.mp4, output: '%03d.mkv', segment: 1}\n")
    service.until("gate", state="streaming")
    resource.prlimit(service.worker("gate"), resource.RLIMIT_FSIZE, (0, 0))
    eventually(lambda: service.log.count("cannot be written: File too large") >= 3)
    service.until("gate", state="streaming", restarts=0)
    service.stop()
    assert all(segment.stat().st_size for segment in tmp_path.glob("*.mkv"))
    assert service.log.count("error:") == 1


def test_workers_finish_their_recordings_if_the_service_is_killed(serve, tmp_path):
    service = serve(PLAIN + "  gate: {input: clip.mp4, output: gate.mp4}\n")
    service.until("gate", lambda status: status["frames"])
    processes = family(service.process.pid)
    service.process.kill()
    eventually(lambda: not any(map(is_running, processes)))
    assert frames_in(tmp_path / "gate.mp4")


def test_each_line_in_the_journal_has_its_priority(spawn, tmp_path):
    with (tmp_path / "journal").open("w+") as journal:
        status = os.fstat(journal.fileno())
        env = os.environ | {"JOURNAL_STREAM": f"{status.st_dev}:{status.st_ino}"}
        spawn("serve", "-v", "absent.yaml", stderr=journal, env=env).wait()
    first, *traceback = (tmp_path / "journal").read_text().splitlines()
    assert first == "<3>error: absent.yaml: No such file or directory"
    assert {line[:3] for line in traceback} == {"<3>"}
    assert spawn("serve", "absent.yaml", env=env).stderr.read().startswith(b"error: ")


def test_every_route_but_health_is_guarded(serve):
    name = '../a b/<i>"é'
    text = f"max_viewers: 1\n{PLAIN}  '{name}': {{input: clip.mp4}}\n" + YARD
    service = serve(text, "--only", name)
    quoted = "..%2Fa%20b%2F%3Ci%3E%22%C3%A9"
    assert list(service.cameras()) == [name]
    assert service.open("/api/cameras", Host="elsewhere.example").status == 403
    assert service.open("/cameras/yard.jpg").status == 404
    service.until(name, lambda status: status["frames"])
    values = metrics(service)
    assert values["vidfix_frames_total", name] and values["vidfix_state", name, "streaming"]

    viewer = Viewer(service, quoted)
    refusal = service.open(f"/cameras/{quoted}.mjpeg")
    assert refusal.status == 503 and b"max_viewers" in refusal.read()
    assert f"warning: {name}: has all the viewers" in service.log

    service.reload("token: open+sesame\n" + text)
    eventually(lambda: not viewer.is_connected)
    streams = (f"/cameras/{quoted}.{suffix}" for suffix in ("jpg", "ts"))
    for path in "/", "/api/cameras", "/metrics", "/page/state", *streams:
        assert service.open(path).status == service.open(f"{path}?token=%E9").status == 401
        assert service.open(f"{path}?token=open+sesame").status == 200
    assert service.open("/metrics", Authorization="Bearer open+sesame").status == 200
    for login, status in (b"anyone:open+sesame", 200), (b"open+sesame:", 401), (b"\xff", 401):
        basic = f"Basic {base64.b64encode(login).decode()}"
        assert service.open("/metrics", Authorization=basic).status == status
    with av.open(f"http://me:open+sesame@{service.address}/cameras/{quoted}.jpg") as image:
        # FFmpeg sends a password only when it is challenged.
        assert image.streams.video[0].width == 64
    assert service.get("/health") and "sesame" not in service.log
