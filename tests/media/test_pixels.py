"""The image comes out with the same orientation, shape and colours."""

import struct
from fractions import Fraction
from pathlib import Path

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import rows
from vidfix.media import hdr
from vidfix.media.metadata.mastering import HLG, PQ
from vidfix.media.planes import plane_views

NONE = ("run", "-c", "none")


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize("turns", range(4))
@pytest.mark.parametrize("pixels", ["yuv420p", "yuv422p"])
def test_rotation(vidfix, turns, mirrored, pixels):
    def rotate(_, video):
        video.set_display_rotation(90 * turns, hflip=mirrored)

    vidfix(*NONE, clips.write("in.mp4", 2, pixels=pixels, prepare=rotate), "out.y4m")
    upright = np.rot90(clips.image(), turns)
    expected = upright[:, ::-1] if mirrored else upright
    assert clips.difference(clips.read("out.y4m").rgb[0], expected) < 4


@pytest.mark.parametrize("output", ["out.mp4", "out.mkv", "out.y4m"])
@pytest.mark.parametrize(("degrees", "aspect"), [(0, Fraction(4, 3)), (90, Fraction(3, 4))])
def test_pixels_that_are_not_square(vidfix, output, degrees, aspect):
    source = clips.write(
        "in.mp4",
        sample_aspect_ratio=Fraction(4, 3),
        prepare=lambda _, video: video.set_display_rotation(degrees),
    )
    vidfix(*NONE, source, output)
    assert float(clips.read(output).aspect) == pytest.approx(aspect, abs=0.01)


@pytest.mark.parametrize("output", ["out.webm", "out.png"])
def test_pixels_are_made_square_where_their_shape_cannot_be_tagged(vidfix, output):
    vidfix(*NONE, "--frames", 1, clips.write("in.mp4", sample_aspect_ratio=Fraction(3, 2)), output)
    assert clips.read(output).rgb[0].shape == (48, 96, 3)


@pytest.mark.parametrize("colour_range", [1, 2])
@pytest.mark.parametrize("matrix", [1, 6])
def test_colours_and_their_tags(vidfix, matrix, colour_range):
    tags = {"colorspace": matrix, "color_range": colour_range, "color_primaries": 1, "color_trc": 1}
    source = clips.write("in.mp4", options={"qp": "0"}, **tags)
    vidfix(*NONE, source, "out.mp4")
    vidfix(*NONE, "--frames", 1, "--no-metrics", source, "out.png")
    result = clips.read("out.mp4")
    assert {name: getattr(result.frames[0], name) for name in tags} == tags
    for rgb in (result.rgb[0], cv2.imread("out.png")[..., ::-1]):
        assert np.abs(rgb[8, 6] - np.array([200, 40, 40])).max() <= 3


def test_levels_above_white_survive(vidfix):
    data = b"YUV4MPEG2 W16 H16 F25:1 Ip A1:1 C420mpeg2\nFRAME\n" + bytes(range(256)) + b"\x80" * 128
    Path("in.y4m").write_bytes(data)
    vidfix(*NONE, "--lossless", "in.y4m", "out.mp4")
    assert clips.read("out.mp4").frames[0].to_ndarray().tobytes() == data[-384:]


@pytest.mark.parametrize("transfer", [HLG, PQ])
def test_hdr_becomes_tagged_sdr_at_8_bits(vidfix, transfer):
    tags = {"color_trc": transfer, "color_primaries": 9, "colorspace": 9}
    source = clips.write("in.mp4", pixels="yuv420p10le", **tags)
    assert "HDR is converted" in vidfix(*NONE, "--depth", "8", source, "out.mp4").stderr
    frame = clips.read("out.mp4").frames[0]
    assert frame.format.name == "yuv420p"
    assert (frame.color_trc, frame.color_primaries, frame.colorspace) == (1, 1, 1)


@pytest.mark.parametrize(
    ("transfer", "signals"),
    [(HLG, (0, 0.38, 0.75, 0.9, 1)), (PQ, (0, 0.38, 0.58, 0.68, 0.76))],
)
def test_hdr_keeps_grey_card_and_highlights(transfer, signals):
    """The signals are black, BT.2408's 18 % grey card and paper white, a highlight and the peak."""
    rgb = np.repeat(np.uint16(np.multiply(signals, 65535))[None, :, None], 3, axis=2)
    result = hdr.to_sdr(rgb, transfer)[0].astype(int)
    black, card, paper, highlight, peak = result[:, 1]
    assert (black, peak) == (0, 255)
    assert 90 < card < 125 and 205 < paper < highlight < peak
    assert np.ptp(result, axis=1).max() <= 1


def test_ten_bits(vidfix):
    assert "10-bit" in vidfix(*NONE, clips.write("in.mp4", pixels="yuv420p10le"), "out.mp4").stderr
    assert clips.difference(clips.read("out.mp4").rgb[0], clips.image()) < 3


def test_interlaced(vidfix):
    def fields(index, size):
        rgb = clips.image(4 * index, size)
        rgb[1::2] = clips.image(4 * index + 2, size)[1::2]
        return rgb

    source = clips.write(
        "in.ts", draw=fields, size=(128, 96), options={"x264-params": "tff=1", "qp": "4"}
    )
    assert vidfix(*NONE, source, "out.mp4").stderr.count("deinterlaced") == 1
    given, result = clips.read(source), clips.read("out.mp4")
    before, after = (np.abs(np.diff(clip.rgb[5][52:], axis=0)).mean() for clip in (given, result))
    assert after < before / 4
    assert np.diff(result.times) == pytest.approx([0.04] * 9)


@pytest.mark.parametrize(
    ("size", "padded"), [((65, 49), (66, 50)), ((1, 1), (2, 2)), ((3, 1), (4, 2))]
)
def test_odd_sizes(vidfix, size, padded):
    source = clips.write("in.mkv", codec="ffv1", size=size)
    assert "edge is repeated" in vidfix(*NONE, source, "out.mp4").stderr
    assert clips.read("out.mp4").rgb[0].shape[1::-1] == padded
    vidfix(*NONE, "-y", source, "out.y4m")
    exact, given = (clips.read(path).frames[3] for path in ("out.y4m", source))
    assert all(map(np.array_equal, plane_views(exact), plane_views(given)))


@pytest.mark.parametrize(
    ("name", "codec", "pixels"),
    [
        ("in.mkv", "ffv1", "yuv422p"), ("in.mkv", "ffv1", "yuv444p"), ("in.mkv", "ffv1", "yuv411p"),
        ("in.mkv", "ffv1", "gray"), ("in.mkv", "ffv1", "gray16le"), ("in.mkv", "ffv1", "yuva420p"),
        ("in.mkv", "ffv1", "bgra"), ("in.avi", "rawvideo", "yuyv422"), ("in.gif", "gif", "rgb8"),
        ("in.avi", "rawvideo", "nv12"), ("in.avi", "rawvideo", "bgr24"),
        ("in.avi", "mjpeg", "yuvj422p"),
    ],
)  # fmt: skip
def test_pixel_formats(vidfix, name, codec, pixels):
    vidfix(*NONE, clips.write(name, codec=codec, pixels=pixels), "out.mp4")
    result = clips.read("out.mp4")
    assert result.frames[0].format.name in ("yuv420p", "yuvj420p")
    # Pixels are averaged over 4×4 blocks, because 4:2:0 cannot hold a GIF's dither.
    ours, given = (
        np.reshape(clip.rgb, (10, 12, 4, 16, 4, 3)).mean((2, 4))
        for clip in (result, clips.read(name))
    )
    assert np.abs(ours - given).mean() < 3


def test_a_png_comes_back_bit_exact(vidfix):
    cv2.imwrite("in.png", clips.noise(0, (31, 17)))
    assert "changes nothing in a still" in vidfix("run", "-s", "derain", "in.png", "out.png").stderr
    assert np.array_equal(cv2.imread("out.png"), cv2.imread("in.png"))


@pytest.mark.parametrize("channels", [1, 3, 4])
def test_sixteen_bit_stills(vidfix, channels):
    levels = np.dstack([clips.image(), np.full((48, 64), 255, np.uint8)])[..., :channels]
    cv2.imwrite("in.png", levels.astype(np.uint16) * 257)
    vidfix(*NONE, "in.png", "out.png")
    assert clips.difference(cv2.imread("out.png"), levels[..., :3]) < 0.5


@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_rotation(vidfix, orientation):
    jpeg = cv2.imencode(".jpg", clips.image())[1].tobytes()
    exif = b"Exif\0\0MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 0x112, 3, 1, orientation, 0, 0)
    Path("in.jpg").write_bytes(
        jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:]
    )
    vidfix(*NONE, "in.jpg", "out.png")
    assert clips.difference(cv2.imread("out.png"), cv2.imread("in.jpg")) < 2


def test_a_change_of_size_is_fitted_to_the_first(vidfix):
    segments = [
        clips.write(f"{width}.ts", size=(width, height))
        for width, height in ((64, 48), (128, 96), (48, 48))
    ]
    Path("in.ts").write_bytes(b"".join(segment.read_bytes() for segment in segments))
    assert "fitted to the first" in vidfix("run", "-s", "derain", "in.ts", "out.mp4").stderr
    result = clips.read("out.mp4").rgb
    assert np.shape(result) == (30, 48, 64, 3)
    assert clips.difference(result[15][:20], clips.image()[:20]) < 5
    assert result[25][:, :6].max() < 12  # the image is pillarboxed, not stretched


@pytest.mark.parametrize("source", ["in", "in/f%d.png", "in/*.png"])
def test_sequences_in_natural_order(vidfix, source):
    Path("in").mkdir()
    for number in (1, 2, 10):
        cv2.imwrite(f"in/f{number}.png", clips.noise(number))
    vidfix(*NONE, "--fps", 2, source, "out-%03d.png")
    for written, number in enumerate((1, 2, 10), 1):
        assert np.array_equal(cv2.imread(f"out-{written:03}.png"), clips.noise(number))
    assert [row["time"] for row in rows("out.metrics.csv")] == ["0.0", "0.5", "1.0"]


def test_side_by_side(vidfix):
    source = clips.write("in.mkv", codec="ffv1", size=(63, 48))
    vidfix("run", "-s", "edges", "--side-by-side", source, "out.y4m")
    both = clips.read("out.y4m").rgb[0]
    assert both.shape == (48, 127, 3)
    assert clips.difference(both[:, :60], clips.read(source).rgb[0][:, :60]) < 3
    assert np.median(both[:, 64:]) == 0
