"""Checks chunked runs. Most tests run the chunks in threads; some kill real workers."""

import contextlib
import gc
import json
import logging
import os
import shutil
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import eventually, plug_in, psnr, read_until, rows
from vidfix.batch import executors
from vidfix.batch.chunks import advice, driver, grid
from vidfix.engine.destination import Destination
from vidfix.errors import Unsplittable
from vidfix.media.reading import index
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.muxer import VideoSink

COUNT, SIZE = 150, (96, 64)
SHORT_GOPS = {"x264-params": "keyint=20:scenecut=0"}
# This stage logs each frame that it is given, and waits at the frame at 5 s until it is released.
GATE = """
import os, pathlib, time
from vidfix import Stage, cores

class Gate(Stage):
    def process(self, window):
        here = pathlib.Path(__file__).parent
        with (here / "seen").open("a") as log:
            print(float(window.current.time), cores.count(), file=log)
        while window.current.time == 5 and not (here / "go").exists():
            (here / f"{os.getpid()}.waiting").touch()
            time.sleep(0.05)
        return window.current
"""
GATED = "run", "-s", "gate", "--crf", 20, "--chunk", 2, "in.mp4", "out.mp4"


def textured(number, size):
    scene = np.roll(clips.noise(0, size) // 3 + clips.image(0, size) // 2, number // 2, axis=1)
    return scene + clips.noise(number + 1, size) // 16


def write(name, count=COUNT, **more):
    settings = {"size": SIZE, "draw": textured, "options": SHORT_GOPS, "audio": ["aac"]}
    return clips.write(name, count, **settings | more)


@pytest.fixture
def in_threads(monkeypatch):
    """Run chunks in a thread, which saves starting processes, and with a short run-in."""

    @contextlib.contextmanager
    def started(scheduler, jobs, threads):
        with ThreadPoolExecutor(1) as executor:
            yield executors.Workers(executor, threads or 1)

    monkeypatch.setattr(executors, "started", started)
    monkeypatch.setattr(grid, "RUN_IN", 0.5)


@pytest.fixture
def both(vidfix, in_threads):
    """Run a file whole and in chunks, check that the results agree, and return both stderrs."""

    def compare(source, *options, suffix=".mkv", code=0):
        common = "run", "-y", "-c", "none", "--lossless", *options, source
        whole = vidfix(*common, f"whole{suffix}", code=code)
        split = vidfix(*common, f"split{suffix}", "--chunk", 1, code=code)
        assert "run whole" not in split.stderr
        one, other = (clips.read(f"{name}{suffix}") for name in ("whole", "split"))
        assert (other.times, other.tracks) == (one.times, one.tracks)
        assert other.duration == pytest.approx(one.duration, abs=0.002)
        assert code or np.array_equal(other.rgb, one.rgb)
        assert rows("split.metrics.csv") == rows("whole.metrics.csv")
        if one.tracks:
            assert audio(f"split{suffix}") == audio(f"whole{suffix}")
        assert not list(Path().glob("*.chunks"))
        return whole.stderr, split.stderr

    return compare


def audio(path):
    return [(packet.pts, bytes(packet)) for packet in clips.packets(path, "audio")]


def notices(stderr):
    return sorted(line.replace("split", "whole") for line in stderr.splitlines()[:-1])


UNEVEN = np.cumsum(np.random.default_rng(0).choice([10, 40, 40, 130], COUNT)).tolist()
SOURCES = {
    "closed GOPs": {},
    "open GOPs": {"options": {"x264-params": "keyint=20:scenecut=0:open-gop=1:b-adapt=0"}},
    "long GOPs": {"options": {"x264-params": "keyint=70:scenecut=0"}},
    "hevc": {"codec": "libx265", "options": {"x265-params": "keyint=20:log-level=none"}},
    "varying rate": {"times": UNEVEN},
}


@pytest.mark.parametrize("suffix", [".mp4", ".mkv", ".ts"])
@pytest.mark.parametrize("kind", SOURCES)
def test_every_frame_row_and_audio_packet_comes_once(both, kind, suffix):
    whole, split = both(write(f"in{suffix}", **SOURCES[kind]), suffix=suffix)
    assert notices(split) == notices(whole)


def test_joined_recordings_whose_timestamps_start_over(both):
    Path("in.ts").write_bytes(write("part.ts", 70).read_bytes() * 2)
    assert "2 parts are joined" in both("in.ts")[1]


@pytest.mark.parametrize(
    "options",
    [("--start", 1.3, "--end", 5.1), ("--rate", 7), ("--size", "48x32", "--side-by-side")],
    ids=str,
)
@pytest.mark.parametrize("suffix", [".mp4", ".ts"])
def test_the_other_options_mean_the_same(both, options, suffix):
    both(write(f"in{suffix}"), *options)


def test_a_size_that_changes_is_fitted_to_the_first(both):
    parts = (write("part.ts", 70, size=size).read_bytes() for size in (SIZE, (64, 64)))
    Path("in.ts").write_bytes(b"".join(parts))
    assert both("in.ts")[1].count("\nin.ts: later frames are fitted") == 1


@pytest.mark.parametrize("damage", ["cut short", "zeroed"])
@pytest.mark.parametrize("suffix", [".mkv", ".ts"])
def test_damage_is_counted_as_in_a_whole_run(both, damage, suffix):
    data = bytearray(write(f"in{suffix}", audio=[]).read_bytes())
    at = len(data) * 2 // 3
    if damage == "cut short":
        del data[at:]
    else:
        data[at : at + 3000] = bytes(3000)
    Path(f"in{suffix}").write_bytes(data)
    whole, split = both(f"in{suffix}", code=3)
    assert [line for line in notices(split) if "warning" in line] == [
        line for line in notices(whole) if "warning" in line
    ]


@pytest.mark.parametrize(
    ("suffix", "codec"), [(".mp4", "h264"), (".mp4", "hevc"), (".mp4", "av1"), (".webm", "vp9")]
)
def test_lossy_chunks_join_with_one_quality_and_no_seam(vidfix, in_threads, suffix, codec):
    source = clips.read(write("in.mp4", times=UNEVEN, options={"crf": "30", **SHORT_GOPS}))
    common = "run", "-c", "none", "--codec", codec, "in.mp4"
    vidfix(*common, f"whole{suffix}")
    vidfix(*common, f"split{suffix}", "--chunk", 2)
    whole, split = (clips.read(f"{name}{suffix}") for name in ("whole", "split"))
    assert split.times == whole.times
    assert split.duration == pytest.approx(whole.duration, abs=0.002)
    usual, found = (np.array([*map(psnr, each.rgb, source.rgb)]) for each in (whole, split))
    firsts = np.searchsorted(source.times, [2, 4, 6])
    assert found.mean() == pytest.approx(usual.mean(), abs=1)
    assert found[np.r_[firsts - 1, firsts]].min() > usual.min() - 1


def test_stages_have_settled_by_a_chunks_first_frame(vidfix, in_threads, monkeypatch):
    monkeypatch.setattr(grid, "RUN_IN", 10)
    write("in.mp4", draw=lambda number, size: textured(number, size) // (4 + number // 50))
    common = "run", "-c", "night", "--lossless", "in.mp4"
    vidfix(*common, "whole.mkv")
    vidfix(*common, "split.mkv", "--chunk", 1.5)
    whole, split = (clips.read(name).rgb for name in ("whole.mkv", "split.mkv"))
    assert np.abs(np.mean(whole, (1, 2, 3)) - np.mean(split, (1, 2, 3))).max() < 1.5
    assert min(map(psnr, whole, split)) > 35


@pytest.mark.parametrize(
    ("source", "output", "options", "reason"),
    [
        ("in.avi", "out.mp4", (), "only MP4, MOV, MKV, WebM and TS files"),
        ("in.mp4", "out.y4m", (), "can be joined only as"),
        ("in.mp4", "out.mp4", ("--report", "r.html"), "--report"),
        ("in.mp4", "out.mp4", ("--frames", 30), "--frames"),
        ("in.mp4", "out.mp4", ("--chunk", 100), "too short"),
    ],
)
def test_what_cannot_be_split_is_run_whole(vidfix, in_threads, source, output, options, reason):
    write(source, 30, audio=[])
    stderr = vidfix("run", "-c", "none", "--jobs", 2, *options, source, output).stderr
    assert f"{source}: is run whole, not in chunks" in stderr and reason in stderr
    assert len(clips.read(output).frames) == 30
    assert not list(Path().glob("*.chunks"))


def test_chunks_that_do_not_meet_are_not_joined(vidfix, in_threads, monkeypatch):
    marked = index.Mark
    monkeypatch.setattr(index, "Mark", lambda time: marked(time and np.random.random()))  # noqa: NPY002
    stderr = vidfix("run", "-c", "none", "--chunk", 2, write("in.mp4"), "out.mp4").stderr
    assert "do not meet" in stderr
    assert len(clips.read("out.mp4").frames) == COUNT


def packet_index(times, key_every):
    packets = np.zeros(len(times), index.ROW)
    packets["time"], packets["key"] = times, np.arange(len(times)) % key_every == 0
    return packets


def test_the_default_grid_and_its_limits():
    hour = np.arange(3600 * 5) / 5
    chunks = grid.divide(packet_index(hour, 50), None, np.inf, np.inf)
    assert [each.start for each in chunks[1:]] == list(range(30, 3600, 30))
    assert {each.frames for each in chunks} == {150}
    assert all(hour[each.first_row] <= each.run_in == each.start - 10 for each in chunks[1:])
    with pytest.raises(Unsplittable, match="too few keyframes"):
        grid.divide(packet_index(hour, 10**6), 600, np.inf, np.inf)
    time_lapse = grid.divide(packet_index(hour[:100] * 600, 4), None, np.inf, np.inf)
    assert min(each.frames for each in time_lapse) >= grid.MIN_FRAMES


def test_a_folder_of_that_name_is_left_alone(vidfix, in_threads):
    Path("out.mp4.chunks").mkdir()
    Path("out.mp4.chunks/mine").touch()
    assert "in the way" in vidfix("run", "--chunk", 1, write("in.mp4"), "out.mp4", code=1).stderr
    assert os.listdir("out.mp4.chunks") == ["mine"]  # noqa: PTH208


def test_a_batch_splits_long_files_and_takes_short_ones_whole(vidfix, in_threads):
    Path("in").mkdir()
    write("in/long.mp4")
    write("in/short.mp4", 20)
    write("in/other.avi", audio=[])
    vidfix("batch", "-c", "none", "--chunk", 2, "in", "out")
    vidfix("run", "-c", "none", "--chunk", 2, "in/long.mp4", "long.mp4")
    assert Path("out/long.mp4").read_bytes() == Path("long.mp4").read_bytes()
    summary = {row["input"]: row for row in rows("out/summary.csv")}
    assert [int(row["frames"]) for row in summary.values()] == [COUNT, COUNT, 20]
    assert "run whole" in summary["other.avi"]["note"]
    assert not list(Path("out/.vidfix").glob("*-*"))


@pytest.fixture
def gated(tmp_path):
    write(tmp_path / "in.mp4")
    return plug_in(tmp_path, GATE, "gate")


def waiting_worker(folder):
    return int(eventually(lambda: next(folder.glob("*.waiting"), None)).stem)


def finished(spawn, tmp_path, gated, *options):
    """Return the output file's bytes and the stderr of a run that nothing disturbs."""
    (tmp_path / "go").touch()
    run = spawn(*GATED, "-y", *options, env=gated)
    stderr = run.stderr.read().decode()
    assert run.wait() == 0, stderr
    assert not (tmp_path / "out.mp4.chunks").exists()
    return (tmp_path / "out.mp4").read_bytes(), stderr


def test_a_killed_run_resumes_unless_its_settings_or_input_have_changed(spawn, tmp_path, gated):
    run, kept = spawn(*GATED, "--jobs", 1, env=gated), tmp_path / "kept"
    waiting_worker(tmp_path)
    os.killpg(run.pid, signal.SIGKILL)
    run.wait()
    shutil.copytree(tmp_path / "out.mp4.chunks", kept)
    assert json.loads((kept / "plan.json").read_text())["version"] == 2

    (tmp_path / "seen").unlink()
    resumed, stderr = finished(spawn, tmp_path, gated, "--jobs", 1)
    assert "2 of 3 chunks are finished" in stderr
    assert (tmp_path / "seen").read_text().count("\n0.04 ") == 0  # Only a run-in skips frames.
    assert len(rows(tmp_path / "out.metrics.csv")) == COUNT

    shutil.copytree(kept, tmp_path / "out.mp4.chunks")
    assert "have changed" in finished(spawn, tmp_path, gated, "--crf", 21, "--jobs", 1)[1]
    shutil.copytree(kept, tmp_path / "out.mp4.chunks")
    times, data = (tmp_path / "in.mp4").stat().st_mtime_ns, (tmp_path / "in.mp4").read_bytes()
    (tmp_path / "in.mp4").write_bytes(data.replace(b"x264 - core", b"x264 - CORE"))
    os.utime(tmp_path / "in.mp4", ns=(times, times))
    afresh, stderr = finished(spawn, tmp_path, gated, "--jobs", 2)
    assert "have changed" in stderr and afresh == resumed


def test_ctrl_c_keeps_the_finished_chunks(spawn, tmp_path, gated):
    run = spawn(*GATED, "--jobs", 1, env=gated)
    waiting_worker(tmp_path)
    run.send_signal(signal.SIGINT)
    read_until(run, "run the same command again")
    (tmp_path / "go").touch()
    assert run.wait() == 130
    assert {"00000.chunk", "00001.chunk"} <= {
        p.name for p in (tmp_path / "out.mp4.chunks").iterdir()
    }
    assert not list(tmp_path.glob("out*.mp4"))


def test_a_dead_worker_costs_one_chunk_here_and_on_a_cluster(spawn, cluster, tmp_path, gated):
    def losing_a_worker(*options):
        for mark in (*tmp_path.glob("*.waiting"), tmp_path / "go", tmp_path / "seen"):
            mark.unlink(missing_ok=True)
        run = spawn(*GATED, "-y", *options, env=gated)
        os.kill(waiting_worker(tmp_path), signal.SIGKILL)
        (tmp_path / "go").touch()
        assert run.wait() == 0, run.stderr.read()
        return (tmp_path / "out.mp4").read_bytes()

    here = losing_a_worker("--jobs", 2)
    assert losing_a_worker("--scheduler", cluster(gated)) == here
    assert len(clips.read(tmp_path / "out.mp4").frames) == COUNT
    assert {line.split()[1] for line in (tmp_path / "seen").read_text().splitlines()} == {"1"}


def test_a_lost_scheduler_is_reported_in_one_line(spawn, cluster, tmp_path, gated):
    run = spawn(
        *GATED,
        "--scheduler",
        cluster(gated),
        env=gated | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "2"},
    )
    waiting_worker(tmp_path)
    cluster.scheduler.kill()
    stderr = run.communicate()[1].decode()
    assert "scheduler has gone" in stderr and stderr.count("\n") == 1 == run.returncode, stderr


def test_the_join_is_written_among_the_chunks_in_folders_that_others_can_enter(
    vidfix, in_threads, monkeypatch
):
    seen, copy = {}, VideoSink.copy

    def record_modes(*arguments):
        seen.update({path: path.stat().st_mode for path in Path().rglob("*")})
        copy(*arguments)

    monkeypatch.setattr(VideoSink, "copy", record_modes)
    before = os.umask(0o002)
    vidfix("run", "-c", "none", "--chunk", 2, write("in.mp4"), "out.mp4")
    os.umask(before)
    assert {path.parts[0] for path in seen} == {"in.mp4", "out.mp4.chunks"}
    assert all(mode & 0o040 for path, mode in seen.items() if path.name != "lock")


def test_a_worker_keeps_no_open_file_of_a_chunk_that_is_done(vidfix, in_threads, monkeypatch):
    counts, encode = [], driver.encode

    def counted(*arguments):
        encode(*arguments)
        counts.append(sum(isinstance(each, av.container.Container) for each in gc.get_objects()))

    monkeypatch.setattr(driver, "encode", counted)
    gc.disable()  # A worker allocates too few objects to trigger a full collection.
    try:
        vidfix("run", "-c", "none", "--chunk", 1, write("in.mp4"), "out.mp4")
    finally:
        gc.enable()
    assert len(counts) == 6 and counts[-1] <= counts[0]


@pytest.mark.parametrize(
    ("cores", "frames", "output", "advised"),
    [(16, 9000, "a.mp4", 1), (2, 9000, "a.mp4", 0), (16, 150, "a.mp4", 0), (16, 9000, "a.y4m", 0)],
)
def test_jobs_are_advised_once_and_only_where_they_help(
    tmp_path, monkeypatch, caplog, cores, frames, output, advised
):
    clock = SimpleNamespace()
    clock.monotonic, clock.process_time = lambda: second, lambda: 2 * second
    monkeypatch.setattr(advice, "time", clock)
    monkeypatch.setattr(advice.cores, "count", lambda: cores)
    caplog.set_level(logging.INFO, "vidfix")
    source, destination = str(write(tmp_path / "in.mp4", 5)), Destination(OutputTarget(output))
    report = advice.with_jobs_advice(lambda *_: None, source, destination)
    for second in range(60):
        report(2 * second, frames)
    assert caplog.text.count("--jobs 8") == advised
