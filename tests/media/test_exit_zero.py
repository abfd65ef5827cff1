"""Exit code 0 means that everything was written, and a failure says what was kept."""

import re
import resource
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from tests import clips
from tests.helpers import eventually, plug_in, rows
from tests.live import servers
from vidfix import VidfixError

NONE = ("run", "-c", "none")
Y4M = b"YUV4MPEG2 W64 H48 F25:1 Ip A1:1 C420mpeg2\n" + (b"FRAME\n" + bytes(64 * 72)) * 200
FAILING_STAGE = """
import sys
from vidfix import Stage

class Own(Stage):
    def process(self, window):
        if window.current.index == 60:
            {}
        return window.current
"""


def test_a_playlist_on_a_full_disk_fails_and_leaves_nothing(spawn, tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (6000, 6000))

    clips.write(tmp_path / "in.mp4", 100)
    process = spawn(*NONE, "--no-metrics", "in.mp4", "out.m3u8", preexec_fn=limit)
    assert b"cannot be written: File too large" in process.communicate()[1]
    assert process.returncode == 1 and list(tmp_path.iterdir()) == [tmp_path / "in.mp4"]


@pytest.mark.parametrize(
    "name", ["a%20b/out", "%v/%05d", "a/#1 ?x", "a/c:d", "a/雨\n", "a/" + "n" * 249]
)
def test_no_character_in_a_playlists_path_is_syntax(vidfix, name):
    path = Path(f"{name}.m3u8")
    path.parent.mkdir()
    vidfix(*NONE, clips.write("in.mp4", 110), path)
    listed = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    assert sum(len(clips.read(path.with_name(each)).frames) for each in listed) == 110
    assert not set("".join(listed)) & set("%#?: ")
    assert sum(map(float, re.findall(r"EXTINF:([\d.]+)", path.read_text()))) == pytest.approx(4.4)


def test_a_restarted_live_playlist_carries_on(vidfix):
    data = clips.write("sent.ts", 430, options={"g": "10"}).read_bytes()
    for _ in range(2):
        finished = threading.Event()
        with servers.sending(data, hold=finished) as url:
            vidfix(*NONE, "-y", "--frames", 200, url, "live.m3u8")
            finished.set()
    text = Path("live.m3u8").read_text()
    assert "#EXT-X-MEDIA-SEQUENCE:2\n" in text and "ENDLIST" not in text
    assert "live-00004.ts\n#EXT-X-DISCONTINUITY\n" in text
    assert sorted(Path().glob("live-*")) == [Path(f"live-{n:05d}.ts") for n in range(1, 9)]


@pytest.mark.parametrize(
    ("pattern", "existing", "new"),
    [
        ("part-%03d.mp4", "part-007.mp4", "part-008.mp4"),
        ("part-%d.mp4", "part-12.partial.mp4", "part-13.mp4"),
        ("[a]/%03d-%Y.mp4", "[a]/041-1999.mp4", "[[]a]/042-*.mp4"),
        ("%Y/%H%M%02d.mp4", "1999/235907.metrics.csv", "2*/????08.mp4"),
    ],
)
def test_segment_numbers_continue_after_existing_files(vidfix, pattern, existing, new):
    Path(existing).parent.mkdir(exist_ok=True)
    Path(existing).touch()
    vidfix(*NONE, "--segment", 9, clips.write("in.mp4"), pattern)
    assert list(Path().glob(new))


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "ts", "avi"])
def test_a_segment_of_a_file_survives_a_kill(spawn, tmp_path, suffix):
    env = plug_in(tmp_path, FAILING_STAGE.replace("60", "300").format("sys.stdin.read()"))
    clips.write(tmp_path / "in.mp4", 310, audio=["aac"])
    arguments = "run", "-s", "own", "--segment", 600, "in.mp4", f"%02d.{suffix}"
    process = spawn(*arguments, env=env, stdin=subprocess.PIPE)
    metrics_path = tmp_path / "01.partial.metrics.csv"
    eventually(lambda: metrics_path.exists() and len(rows(metrics_path)) == 300)
    process.kill()
    process.wait()
    assert len(clips.read(tmp_path / f"01.partial.{suffix}").frames) >= 250


@pytest.mark.parametrize("signals", [[signal.SIGHUP] * 2, [signal.SIGTERM, signal.SIGHUP]])
def test_a_hang_up_leaves_a_playable_file(spawn, tmp_path, signals):
    process = spawn(*NONE, "-", "out.mp4", stdin=subprocess.PIPE)
    process.stdin.write(Y4M)
    process.stdin.flush()
    metrics_path = tmp_path / "out.partial.metrics.csv"
    eventually(lambda: metrics_path.exists() and len(rows(metrics_path)) > 20)
    process.stderr.close()  # the terminal has gone too
    for number in signals:
        process.send_signal(number)
    assert process.wait() - 128 in signals
    assert len(clips.read(tmp_path / "out.partial.mp4").frames) == len(rows(metrics_path))


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("redirection", ["2>/dev/full", "2>&-", "<&- >&- 2>&-"])
def test_a_log_that_cannot_be_written_does_not_fail_the_run(spawn, tmp_path, redirection):
    clips.write(tmp_path / "in.mp4", audio=["aac"])
    script = f'"$0" -m vidfix run -c none in.mp4 out.avi {redirection}'
    assert spawn(sys.executable, program=("sh", "-c", script)).wait() == 0
    assert len(clips.read(tmp_path / "out.avi").frames) == 10


def test_metrics_that_cannot_be_written_cost_no_footage(vidfix, monkeypatch):
    def full(self, row):
        raise VidfixError("out.metrics.csv: cannot be written")

    monkeypatch.setattr("vidfix.engine.metrics.MetricsWriter.write", full)
    assert "the video is whole" in vidfix(*NONE, clips.write("in.mp4"), "out.mp4", code=1).stderr
    assert len(clips.read("out.mp4").frames) == 10 and not Path("out.metrics.csv").exists()


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        ("sys.exit()", "called exit(None)"),
        ("raise KeyError('model')", "KeyError: 'model'"),
        ("raise BrokenPipeError", "BrokenPipeError"),
    ],
)
def test_a_stage_that_fails_is_named_with_what_was_kept(spawn, tmp_path, failure, cause):
    env = plug_in(tmp_path, FAILING_STAGE.format(failure))
    process = spawn("run", "-s", "own", "-", "out.mp4", env=env, stdin=subprocess.PIPE)
    (line,) = process.communicate(Y4M)[1].decode().splitlines()
    assert process.returncode == 1 and cause in line and "the stage own" in line
    assert "kept out.partial.mp4" in line
    assert len(clips.read(tmp_path / "out.partial.mp4").frames) == 60


def test_the_longest_legal_name(vidfix):
    name = "雨" * 83 + ".mp4"
    vidfix(*NONE, clips.write("in.mp4"), name)
    assert len(clips.read(name).frames) == len(rows(next(Path().glob("*.metrics.csv")))) == 10
