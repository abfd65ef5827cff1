"""A live run may last for months, so nothing may grow with each frame."""

import ctypes
import gc
import itertools
import sys
import threading
from dataclasses import replace
from fractions import Fraction
from types import SimpleNamespace

import av
import pytest

from tests import clips
from tests.helpers import eventually
from vidfix.media import reading
from vidfix.media.formats import RELAYED, Encoding
from vidfix.media.input_options import InputOptions
from vidfix.media.reading import stream
from vidfix.media.reading.arrival import LiveTimeline
from vidfix.media.reading.connection import StallTimer
from vidfix.media.reading.decoder import Decoder
from vidfix.media.track import LiveTrack
from vidfix.media.writing.clock import TrimRange
from vidfix.media.writing.muxer import MuxerSetup, VideoSink
from vidfix.media.writing.publisher import RELAY_MUXING

WARM_UP = 500  # frames
MEASURED = 1500  # frames


class HeapUse(ctypes.Structure):
    _fields_ = [
        ("before", ctypes.c_size_t * 7),
        ("bytes", ctypes.c_size_t),
        ("after", ctypes.c_size_t * 2),
    ]


def heap_bytes():
    """Return the bytes that FFmpeg and other C libraries hold, which tracemalloc cannot see."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "mallinfo2"):
        pytest.skip("needs glibc")
    gc.collect()
    libc.mallinfo2.restype = HeapUse
    return libc.mallinfo2().bytes


def test_reading_and_publishing_keep_nothing_of_a_frame(tmp_path):
    sent = clips.write(tmp_path / "sent.ts", WARM_UP + MEASURED + 50, audio=["aac"])
    nowhere = MuxerSetup("", SimpleNamespace(write=len), RELAYED, RELAY_MUXING, live=True)
    with av.open(sent) as container:
        decoder = Decoder(container, "sent", InputOptions(), stall_timer=StallTimer())
        timeline = LiveTimeline("sent")
        track = LiveTrack(decoder.side_streams[0])
        trim = TrimRange(Fraction(0), None, True)
        sink = VideoSink(nowhere, Encoding(), decoder.info, [track], trim)
        timeline.connect("mpegts", Fraction(0))

        def write(frame):
            time = timeline.place(frame.time, frame.duration, float(frame.time))
            for placed in timeline.follow(1, list(decoder.side_packets), is_audio=True):
                track.put(*placed)
            decoder.side_packets.clear()
            sink.write(replace(frame, time=time))

        written, sizes = map(write, decoder.frames()), []
        for count in (WARM_UP, MEASURED):
            assert len(list(itertools.islice(written, count))) == count
            sizes.append(heap_bytes())
        sink.close(whole=False)
    assert (sizes[1] - sizes[0]) / MEASURED < 25


def test_memory_is_released_regularly_but_cycles_are_collected_once(camera, monkeypatch):
    """Garbage collection stalls the video, and only a new connection leaves cycles behind."""
    collected = []
    monkeypatch.setattr(stream, "FIRST_RELEASE", 0)
    monkeypatch.setattr(stream, "RELEASE_INTERVAL", 0)
    monkeypatch.setattr(stream.process, "release_memory", lambda cycles: collected.append(cycles))
    with reading.open_live(camera.url, None, threading.Event()):
        eventually(lambda: len(collected) > 5)
        assert collected[0] and sum(collected) == 1
        camera.fault = "drop"
        eventually(lambda: sum(collected) == 2)
