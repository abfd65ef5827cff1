"""Every frame keeps its timestamp, and audio stays in sync with it."""

from pathlib import Path

import numpy as np
import pytest

from tests import clips
from tests.helpers import rows

NONE = ("run", "-c", "none")
UNEVEN = [0, 33, 40, 41, 500, 533, 566, 1900, 1933, 1940, 1950, 4000]


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm", "out.mov"])
def test_variable_frame_rate(vidfix, output):
    vidfix(*NONE, clips.write("in.mkv", times=UNEVEN), output)
    result = clips.read(output)
    assert result.times == pytest.approx(np.divide(UNEVEN, 1000))
    assert result.duration == pytest.approx(4.04, abs=0.05)
    assert [float(row["time"]) for row in rows("out.metrics.csv")] == pytest.approx(result.times)


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.avi"])
def test_video_that_starts_late(vidfix, output):
    vidfix(*NONE, clips.write("in.mkv", times=range(400, 800, 40), audio=["flac"]), output)
    assert clips.read(output).times[0] - clips.audio(output).beep == pytest.approx(0.2, abs=0.045)
    assert len(clips.read(output).frames) == 10


@pytest.mark.parametrize(("flags", "rate"), [((), 25), (("--fps", "12.5"), 12.5)])
@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [("in.h264", "libx264", "yuv420p"), ("in.mjpeg", "mjpeg", "yuvj420p")],
)
def test_no_timestamps(vidfix, name, codec, pixels, flags, rate):
    stderr = vidfix(*NONE, *flags, clips.write(name, codec=codec, pixels=pixels), "out.mp4").stderr
    assert f"using {rate} fps" in stderr
    assert clips.read("out.mp4").times == pytest.approx(np.arange(10) / rate)


def test_b_frames_in_avi(vidfix):
    source = clips.write("in.avi", 20, options={"bf": "3", "b_strategy": "0"})
    vidfix(*NONE, source, "out.mp4")
    result = clips.read("out.mp4")
    assert np.diff(result.times) == pytest.approx([0.04] * 19)
    assert clips.difference(result.rgb, [clips.image(index) for index in range(20)]) < 3


def test_joined_transport_streams(vidfix):
    segment = clips.write("segment.ts", 25, audio=["aac"]).read_bytes()
    Path("in.ts").write_bytes(segment * 3)
    assert "warning" not in vidfix(*NONE, "in.ts", "out.mp4").stderr
    times = clips.read("out.mp4").times
    assert np.diff(times) == pytest.approx([0.04] * 74, abs=1e-3)
    assert len(clips.packets("out.mp4", "audio")) == 3 * len(clips.packets("segment.ts", "audio"))
    assert clips.audio("out.mp4").end == pytest.approx(times[-1] + 0.04, abs=0.05)


def test_audio_stays_with_its_own_segment_of_a_join(vidfix):
    loud, silent = (
        clips.write("segment.ts", 25, audio=codecs).read_bytes() for codecs in (["aac"], [])
    )
    Path("in.ts").write_bytes(loud + silent + loud)
    vidfix(*NONE, "in.ts", "out.mkv")
    assert clips.audio("out.mkv").end == pytest.approx(
        clips.read("out.mkv").times[-1] + 0.04, abs=0.05
    )


def test_audio_that_changes_its_rate_at_a_join_is_converted(vidfix):
    def slow_audio(output, _):
        return clips.beep_packets(output.add_stream("aac", 16000, layout="mono"), 1)

    segments = clips.write("a.ts", 25, audio=["aac"]), clips.write("b.ts", 25, prepare=slow_audio)
    Path("in.ts").write_bytes(b"".join(segment.read_bytes() for segment in segments))
    assert "as it is, and is converted" in vidfix(*NONE, "in.ts", "out.mp4").stderr
    assert clips.audio("out.mp4").end == pytest.approx(2.05, abs=0.08)


@pytest.mark.parametrize("kind", ["video", "audio"])
def test_one_wrong_timestamp_moves_nothing_else(vidfix, kind):
    source = clips.write("in.ts", 75, audio=["mp2"], options={"bf": "0"})
    data = bytearray(source.read_bytes())
    starts = [packet.pos for packet in clips.packets(source, kind) if packet.pos]
    header = data.index(b"\0\0\1", starts[len(starts) // 2] + 4)
    data[header + 10] ^= 1  # this moves the PTS by 46 s
    source.write_bytes(data)
    vidfix(*NONE, source, "out.mp4")
    assert np.diff(clips.read("out.mp4").times) == pytest.approx([0.04] * 74, abs=0.001)
    assert clips.audio("out.mp4").end == pytest.approx(3, abs=0.06)


def test_avi_refuses_a_rate_that_would_drift(vidfix):
    source = clips.write("in.mkv", times=[*range(0, 20_000, 40), *range(20_000, 21_000, 10)])
    assert "frame rate rises" in vidfix(*NONE, source, "out.avi", code=1).stderr


def test_repeated_timestamps_lose_no_frame(vidfix):
    source = clips.write("in.mkv", codec="ffv1", times=[0, 40, 40, 80, 120])
    vidfix(*NONE, source, "out.mp4")
    assert clips.read("out.mp4").times == pytest.approx([0, 0.04, 0.06, 0.08, 0.12], abs=0.011)


@pytest.mark.parametrize("count", [0, 3, 2_000_000])
def test_a_wrong_count_in_the_header_is_only_a_hint(vidfix, count):
    data = bytearray(clips.write("in.avi", codec="mpeg4").read_bytes())
    for at in (data.index(b"avih") + 24, data.index(b"strh") + 40):
        data[at : at + 4] = count.to_bytes(4, "little")
    Path("in.avi").write_bytes(data)
    assert "warning" not in vidfix(*NONE, "in.avi", "out.mp4").stderr
    assert len(clips.read("out.mp4").frames) == 10


@pytest.mark.parametrize("limit", [("--end", "0:03.0"), ("--duration", "1")])
@pytest.mark.parametrize(
    ("name", "audio"), [("in.mp4", "aac"), ("in.ts", "aac"), ("in.avi", "pcm_mulaw")]
)
def test_trimming_applies_to_video_and_audio_together(vidfix, name, audio, limit):
    source = clips.write(name, 100, audio=[audio], options={"g": "12", "bf": "0"})
    vidfix(*NONE, "--start", "2", *limit, source, "out.mp4")
    result, output_audio = clips.read("out.mp4"), clips.audio("out.mp4")
    assert len(result.frames) == 25
    assert clips.difference(result.rgb[0], clips.image(50)) < 3
    assert (output_audio.start, output_audio.end) == pytest.approx((0, 1), abs=0.14)


def test_a_frame_limit_ends_the_audio_too(vidfix):
    vidfix(*NONE, "--frames", 25, clips.write("in.mp4", 100, audio=["aac"]), "out.mp4")
    assert len(clips.read("out.mp4").frames) == 25
    assert clips.audio("out.mp4").end == pytest.approx(1, abs=0.03)


def test_audio_stays_in_sync_after_trimming(vidfix):
    vidfix(*NONE, "--start", "0.12", clips.write("in.mp4", audio=["aac"]), "out.mp4")
    assert clips.audio("out.mp4").beep == pytest.approx(0.08, abs=0.005)


@pytest.mark.parametrize(
    ("flags", "code", "cause"),
    [
        (("--start", "soon"), 2, "seconds or HH:MM:SS.f"),
        (("--start", "2", "--end", "1"), 2, "after the start"),
        (("--end", "1", "--duration", "1"), 2, "not both"),
        (("--fps", "0"), 2, "--fps must be"),
        (("--start", "99"), 1, "no frames in the part"),
    ],
)
def test_impossible_trim_ranges(vidfix, flags, code, cause):
    assert cause in vidfix(*NONE, *flags, clips.write("in.mp4"), "out.mp4", code=code).stderr
    assert not list(Path().glob("out*"))
