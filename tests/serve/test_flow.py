"""Tests the code that decides what a viewer gets and when, on a simulated clock."""

import asyncio
import io
import itertools
import time
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import av
import numpy as np
import pytest

from tests.helpers import grey_frame
from vidfix.config import OutputSettings
from vidfix.media.source import VideoInfo
from vidfix.media.track import SAMPLE_RATE, Samples
from vidfix.media.writing.transport import Fragment
from vidfix.serve.messages import CleanedFrame
from vidfix.serve.service import broadcast, feed
from vidfix.serve.worker import gauges, governor


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now, time=lambda: clock.now)
    clock.strftime, clock.localtime = time.strftime, time.localtime  # The slate prints the time.
    monkeypatch.setattr(broadcast, "time", clock)
    monkeypatch.setattr(feed, "time", clock)
    return clock


def cleaned_frame(number, audio=None, shape=(48, 64)):
    frame = grey_frame(np.full(shape, 200))
    frame = replace(frame, time=Fraction(number, 5), duration=Fraction(1, 5))
    return CleanedFrame(frame, VideoInfo(Fraction(5)), 2.4, audio)


def run(control, busy, seconds):
    """Return the times in seconds at which effort changes, if a frame at 5 fps takes `busy`."""
    ticks = range(1, 5 * seconds + 1)
    return [n / 5 for n in ticks if control.update(0.01 if control.is_overloaded else busy, 0.2)]


def test_a_sustainable_load_and_one_long_stall_change_nothing():
    control = governor.Governor()
    assert not control.update(30, 0.2)
    assert not run(control, 0.19, 600)


@pytest.mark.parametrize(("busy", "after"), [(0.23, 6.8), (1, 0.6)])
def test_cleaning_stops_before_a_second_of_video_waits(busy, after):
    assert run(governor.Governor(), busy, 10) == [after]


def test_cleaning_is_retried_with_a_growing_back_off_until_it_has_worked(monkeypatch):
    monkeypatch.setattr(governor.random, "uniform", lambda low, high: low)
    control = governor.Governor()
    changes = run(control, 1, 1600)
    waits = [round(end - start) for start, end in zip(changes[::2], changes[1::2], strict=False)]
    assert waits == [15, 30, 60, 120, 240, 480, 480]
    assert len(run(control, 0.1, 1000)) == 1 and not control.is_overloaded
    stopped, resumed = run(control, 1, 16)
    assert round(resumed - stopped) == 15


def efforts(costs, seconds):
    """Return the efforts that a camera goes through, given the seconds per frame at each one."""
    control, seen = governor.Governor(can_step_down=True), []
    cost_of = dict(zip(governor.Effort, (*costs, 0.01), strict=True))
    for _ in range(5 * seconds):
        if control.update(cost_of[control.effort], 0.2):
            seen.append(control.effort.name)
    return seen


def test_a_camera_steps_down_and_is_never_passed_through_if_that_is_enough(monkeypatch):
    monkeypatch.setattr(governor.random, "uniform", lambda low, high: low)
    assert efforts((0.3, 0.19), 100) == ["STEPPED_DOWN", "FULL"] * 2 + ["STEPPED_DOWN"]


def test_a_camera_that_is_still_too_slow_is_passed_through_and_comes_back_by_steps():
    assert efforts((0.6, 0.3), 100)[:4] == ["STEPPED_DOWN", "PASSED_THROUGH"] * 2


def test_load_counts_frames_that_were_skipped_dropped_or_never_sent():
    source = SimpleNamespace(reading_time=0.0, dropped=0)
    workload = gauges.Workload(source)

    def load(number, *busy):
        for each in busy:
            workload.add(each)
        work, seconds = workload.until(cleaned_frame(number).frame)
        return round(work / seconds, 3)

    assert load(0, 0.1) == 0.5
    assert load(1, 0.01, 0.01, 0.16) == 0.9  # Two of three frames are skipped for `rate`.
    assert load(6, 0.3) == 0.3  # The camera has slowed to one frame a second.
    source.dropped = 4
    assert load(11, 1.0) == 5  # The camera has not slowed: the other frames were dropped.
    source.reading_time = 0.4
    assert load(12, 0.1) == 2


def test_a_slow_viewer_skips_to_a_keyframe_and_holds_little(clock):
    async def watch():
        slow, quick, seen = broadcast.Viewer(), broadcast.Viewer(), []
        for number in range(3, 1006):
            clock.now += 0.25
            for viewer in slow, quick:
                viewer.put(Fragment(b"%d" % number, None if number % 10 else 0))
            seen += [int(await quick.get())] if number >= 10 else []
        assert seen == list(range(10, 1006))
        assert int(await slow.get()) == 990

    asyncio.run(watch())


def test_the_timeline_runs_on_through_an_outage_and_a_new_worker(clock):
    async def watch():
        camera_feed, seen = feed.Feed(lambda is_watched: None), []
        with camera_feed.watching() as playout:
            # Each pair is a frame's arrival time and its number. None stands for a slate.
            for clock.now, number in (100, 50), (100.3, 51), (100.4, 52), (103, None), (104, 0):
                if number is not None:
                    camera_feed.put(
                        cleaned_frame(number, [Samples(Fraction(number, 5), np.zeros(1))])
                    )
                seen.append(await playout.next())
        return seen

    seen = asyncio.run(watch())
    assert [float(each.frame.time) for each in seen] == [0, 0.2, 0.4, 3, 4]
    assert [each.frame.y[0, 0] == 200 for each in seen] == [True, True, True, False, True]
    assert [[block.time for block in each.audio] for each in seen[3:]] == [[], [4]]


@pytest.mark.parametrize("shape", [(2, 2), (47, 63), (360, 640), (1920, 1080)])
def test_a_slate_is_dim_with_a_notice_across_it(shape):
    luma = feed.slate_over(grey_frame(np.full(shape, 235)), 0).y
    assert luma.shape == shape
    if shape[1] > 100:
        columns = np.flatnonzero((luma > 200).any(axis=0)) / shape[1]
        assert luma[0].max() < 110 and 0.1 < columns[0] < 0.2 and 0.8 < columns[-1] < 0.9


def decoded(fragments, **which):
    with av.open(io.BytesIO(b"".join(fragment.data for fragment in fragments))) as stream:
        return list(stream.decode(**which))


def test_a_stream_can_be_joined_at_every_keyframe_and_follows_a_new_size():
    encoder = broadcast.MpegTs(OutputSettings)
    # The second size is large enough for encoder threads, which must not hold back a frame.
    shapes = [(48, 64)] * 20 + [(360, 640)] * 5
    fragments = [
        encoder.encode(cleaned_frame(n, shape=s), key=n == 3) for n, s in enumerate(shapes)
    ]
    keyframes = [number for number, fragment in enumerate(fragments) if fragment.entry is not None]
    assert keyframes == [0, 3, 13, 20]
    for key in keyframes:
        frames = decoded(fragments[key:], video=0)
        assert [(each.height, each.width) for each in frames] == shapes[key:]
        assert {b.pts - a.pts for a, b in itertools.pairwise(frames)} == {18_000}


def test_a_viewer_starts_at_a_keyframe_though_the_muxer_waits_for_audio():
    encoder = broadcast.MpegTs(OutputSettings)
    fragments = [encoder.encode(cleaned_frame(n, audio=[]), key=n == 15) for n in range(20)]
    start = max(number for number, fragment in enumerate(fragments) if fragment.entry is not None)
    joined = b"".join(fragment.data for fragment in fragments[start:])[fragments[start].entry :]
    with av.open(io.BytesIO(joined)) as stream:
        first = next(stream.demux(video=0))
        assert (first.is_keyframe, first.pts / 90_000) == (True, 1 + 15 / 5)


def test_audio_keeps_its_place_and_silence_fills_its_gaps():
    tone = (9000 * np.sin(np.arange(SAMPLE_RATE // 5) / 10)).astype(np.int16)
    encoder = broadcast.MpegTs(OutputSettings)
    # The frame at 5 s carries its own audio twice, and also the audio from a second earlier.
    audio_times = {5: [5], 25: [25, 25, 20]}
    frames = [
        cleaned_frame(n, [Samples(Fraction(t, 5), tone) for t in audio_times.get(n, [])])
        for n in range(45)
    ]
    fragments = [encoder.encode(each, key=False) for each in frames]
    blocks, zero = decoded(fragments, audio=0), decoded(fragments, video=0)[0].time
    levels = np.abs(np.concatenate([block.to_ndarray()[0] for block in blocks]))
    loud = blocks[0].time - zero + np.flatnonzero(levels > 0.1) / SAMPLE_RATE
    edges = loud[0], loud[loud < 3][-1], loud[loud > 3][0], loud[-1]
    assert edges == pytest.approx((1, 1.2, 5, 5.2), abs=0.01)
    assert len(levels) > 6.5 * SAMPLE_RATE
