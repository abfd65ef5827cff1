"""Tests that a live source's timestamps are checked against arrival, on a simulated clock."""

import itertools
import random
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame
from vidfix.media.formats import Encoding
from vidfix.media.reading.arrival import LiveTimeline
from vidfix.media.source import VideoInfo
from vidfix.media.track import LiveTrack
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.clock import TrimRange

STEP = Fraction(1, 10)  # seconds per frame
TICK = Fraction(1, 48_000)  # seconds per audio sample


def received(video=lambda t: t, audio=lambda t: t, *, seconds=20, arrival=float, kind="rtsp"):
    """Return the times assigned to frames and to audio packets, each 0.1 s long."""
    timeline, frames, audio_times = LiveTimeline("camera"), [], []
    timeline.connect(kind, video(Fraction(0)))
    for now in (index * STEP for index in range(10 * seconds)):
        frames.append(timeline.place(video(now), STEP, 500 + arrival(now)))
        packet = SimpleNamespace(
            pts=audio(now) / TICK, dts=None, duration=4800, time_base=TICK, pos=None
        )
        audio_times += [time for time, _ in timeline.follow(1, [packet], is_audio=True)]
    return np.array(frames, float), np.array(audio_times, float)


FAULTS = {
    "outliers ahead": lambda t: t + 20_000 if t % 2 == 1 else t,
    "outliers behind": lambda t: t - 9_800 if t % 2 == 1 else t,
    "outliers nearby": lambda t: t + 3 if t % 2 == 1 else t,
    "a run of outliers": lambda t: t + 3600 if 5 <= t < 7 else t,
    "every other one": lambda t: t + 3600 * (t * 10 % 2),
    "an outlier first": lambda t: t + 3600 if t == 0 else t,
    "set forward": lambda t: t + 3600 if t >= 3 else t,
    "set back": lambda t: t - 3600 if t >= 3 else t,
    "starts over": lambda t: t % 6,
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("where", ["video", "audio", "video audio"])
def test_a_fault_of_either_clock_moves_nothing(fault, where):
    frames, audio_times = received(**dict.fromkeys(where.split(), FAULTS[fault]))
    assert frames == pytest.approx(np.arange(200) / 10) and audio_times == pytest.approx(frames)


def test_a_clock_that_stands_still_is_replaced_by_arrival():
    assert received(lambda t: min(t, 2))[0] == pytest.approx(np.arange(200) / 10)


@pytest.mark.parametrize("speed", ["0.8", "0.99", "1.01", "1.2"])
def test_a_drifting_audio_clock_is_kept_in_sync_and_nothing_overlaps(speed):
    timeline, sent, offsets, audio_times = LiveTimeline("camera"), 0, [], []
    timeline.connect("rtsp", Fraction(0))
    for now in (index * STEP for index in range(3000)):
        time, due = timeline.place(now, STEP, float(now)), int(now * Fraction(speed) * 50)
        packets = [
            SimpleNamespace(pts=960 * n, dts=None, duration=960, time_base=TICK, pos=None)
            for n in range(sent, due + 1)
        ]
        audio_times += [at for at, _ in timeline.follow(1, packets, is_audio=True)]
        sent, offsets = due + 1, [*offsets[-999:], float(audio_times[-1] - time)]
    assert np.abs(offsets).max() < 0.3 + 4 * abs(float(speed) - 1)
    assert min(np.diff(audio_times)) == Fraction(1, 50)


def test_true_timestamps_survive_a_stalled_network():
    """Four seconds of video arrive at once, and two more were lost during the stall."""

    def with_a_loss(time):
        return time + 2 * (time >= 7)

    frames, audio_times = received(
        with_a_loss, with_a_loss, arrival=lambda t: 9.0 if 3 <= t < 7 else float(with_a_loss(t))
    )
    assert frames == pytest.approx([float(with_a_loss(n * STEP)) for n in range(200)])
    assert audio_times == pytest.approx(frames)


@pytest.mark.parametrize("opening", [0, 9])
def test_a_live_time_lapse_keeps_its_times(caplog, opening):
    frames, _ = received(
        lambda t: 40 * t, lambda t: 40 * t, arrival=lambda t: max(40.0 * t, opening)
    )
    assert np.diff(frames) == pytest.approx([4] * 199) and not caplog.records


@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "webm", "avi", "ts", "m3u8"])
@pytest.mark.parametrize("seed", range(4))
def test_every_container_records_through_wild_timestamps_and_outages(
    tmp_path, monkeypatch, suffix, seed
):
    monkeypatch.setattr("vidfix.media.writing.playlist.WINDOW", 100)
    rng, timeline = random.Random(seed), LiveTimeline("camera")
    sent = clips.write(tmp_path / "sent.mkv", 150, audio=["aac"])
    with av.open(sent) as container:
        track, packets = LiveTrack(container.streams.audio[0]), iter(clips.packets(sent, "audio"))
    source = SimpleNamespace(tracks=lambda: [track], live=True, replayable=False)
    info = VideoInfo(rate=Fraction(375, 16), time_base=Fraction(1, 90_000))
    path = tmp_path / f"out.{suffix}"
    sink = OutputTarget(str(path)).open(
        source, info, Encoding(), TrimRange(Fraction(0), None, True), []
    )
    step, arrival, timestamps = 1 / info.rate, 1.0, [Fraction(0), Fraction(0)]
    timeline.connect("rtsp", timestamps[0])
    for index in range(100):
        if rng.random() < 0.04:
            arrival += rng.choice([3, 400, 7 * 3600, 20 * 3600, 900 * 3600])
            timeline.connect("rtsp", timestamps[0])
        chance = 0.1 if index > 25 else 0  # Audio from before the first frame is not recorded.
        for which in range(2):
            jump = rng.choice([-1, 1]) * 10 ** rng.randint(0, 6)
            timestamps[which] += step + (jump if rng.random() < chance else 0)
        arrival += float(step)
        time = timeline.place(timestamps[0], step, arrival)
        pair = list(itertools.islice(packets, 2))
        for number, packet in enumerate(pair):
            packet.time_base, packet.duration = TICK, 1024
            packet.pts = packet.dts = round(timestamps[1] / TICK) + 1024 * number
        for placed in timeline.follow(1, pair, is_audio=True):
            track.put(*placed)
        sink.write(replace(grey_frame(np.full((48, 64), index)), time=time, duration=step))
    sink.close(whole=True)
    written = sink.file.path if sink.file else tmp_path / "joined.ts"
    if not sink.file:
        written.write_bytes(b"".join(map(Path.read_bytes, sorted(tmp_path.glob("out-*.ts")))))
    count = len(clips.read(written).frames)
    assert count + sink.dropped == 100 and (suffix == "avi" or not sink.dropped)
    if suffix in ("mp4", "mov", "mkv", "ts"):
        assert len(clips.packets(written, "audio")) >= 200
