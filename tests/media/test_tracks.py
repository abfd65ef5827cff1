"""Audio, subtitles and tags reach the output, in a codec that the container can hold."""

from fractions import Fraction
from pathlib import Path

import av
import pytest
from av.stream import Disposition

from tests import clips

NONE = ("run", "-c", "none")
CREATED = "2024-02-03T04:05:06.000000Z"


def add_subtitles(output, _video):
    output.metadata.update(title="Gate", creation_time=CREATED)
    stream = output.add_mux_stream("subrip", time_base=Fraction(1, 1000))
    for each, language in zip(list(output.streams)[1:], ("fin", "deu", "fra"), strict=False):
        each.metadata["language"] = language
    packet = av.Packet("Hyvää yötä".encode())
    packet.stream, packet.time_base = stream, Fraction(1, 1000)
    packet.pts, packet.dts, packet.duration = 100, 100, 200
    return [packet]


def subtitles(path):
    with av.open(str(path)) as file:
        return [
            (float(packet.pts * packet.time_base), line.dialogue.decode())
            for packet in file.demux(subtitles=0)
            if packet.size
            for line in packet.decode()
        ]


@pytest.mark.parametrize(("output", "text"), [("out.mkv", "subrip"), ("out.mp4", "mov_text")])
def test_all_tracks_and_tags_are_kept(vidfix, output, text):
    source = clips.write("in.mkv", audio=["flac", "flac"], prepare=add_subtitles)
    vidfix(*NONE, source, output)
    result = clips.read(output)
    assert result.tracks == [("audio", "flac"), ("audio", "flac"), ("subtitle", text)]
    assert result.languages == ["fin", "deu", "fra"]
    assert (result.tags["title"], result.tags["creation_time"]) == ("Gate", CREATED)
    assert subtitles(output) == [(0.1, "Hyvää yötä")]
    assert [*map(bytes, clips.packets(output, "audio"))] == [
        *map(bytes, clips.packets(source, "audio"))
    ]


def test_subtitles_from_mp4_go_into_mkv(vidfix):
    vidfix(*NONE, clips.write("in.mkv", prepare=add_subtitles), "middle.mp4")
    vidfix(*NONE, "middle.mp4", "out.mkv")
    assert subtitles("out.mkv") == [(0.1, "Hyvää yötä")]


def test_what_cannot_be_held_is_dropped_with_a_warning(vidfix):
    source = clips.write("in.mkv", audio=["aac"], prepare=add_subtitles)
    assert "warning: subtitle in subrip" in vidfix(*NONE, source, "out.avi").stderr
    assert "holds no audio" in vidfix(*NONE, "--no-metrics", source, "out.y4m").stderr


@pytest.mark.parametrize(
    ("name", "audio"),
    [("in.avi", "pcm_mulaw"), ("in.mp4", "aac"), ("in.ts", "mp2"), ("in.ts", "aac")],
)
@pytest.mark.parametrize("suffix", ["mp4", "mov", "mkv", "webm", "avi"])
def test_audio_goes_into_every_container_in_sync(vidfix, suffix, name, audio):
    vidfix(*NONE, clips.write(name, 20, audio=[audio], options={"bf": "0"}), f"out.{suffix}")
    output_audio, first = clips.audio(f"out.{suffix}"), clips.read(f"out.{suffix}").times[0]
    assert output_audio.beep - first == pytest.approx(0.2, abs=0.045 if suffix == "avi" else 0.02)
    assert output_audio.end - first > 0.77


@pytest.mark.parametrize("layout", ["2.1", "4.0", "5.1(side)", "hexadecagonal"])
@pytest.mark.parametrize("output", ["out.mp4", "out.webm"])
def test_unusual_channel_layouts(vidfix, layout, output):
    def surround(container, _):
        return clips.beep_packets(container.add_stream("pcm_s16le", 48000, layout=layout), 0.4)

    vidfix(*NONE, clips.write("in.mov", prepare=surround), output)
    assert clips.audio(output).end == pytest.approx(0.4, abs=0.03)


def test_no_audio(vidfix):
    vidfix(*NONE, "--no-audio", clips.write("in.mp4", audio=["aac"]), "out.mp4")
    assert clips.read("out.mp4").tracks == []


def test_cover_art_is_no_video_track(vidfix):
    def more_video(output, _video):
        packets = []
        for codec, pixels in (("libx264", "yuv420p"), ("mjpeg", "yuvj420p")):
            stream = output.add_stream(codec, 25, width=32, height=32, pix_fmt=pixels)
            frame = av.VideoFrame.from_ndarray(clips.image(0, (32, 32)), "rgb24")
            packets += stream.encode(frame) + stream.encode()
        stream.disposition = Disposition.attached_pic.value
        return packets

    source = clips.write("in.mp4", audio=["aac"], audio_first=True, prepare=more_video)
    assert "has 2 video tracks" in vidfix(*NONE, "--no-metrics", source, "out.y4m").stderr
    vidfix(*NONE, "--track", 1, source, "out.mp4")
    result = clips.read("out.mp4")
    assert (len(result.frames), result.rgb[0].shape) == (10, (48, 64, 3))
    assert result.tracks == [("audio", "aac"), ("video", "mjpeg")]  # the MJPEG track is the cover


@pytest.mark.parametrize(
    ("output", "codec"),
    [
        ("out.mp4", "h264"), ("out.mp4", "hevc"), ("out.mp4", "av1"), ("out.mp4", "vp9"),
        ("out.mov", "mjpeg"), ("out.mkv", "ffv1"), ("out.webm", "av1"), ("out.avi", "mjpeg"),
    ],
)  # fmt: skip
def test_codecs(vidfix, output, codec):
    vidfix(*NONE, "--codec", codec, clips.write("in.mp4", size=(96, 64)), output)
    result = clips.read(output)
    assert (result.codec, len(result.frames)) == (codec, 10)
    assert clips.difference(result.rgb, clips.read("in.mp4").rgb) < 2
    assert codec != "hevc" or result.codec_tag == "hvc1"


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.webm", "out.avi", "out.y4m"])
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv444p"])
def test_lossless_is_bit_exact(vidfix, output, pixels):
    vidfix(*NONE, "--lossless", clips.write("in.mp4", 3, draw=clips.noise, pixels=pixels), output)
    given, result = (
        [f.to_ndarray().tobytes() for f in clips.read(p).frames] for p in ("in.mp4", output)
    )
    assert result == given


@pytest.mark.parametrize(
    ("flags", "output", "cause"),
    [
        (("--codec", "h264"), "out.webm", "choose from vp9, av1"),
        (("--codec", "mjpeg", "--lossless"), "out.avi", "choose from h264, ffv1"),
        (("--codec", "h246"), "out.mp4", "did you mean 'h264'"),
        (("--crf", "60"), "out.mp4", "51 at most"),
        (("--lossless",), "out.jpg", "write .png"),
        ((), "out.wav", ".mp4"),
        ((), "out.png", "out-%05d.png"),
    ],
)
def test_impossible_pairings_are_refused_with_the_choices(vidfix, flags, output, cause):
    assert cause in vidfix(*NONE, *flags, clips.write("in.mp4"), output, code=2).stderr
    assert not list(Path().glob("out*"))
