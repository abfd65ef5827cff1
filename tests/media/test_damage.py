"""A run that read less than the file holds never exits 0, and a healthy file never warns."""

import itertools
import socket
import struct
import zlib
from fractions import Fraction
from pathlib import Path

import av
import cv2
import pytest

from tests import clips
from tests.helpers import SAMPLES, psnr
from vidfix import cores
from vidfix.media.input_options import InputOptions
from vidfix.media.reading import losses
from vidfix.media.reading.connection import StallTimer
from vidfix.media.reading.decoder import Decoder

NONE = ("run", "-c", "none")
KINDS = {
    "fast.mp4": {"muxing": {"movflags": "faststart"}, "audio": ["aac"]},
    "fragments.mp4": {"muxing": {"movflags": "empty_moov+frag_keyframe"}},
    "in.mkv": {"audio": ["aac"]},
    "unclosed.mkv": {"muxing": {"live": "1"}},
    "in.webm": {"codec": "libvpx-vp9", "options": {"deadline": "realtime", "g": "10"}},
    "in.avi": {"codec": "mjpeg", "pixels": "yuvj420p", "audio": ["pcm_mulaw"]},
    "in.ts": {"audio": ["aac"]},
    "in.flv": {},
    "in.h264": {},
    "in.y4m": {"codec": "rawvideo"},
    "in.gif": {"codec": "gif", "pixels": "rgb8"},
}


def recording(name):
    settings = dict(KINDS[name])
    if "codec" not in settings:
        settings["options"] = {"g": "10", "sc_threshold": "0", "bf": "0"}
    return clips.write(name, 40, draw=clips.noise, **settings)


@pytest.mark.parametrize("name", KINDS)
def test_healthy_files_do_not_warn(vidfix, name):
    assert "warning" not in vidfix(*NONE, recording(name), "out.mp4").stderr
    assert len(clips.read("out.mp4").frames) == 40


def test_audio_that_outlasts_the_video_is_no_damage(vidfix):
    def long_audio(output, _):
        return clips.beep_packets(clips.add_audio(output, "aac"), 3)

    source = clips.write("in.mkv", prepare=long_audio)
    assert "warning" not in vidfix(*NONE, source, "out.mkv").stderr
    assert clips.audio("out.mkv").end > 2.95


@pytest.mark.parametrize("fraction", [0.43, 0.6, 0.87])
@pytest.mark.parametrize("name", KINDS)
def test_truncated_files(vidfix, name, fraction):
    data = recording(name).read_bytes()
    Path(name).write_bytes(data[: int(len(data) * fraction)])
    assert "warning" in vidfix(*NONE, name, "out.mp4", code=3).stderr
    assert 10 < len(clips.read(name).frames) <= len(clips.read("out.mp4").frames) < 40


def test_a_live_frame_that_loses_half_of_its_data_is_flagged_and_concealed(monkeypatch):
    monkeypatch.setattr(cores, "for_codecs", lambda: 3)

    def decoded(loses_half):
        with av.open(SAMPLES / "clear.mp4") as container:
            codec = Decoder(container, "camera", InputOptions(), stall_timer=StallTimer()).codec
            keyframe, following = map(bytes, itertools.islice(container.demux(video=0), 2))
            if loses_half:
                unit = following[4 : len(following) // 2]
                following = struct.pack(">I", len(unit)) + unit
            packets = av.Packet(keyframe), av.Packet(following), None
            return [frame for each in packets for frame in codec.decode(each)][-1]

    damaged, whole = decoded(True), decoded(False)
    assert damaged.is_corrupt and not whole.is_corrupt
    assert psnr(damaged.to_ndarray(), whole.to_ndarray()) > 25


@pytest.mark.parametrize("name", ["fast.mp4", "in.mkv", "in.webm", "in.avi", "in.ts", "in.flv"])
def test_a_hole_in_the_middle(vidfix, name):
    data = bytearray(recording(name).read_bytes())
    start, end = len(data) * 4 // 10, len(data) * 5 // 10
    data[start:end] = bytes(end - start)
    Path(name).write_bytes(data)
    assert "damaged or missing" in vidfix(*NONE, name, "out.mp4", code=3).stderr
    assert clips.read("out.mp4").times[-1] > 1.3  # it read on to the end


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts"])
def test_damage_is_counted_and_placed_up_to_the_next_keyframe(vidfix, name):
    options = {"g": "25", "sc_threshold": "0", "bf": "0"}
    data = bytearray(clips.write(name, 100, draw=clips.noise, options=options).read_bytes())
    packets = clips.packets(name, "video")
    start, end = packets[60].pos, packets[63].pos
    data[start:end] = bytes(end - start)
    Path(name).write_bytes(data)
    said = vidfix(*NONE, "--start", 1, name, "out.mp4", code=3).stderr
    assert "up to 15 frames are damaged or missing, from 2.4 s to 3.0 s;" in said


def test_endless_damage_is_told_in_one_sentence_from_bounded_memory():
    damaged = losses.DamagedPeriods()
    for second in range(2 * losses.MAX_PERIODS):
        damaged.open(Fraction(second), second + Fraction(1, 5))
        damaged.close(second + Fraction(1, 2))
    assert len(damaged.periods) == losses.MAX_PERIODS
    said = losses.Findings(periods=damaged.periods).describe(Fraction(10))
    assert said.endswith("from 2.0 s to 2.5 s and in more places up to 33:20")


@pytest.mark.parametrize("name", ["fast.mp4", "fragments.mp4", "in.flv"])
def test_joined_files_of_which_ffmpeg_reads_one(vidfix, name):
    Path(name).write_bytes(recording(name).read_bytes() * 2)
    assert "warning" in vidfix(*NONE, name, "out.mp4", code=3).stderr


def test_a_lost_fragment_header(vidfix):
    first, second, rest = recording("fragments.mp4").read_bytes().split(b"moof", 2)
    Path("in.mp4").write_bytes(first + b"moof" + second[:-4] + bytes(8) + rest)
    assert "cannot be read" in vidfix(*NONE, "in.mp4", "out.mp4", code=3).stderr


def test_damaged_audio_is_reported_though_it_is_copied(vidfix):
    data = bytearray(recording("fast.mp4").read_bytes())
    for packet in clips.packets("fast.mp4", "audio")[20:30]:
        data[packet.pos : packet.pos + packet.size] = bytes(packet.size)
    Path("in.mp4").write_bytes(data)
    assert "10 packets of audio" in vidfix(*NONE, "in.mp4", "out.mp4", code=3).stderr


def test_pages_of_a_tiff_that_are_not_read(vidfix):
    cv2.imwritemulti("in.tif", [clips.image()] * 3)
    assert "first of its 3 pages" in vidfix(*NONE, "in.tif", "out.png", code=3).stderr


@pytest.mark.parametrize("codec", ["libx264", "mpeg2video"])
def test_a_recording_that_begins_between_keyframes(vidfix, codec):
    source = clips.write(
        "in.ts",
        30,
        codec=codec,
        options={"g": "10", "bf": "0", "sc_threshold": "0" if codec == "libx264" else "1000000000"},
    )
    data, packets = source.read_bytes(), clips.packets(source, "video")
    source.write_bytes(data[: packets[0].pos] + data[packets[4].pos :])
    assert "between keyframes" in vidfix(*NONE, source, "out.mp4").stderr
    result = clips.read("out.mp4")
    assert len(result.frames) == 20
    assert clips.difference(result.rgb[0], clips.image(10)) < 4


def test_a_bad_image_in_a_sequence(vidfix):
    for number in range(3):
        cv2.imwrite(f"{number}.png", clips.image())
    Path("1.png").write_bytes(b"not an image")
    assert "first 1.png" in vidfix(*NONE, "%d.png", "out.mp4", code=3).stderr
    assert clips.read("out.mp4").times == pytest.approx([0, 0.08])


def unusable_bytes(name):
    if name == "no-index.mp4":
        data = clips.write(name).read_bytes()
        return data[: data.index(b"moov") - 4]
    if name == "audio.wav":
        return (
            b"RIFF"
            + struct.pack(
                "<I8sIHHIIHH4sI", 836, b"WAVEfmt ", 16, 1, 1, 8000, 8000, 1, 8, b"data", 800
            )
            + bytes(800)
        )
    if name == "huge.png":
        header = b"IHDR" + struct.pack(">IIBBBBB", 13000, 10000, 8, 0, 0, 0, 0)
        chunks = (header, b"IDAT" + zlib.compress(bytes(99)), b"IEND")
        return b"\x89PNG\r\n\x1a\n" + b"".join(
            struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
        )
    if name == "empty.mp4":
        return b""
    if name == "huge.y4m":
        return b"YUV4MPEG2 W13000 H10000 F25:1\nFRAME\n"
    return b"some words\n" * 200


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("empty.mp4", "empty"),
        ("no-index.mp4", "no index"),
        ("audio.wav", "no video"),
        ("words.avi", "not a video"),
        ("words.txt", "no video"),
        ("words.png", "no frame can be decoded"),
        ("huge.png", "limit of 120 megapixels"),
        ("huge.y4m", "limit of 120 megapixels"),
    ],
)
def test_unusable_input_gives_one_line_and_no_output(vidfix, name, cause):
    Path(name).write_bytes(unusable_bytes(name))
    (line,) = vidfix(*NONE, name, "out.mp4", code=1).stderr.splitlines()
    assert name in line and cause in line
    assert not list(Path().glob("out*"))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        (
            "list.m3u8",
            "#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\nhttp://{}/a.ts\n#EXT-X-ENDLIST\n",
        ),
        ("list.ffconcat", "ffconcat version 1.0\nfile 'http://{}/a.ts'\n"),
    ],
)
def test_a_playlist_never_opens_the_network(vidfix, name, text):
    with socket.create_server(("127.0.0.1", 0)) as server:
        Path(name).write_text(text.format(f"127.0.0.1:{server.getsockname()[1]}"))
        vidfix(*NONE, name, "out.mp4", code=1)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
