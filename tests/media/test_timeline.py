"""Whatever timestamps come in, every output plays and holds every frame."""

import itertools
import random
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import DEADLINE, rows

NONE = ("run", "-c", "none")
HOUR = 3_600_000  # ms
OUTPUTS = [
    "out.mp4", "out.mov", "out.mkv", "out.webm", "out.avi", "out.ts", "out.m3u8", "out.y4m",
    "out.mp4 --codec hevc", "out.mp4 --preset veryslow --crf 30", "out-%03d.mp4 --segment 99:00:00",
    "out-%03d.mkv --segment 1",
]  # fmt: skip
RUN_ALL = """
import sys
from vidfix.cli import main
for words in sys.argv[1:]:
    main(words.split(), standalone_mode=False)
"""


def write_retimed(path, video, audio=None, *, reordered=False):
    """Write a 2 s transport stream at 25 fps, with its timestamps mapped by two functions.

    `video` and `audio` each take and return milliseconds.
    """
    options = {"bf": "2" if reordered else "0", "b_strategy": "0"}
    muxing = {"pes_payload_size": "0", "mpegts_copyts": "1", "output_ts_offset": "1"}
    clips.write(path, 50, audio=["aac"] if audio else [], options=options, muxing=muxing)
    data = bytearray(Path(path).read_bytes())
    clocks = {"video": video, "audio": audio} if audio else {"video": video}
    for kind, clock in clocks.items():
        for packet in clips.packets(path, kind):
            time = packet.pts // 90 - 1000
            header = data.index(b"\0\0\1", packet.pos + 4)
            timestamps = [packet.pts, packet.dts][: (data[header + 7] >> 6) - 1]
            for at, timestamp in zip((header + 9, header + 14), timestamps, strict=False):
                timestamp = (timestamp + 90 * (clock(time) - time + 1000)) % 2**33
                fields = (
                    timestamp >> 30 << 33
                    | (timestamp >> 15 & 0x7FFF) << 17
                    | (timestamp & 0x7FFF) << 1
                )
                data[at : at + 5] = (data[at] >> 4 << 36 | fields | 0x1_0001_0001).to_bytes(5)
    Path(path).write_bytes(data)
    return path


def erratic_clocks(rng):
    """Return video and audio clocks that pause, restart and have outliers, together and apart."""
    jump_sizes = [700, 9_000, 400_000, 3 * HOUR, 7 * HOUR, 12 * HOUR]  # ms

    def random_jumps(max_count):
        lengths = rng.choices([40, 120, 9999], k=rng.randint(0, max_count))
        starts = [rng.randrange(200, 1900, 40) for _ in lengths]
        return [
            (start, start + length, rng.choice(jump_sizes) * rng.choice([1, 1, -1]))
            for start, length in zip(starts, lengths, strict=True)
        ]

    def clock(jumps):
        def mapped(time):
            offset = sum(size for start, end, size in jumps if start <= time < end)
            return (time + 13 * HOUR + offset) % (26 * HOUR)

        return mapped

    shared = random_jumps(3)
    return clock(shared + random_jumps(1)), clock(shared + random_jumps(1))


def frames_and_audio(paths):
    count, audible_seconds = 0, 0.0
    for path in paths:
        with av.open(str(path)) as file:
            times = []
            for decoded in file.decode():
                if isinstance(decoded, av.VideoFrame):
                    times.append(decoded.time)
                else:
                    loud = np.abs(decoded.to_ndarray()[0]) > 1e-3
                    audible_seconds += loud.any() * decoded.samples / decoded.rate
        count += len(times)
        assert path.suffix in (".avi", ".ts", ".m3u8") or np.diff([-1, *times]).min() > 0
    return count, audible_seconds


@pytest.mark.parametrize("seed", [*range(6), 17, 44])
def test_erratic_timestamps_reach_every_format_with_nothing_lost(tmp_path, monkeypatch, seed):
    """The runs get their own process, because a muxer aborts on a value that is too large."""
    monkeypatch.chdir(tmp_path)
    write_retimed("in.ts", *erratic_clocks(random.Random(seed)))
    commands = [
        f"run -c none --no-metrics in.ts {number}{each}" for number, each in enumerate(OUTPUTS)
    ]
    done = subprocess.run(
        [sys.executable, "-c", RUN_ALL, *commands], capture_output=True, text=True, timeout=DEADLINE
    )
    assert done.returncode == 0, done.stderr
    for number, output in enumerate(OUTPUTS):
        suffix = Path(output.split()[0]).suffix
        count, audible_seconds = frames_and_audio(Path().glob(f"{number}out*{suffix}"))
        assert count == 50 or (count > 50 and "repeated" in done.stderr), output
        # The beep lasts 1.8 s, but tracks may overlap at a join.
        assert suffix == ".y4m" or audible_seconds > 1.5, output


@pytest.mark.parametrize(("output", "hours"), [("out.mp4", 7), ("out.mov", 7), ("out.avi", 1)])
def test_a_pause_that_a_container_cannot_hold_is_shortened(vidfix, output, hours):
    def paused(time):
        return time + hours * HOUR * (time >= 120)

    stderr = vidfix(*NONE, write_retimed("in.ts", paused, paused), output).stderr
    times = clips.read(output).times
    assert "it is shortened to 2.0 s" in stderr and len(times) == 50
    assert times[3] - times[2] == pytest.approx(2, abs=0.05)
    assert clips.audio(output).end == pytest.approx(times[-1] + 0.04, abs=0.07)
    assert float(rows("out.metrics.csv")[-1]["time"]) == pytest.approx(times[-1], abs=0.04)


@pytest.mark.parametrize(("output", "hours"), [("out.mkv", 7), ("out.ts", 7), ("out.mp4", 6)])
def test_a_pause_that_a_container_can_hold_stays(vidfix, output, hours):
    source = write_retimed("in.ts", lambda time: time + hours * HOUR * (time >= 1000))
    assert "warning" not in vidfix(*NONE, source, output).stderr
    assert max(np.diff(clips.read(output).times)) == pytest.approx(hours * 3600 + 0.04)


@pytest.mark.parametrize("seconds", [3, 60, 3600])
@pytest.mark.parametrize("name", ["in.ts", "in.mkv"])
def test_a_time_lapse_is_no_damage(vidfix, name, seconds):
    source = clips.write(
        name, times=range(0, 20_000 * seconds, 1000 * seconds), options={"bf": "0"}
    )
    stderr = vidfix(*NONE, source, "out.mp4").stderr
    assert np.diff(clips.read("out.mp4").times) == pytest.approx([seconds] * 19)
    assert len(stderr.splitlines()) == 1


def test_audio_that_goes_on_through_a_long_gap_is_kept(vidfix, monkeypatch):
    monkeypatch.setattr("vidfix.media.writing.clock._MAX_MP4_STEP", 60_000)  # six seconds
    clips.write("in.mkv", times=[0, 40, 15_000, 15_040], audio=["aac"])
    assert "repeated" in vidfix(*NONE, "in.mkv", "out.mp4").stderr
    assert clips.read("out.mp4").times[-2:] == pytest.approx([15, 15.04], abs=0.03)
    assert len(clips.packets("out.mp4", "audio")) == len(clips.packets("in.mkv", "audio"))


def test_audio_between_two_segments_is_kept(vidfix):
    clips.write("in.mkv", times=[0, 40, 9_000, 9_040], audio=["aac"])
    vidfix(*NONE, "--segment", 5, "in.mkv", "%02d.mp4")
    kept = sum(len(clips.packets(segment, "audio")) for segment in ("01.mp4", "02.mp4"))
    assert kept == len(clips.packets("in.mkv", "audio"))


@pytest.mark.parametrize("first", [5_000, 100_000, 20 * HOUR])
def test_a_clock_that_starts_over_is_joined(vidfix, first):
    def rebooted(time):
        return time + first if time < 1000 else time - 900

    stderr = vidfix(*NONE, write_retimed("in.ts", rebooted, rebooted), "out.mp4").stderr
    assert np.diff(clips.read("out.mp4").times) == pytest.approx([0.04] * 49)
    assert clips.audio("out.mp4").end == pytest.approx(2.03, abs=0.04) and "start over" in stderr


def test_a_clock_that_wraps_runs_on(vidfix):
    def late(time):
        return time + 2**33 // 90 - 2000

    assert "start over" not in vidfix(*NONE, write_retimed("in.ts", late, late), "out.mp4").stderr
    assert np.diff(clips.read("out.mp4").times) == pytest.approx([0.04] * 49)


@pytest.mark.parametrize("error", [-2 * HOUR, 900, 5 * HOUR])
@pytest.mark.parametrize("reordered", [False, True])
def test_timestamp_outliers_move_nothing(vidfix, error, reordered):
    def steady(time):
        return time + 3 * HOUR

    source = write_retimed(
        "in.ts",
        lambda time: steady(time) + error * (time % 800 == 400),
        steady,
        reordered=reordered,
    )
    vidfix(*NONE, source, "out.mp4")
    result = clips.read("out.mp4")
    assert np.subtract(result.times, result.times[0]) == pytest.approx(np.arange(50) / 25, abs=0.03)
    assert clips.audio("out.mp4").beep - result.times[0] == pytest.approx(0.2, abs=0.03)


def test_a_timestamp_outlier_in_matroska(vidfix):
    data = bytearray(clips.write("in.mkv", 50, options={"bf": "0"}).read_bytes())
    block = data.index(b"\x81" + (800).to_bytes(2))
    data[block + 1 : block + 3] = (30_000).to_bytes(2)
    Path("in.mkv").write_bytes(data)
    vidfix(*NONE, "in.mkv", "out.mp4")
    assert clips.read("out.mp4").times == pytest.approx(np.arange(50) / 25)


def test_audio_whose_clock_alone_jumps_stays_in_sync(vidfix):
    source = write_retimed(
        "in.ts", lambda time: time + 1000, lambda time: time + 1000 + HOUR * (time > 900)
    )
    vidfix(*NONE, source, "out.mkv")
    assert clips.audio("out.mkv").end == pytest.approx(2.03, abs=0.04)


def with_edits(path, edits):
    """Give each track of an MP4 an edit list of (start, length) in ms. `moov` must come last."""
    data = bytearray(Path(path).read_bytes())
    index = data.rindex(b"moov") - 4

    def number(at):
        return int.from_bytes(data[at : at + 4])

    tracks = [at - 4 for at in range(index, len(data)) if data.startswith(b"trak", at)]
    for track in reversed(tracks):
        old, scale = data.index(b"elst", track) - 4, number(data.index(b"mdhd", track) + 16)
        entries = [
            (length, number(old + 20) + start * scale // 1000, 1 << 16) for start, length in edits
        ]
        body = b"".join(each.to_bytes(4) for each in (0, len(edits), *itertools.chain(*entries)))
        growth = len(body) + 8 - number(old)
        data[old : old + number(old)] = (len(body) + 8).to_bytes(4) + b"elst" + body
        for parent in index, track, old - 8:
            data[parent : parent + 4] = (number(parent) + growth).to_bytes(4)
    Path(path).write_bytes(data)


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm"])
def test_an_edit_list_that_cuts_and_reorders(vidfix, output):
    clips.write("in.mp4", 100, audio=["aac"], options={"g": "50", "bf": "0", "sc_threshold": "0"})
    with_edits("in.mp4", [(3000, 1000), (0, 1000), (1600, 400)])
    vidfix(*NONE, "in.mp4", output)
    result = clips.read(output)
    assert np.diff(result.times) == pytest.approx([0.04] * 59, abs=0.002)
    for position, index in (0, 75), (25, 0), (50, 40):
        assert clips.difference(result.rgb[position], clips.image(index)) < 3
    with av.open(output) as file:
        quiet = [
            b.time
            for b in file.decode(audio=0)
            if np.abs(b.to_ndarray()).max() < 0.05 and 0.1 < b.time < 2.3
        ]
    assert (min(quiet), max(quiet)) == pytest.approx((1.03, 1.17), abs=0.05)
    assert clips.audio(output).end == pytest.approx(2.4, abs=0.05)
