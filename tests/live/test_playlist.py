"""Tests that a live playlist follows RFC 8216 and the rules of Apple's players."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame
from vidfix.media.formats import Encoding
from vidfix.media.input_options import Span
from vidfix.media.source import VideoInfo
from vidfix.media.writing import playlist
from vidfix.media.writing.clock import TrimRange

FRAME = grey_frame(np.full((48, 64), 90))


def write(path, times, codec=None, rate=5):
    """Yield the playlist's text after each frame."""
    info, trim = VideoInfo(Fraction(rate), Fraction(1, 1000)), TrimRange.of(Span())
    sink = playlist.PlaylistSink(
        path, Encoding(codec), info, [], trim, live=True, overwrite=True, inputs=[]
    )
    for time in times:
        sink.write(replace(FRAME, time=Fraction(time), duration=1 / info.rate))
        if path.exists():
            yield time, path.read_text()
    sink.close(whole=False)


def segments(text):
    return {name: float(length) for length, name in re.findall(r"#EXTINF:(.*),\n(.*)", text)}


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_an_outage_is_a_discontinuity_and_segments_outlast_their_listing(tmp_path, codec):
    times = [Fraction(n, 5) for n in (*range(45), *range(170, 400))]
    removed_at, lengths, texts = {}, {}, set()
    for time, text in write(tmp_path / "live.m3u8", times, codec):
        texts.add(text)
        lengths |= segments(text)
        for name in lengths.keys() - segments(text).keys():
            if time - removed_at.setdefault(name, time) <= lengths[name] + 12:
                assert (tmp_path / name).exists()
    assert {re.search(r"TARGETDURATION:(\d+)", text)[1] for text in texts} == {"2"}
    assert sorted(lengths.values())[:2] == pytest.approx([1, 2]) and max(lengths.values()) < 2.5
    assert any(re.search(r"#EXTINF:1\..*\n.*\n#EXT-X-DISCONTINUITY\n", text) for text in texts)
    assert len(list(tmp_path.iterdir())) < 19 < len(lengths)


def test_a_slow_camera_has_a_longer_target_from_the_start(tmp_path):
    for _, text in write(tmp_path / "live.m3u8", range(0, 100, 10), rate=Fraction(1, 10)):
        assert "TARGETDURATION:12\n" in text and "#EXT-X-DISCONTINUITY\n" not in text


@pytest.mark.parametrize("codecs", [("h264", "h264"), ("hevc", "hevc"), ("h264", "hevc")])
def test_a_second_run_continues_the_playlist_and_expires_the_old_segments(tmp_path, codecs):
    for codec in codecs:
        earlier = set(tmp_path.glob("live-*"))
        texts = [text for _, text in write(tmp_path / "live.m3u8", np.arange(200) / 5, codec)]
    numbers = [int(re.search(r"MEDIA-SEQUENCE:(\d+)", text)[1]) for text in texts]
    assert numbers == sorted(numbers) and not earlier & set(tmp_path.iterdir())


def test_a_playlist_that_a_reader_holds_open_is_written_at_the_next_segment(tmp_path, monkeypatch):
    """This simulates Windows, which cannot replace an open file."""
    path, refusals, move = tmp_path / "live.m3u8", [], Path.replace

    def replace_unless_open(source, target):
        if target == path and path.exists() and len(refusals) < 2:
            refusals.append(source)
            raise PermissionError(13, "Access is denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", replace_unless_open)
    *_, (_, text) = write(path, np.arange(51) / 5)
    assert len(refusals) == 2 and len(segments(text)) == 5 and not list(tmp_path.glob("*partial*"))


def test_hevc_goes_into_fragmented_mp4(vidfix):
    clips.write("in.mp4", 130, audio=["aac"])
    vidfix("run", "-c", "none", "--depth", 10, "in.mp4", "out.m3u8")
    text, got = Path("out.m3u8").read_text(), clips.read("out.m3u8")
    assert "#EXT-X-MAP" in text and all(name.endswith(".m4s") for name in segments(text))
    assert (len(got.frames), got.codec_tag) == (130, "hvc1")
    assert clips.audio("out.m3u8").beep - got.times[0] == pytest.approx(0.2, abs=0.03)
