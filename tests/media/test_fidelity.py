"""Every frame, channel and level of an awkward file reaches the output, at a sensible file size."""

from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from PIL import Image

from tests import clips
from tests.helpers import SAMPLES, psnr
from vidfix.media.reading.levels import UsedRange


def run(vidfix, *arguments, code=0):
    return vidfix("run", "-c", "none", *arguments, code=code).stderr


def with_tones(layout, codec="pcm_s16le", first=0):
    """Return a `prepare` hook that gives each channel its own tone, low enough for the LFE."""

    def add(output, _):
        track = output.add_stream(codec, 48000, layout=layout)
        time = np.arange(48000)[:, None] / 48000
        tones = 6000 * np.sin(2 * np.pi * (30 + 10 * np.arange(track.channels)) * time)
        block = av.AudioFrame.from_ndarray(np.int16(tones).reshape(1, -1), "s16", layout)
        block.rate, block.pts, block.time_base = 48000, first, Fraction(1, 48000)
        return track.encode(block) + track.encode()

    return add


def tones(path):
    """Return each audible channel's name, keyed by its tone in Hz."""
    with av.open(path) as file:
        blocks = list(file.decode(audio=0))
    spectra = np.abs(np.fft.rfft(np.hstack([b.to_ndarray() for b in blocks]), 48000))
    heard = zip(spectra, blocks[0].layout.channels, strict=True)
    return {int(each.argmax()): channel.name for each, channel in heard if each.max() > 1000}


@pytest.mark.parametrize("output", ["out.mp4", "out.webm"])
@pytest.mark.parametrize(
    ("layout", "positions"),
    [
        ("2.1", ["FL", "FR", "LFE"]),
        ("3.1", ["FL", "FR", "FC", "LFE"]),
        ("5.0", ["FL", "FR", "FC", "BL", "BR"]),
        ("6.1", ["FL", "FR", "FC", "LFE", "BR", "SL", "SR"]),  # rear centre goes to both rears
        ("5.1(side)", ["FL", "FR", "FC", "LFE", "BL", "BR"]),
    ],
)
def test_every_channel_survives_in_its_place(vidfix, layout, positions, output):
    clips.write("in.mov", 25, prepare=with_tones(layout))
    run(vidfix, "in.mov", output)
    assert tones(output) == {30 + 10 * number: name for number, name in enumerate(positions)}


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.ts", "out.webm"])
def test_audio_that_an_edit_list_hides_stays_hidden(vidfix, output):
    clips.write("in.mp4", 15, prepare=with_tones("mono", "aac", first=-19200))
    run(vidfix, "in.mp4", output)
    assert clips.audio(output).start > clips.read(output).times[0] - 0.03
    assert clips.read(output).duration < 0.7


def write_joined(*segments):
    files = (clips.write("segment.ts", 25, **each).read_bytes() for each in segments)
    Path("in.ts").write_bytes(b"".join(files))


@pytest.mark.parametrize("second", ["mp2", "ac3"])
def test_audio_that_changes_its_codec_goes_on(vidfix, second):
    write_joined({"audio": ["aac"]}, {"audio": [second]})
    run(vidfix, "in.ts", "out.mp4")
    with av.open("out.mp4") as file:
        late = [np.abs(b.to_ndarray()).max() for b in file.decode(audio=0) if 1.4 < b.time < 1.9]
    assert len(late) > 20 and min(late) > 0.1


def test_a_segment_with_other_pids_is_followed(vidfix):
    write_joined({"audio": ["aac"]}, {"audio": ["aac"], "muxing": {"mpegts_start_pid": "512"}})
    run(vidfix, "in.ts", "out.mp4")
    assert len(clips.read("out.mp4").frames) == 50 and clips.audio("out.mp4").end > 1.9


def test_a_segment_that_cannot_be_followed_is_reported(vidfix):
    other = {"mpegts_start_pid": "512", "mpegts_pmt_start_pid": "300", "mpegts_service_id": "7"}
    write_joined({}, {"muxing": other})
    assert "joined" in run(vidfix, "in.ts", "out.mp4", code=3)


@pytest.mark.parametrize("codec", ["hevc", "h264"])
def test_a_hole_in_a_raw_stream_is_reported(vidfix, codec):
    options = {"g": "10", "x265-params": "log-level=none", "preset": "ultrafast"}
    path = clips.write(f"in.{codec}", 30, codec=codec, draw=clips.noise, options=options)
    data = bytearray(path.read_bytes())
    middle, count = len(data) // 2, len(data) // 10
    data[middle : middle + count] = bytes(count)
    path.write_bytes(data)
    assert "all that could be read" in run(vidfix, path, "out.mp4", code=3)


@pytest.mark.parametrize("suffix", ["mp4", "mkv", "avi", "ts", "h264", "y4m", "flv"])
def test_zero_padding_is_no_damage(vidfix, suffix):
    path = clips.write(f"in.{suffix}", codec="rawvideo" if suffix == "y4m" else "libx264")
    path.write_bytes(path.read_bytes() + bytes(50_000))
    run(vidfix, path, "out.mp4")
    assert len(clips.read("out.mp4").frames) == 10


@pytest.mark.parametrize(
    ("name", "marker", "offset"), [("in.mp4", b"mdat", -4), ("in.avi", b"RIFF", 4)]
)
def test_an_overstated_length_is_no_damage(vidfix, name, marker, offset):
    data = bytearray(
        clips.write(name, audio=["mp3"], muxing={"movflags": "faststart"}).read_bytes()
    )
    data[data.index(marker) + offset + (1 if offset > 0 else 2)] += 1
    Path(name).write_bytes(data)
    run(vidfix, name, "out.mp4")
    assert len(clips.read("out.mp4").frames) == 10


def test_jpegs_in_a_row_are_video_unless_they_are_one_photo(vidfix):
    clips.write("in.jpg", 5, codec="mjpeg", pixels="yuvj420p", muxer="mjpeg")
    run(vidfix, "in.jpg", "out.mp4")
    assert len(clips.read("out.mp4").frames) == 5
    first, preview = (Image.fromarray(clips.image(index)) for index in range(2))
    first.save("photo.jpg", "MPO", save_all=True, append_images=[preview])
    run(vidfix, "photo.jpg", "photo.png")


@pytest.mark.parametrize("source", ["in.mp4", "in.y4m"])
def test_a_high_rate_is_kept(vidfix, source):
    with av.open(source, "w") as file:
        stream = file.add_stream(
            "libx264" if source == "in.mp4" else "rawvideo", 960, width=64, height=48
        )
        for index in range(40):
            file.mux(stream.encode(av.VideoFrame.from_ndarray(clips.image(index))))
        file.mux(stream.encode())
    run(vidfix, source, "out.y4m")
    assert b" F960:1 " in Path("out.y4m").read_bytes()[:60]


def test_a_track_is_chosen_by_its_number(vidfix):
    def rear(output, _):
        stream = output.add_stream("mpeg4", 25, width=32, height=16)
        av_frame = av.VideoFrame.from_ndarray(clips.image(0, (32, 16)))
        return stream.encode(av_frame) + stream.encode()

    clips.write("in.mkv", prepare=rear)
    assert "warning" not in run(vidfix, "--track", 1, "in.mkv", "front.mp4")
    assert not clips.read("front.mp4").tracks
    assert "warning" not in run(vidfix, "--track", 2, "in.mkv", "rear.mp4")
    assert clips.read("rear.mp4").rgb[0].shape == (16, 32, 3)
    assert "2 in all" in run(vidfix, "--track", 3, "in.mkv", "none.mp4", code=1)


def test_a_batch_takes_what_can_be_read_and_reports_the_rest(vidfix):
    Path("in").mkdir()
    clips.write("in/clip.rec", muxer="mpegts")
    Image.fromarray(clips.image()).save("in/photo.avif")
    Path("in/notes.txt").write_text("a fox at four\n" * 50)
    assert "notes.txt" in vidfix("batch", "-c", "none", "-j", 1, "in", "out").stderr
    assert len(clips.read("out/clip.mp4").frames) == 10 and Path("out/photo.jpg").exists()


def test_thermal_counts_are_scaled_by_their_own_range(vidfix):
    cv2.imwrite("in.png", np.tile(np.arange(7800, 8120, dtype=np.uint16), (8, 1)))
    assert "range that it uses" in run(vidfix, "in.png", "out.png")
    assert len(np.unique(cv2.imread("out.png"))) > 220


def test_the_thermal_range_is_steady_and_makes_room_for_something_warm():
    random, ramp = np.random.default_rng(0), np.tile(np.arange(7800, 8120), (240, 1))
    frames = [np.uint16(ramp + random.normal(0, 4, ramp.shape)) for _ in range(40)]
    for frame in frames[25:]:
        frame[100:120, 100:110] += 900
    used = UsedRange(frames[0], 16)
    results = [used.scaled(frame, 1 / 30) for frame in frames]
    assert np.ptp([each.mean() for each in results[:25]]) < 1
    assert 200 < results[-1][100:120, 100:110].mean() < 254


@pytest.mark.parametrize("arguments", [["out.png"], ["--size", "90p", "out.mp4"]])
def test_untagged_hd_is_bt709(vidfix, arguments):
    planes = (
        bytes([level]) * (1280 * 720 // divisor) for level, divisor in ((124, 1), (68, 4), (58, 4))
    )
    Path("in.y4m").write_bytes(b"YUV4MPEG2 W1280 H720 F25:1 C420\nFRAME\n" + b"".join(planes))
    run(vidfix, "--frames", 1, "in.y4m", *arguments)
    assert clips.read(arguments[-1]).rgb[0][0, 0] == pytest.approx([0, 176, 0], abs=4)


def test_a_low_bit_rate_clip_does_not_grow_much_unless_a_quality_is_given(vidfix):
    run(vidfix, "--size", "270p", "--crf", 36, SAMPLES / "snow.mp4", "in.mp4")
    run(vidfix, "in.mp4", "fitted.mp4")
    run(vidfix, "--crf", 18, "in.mp4", "fine.mp4")
    given, fitted, fine = (Path(f"{name}.mp4").stat().st_size for name in ("in", "fitted", "fine"))
    assert given < fitted < 2 * given < fine
    assert psnr(clips.read("fitted.mp4").rgb, np.array(clips.read("in.mp4").rgb)) > 33
