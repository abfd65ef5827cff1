"""These tests cover --depth 10, and a phone clip's chapters, cover art and captions."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame, rows
from vidfix.colour import Colour
from vidfix.frame import TenBitPlanes
from vidfix.media import depth
from vidfix.media.input_options import InputOptions
from vidfix.media.metadata import sei
from vidfix.media.metadata.mastering import HLG, PQ, Mastering
from vidfix.media.planes import plane_views
from vidfix.media.reading import open_source

SDR, SHAPE = 1, (64, 96)
BLANK = grey_frame(np.zeros((2, 2)))
DISPLAY = "G(8500,39850)B(6550,2300)R(35400,14600)WP(15635,16450)L(10000000,50)"


def write_ten_bit(path, draw, transfer, count=4, codec="ffv1", options=None):
    with av.open(path, "w") as output:
        stream = output.add_stream(codec, 25, options or {}, pix_fmt="yuv420p10le")
        context = stream.codec_context
        context.height, context.width = draw(0)[0].shape
        context.color_trc, context.color_primaries, context.colorspace = transfer, 9, 9
        context.color_range = 1
        for number in range(count):
            av_frame = av.VideoFrame(context.width, context.height, "yuv420p10le")
            for target, plane in zip(plane_views(av_frame), draw(number), strict=True):
                target[:] = plane
            output.mux(stream.encode(av_frame))
        output.mux(stream.encode(None))
    return path


def random_planes(number):
    random = np.random.default_rng(number)
    return random.integers(0, 1024, SHAPE), *random.integers(0, 1024, (2, 32, 48))


def planes_of(path):
    return [[*map(np.int64, plane_views(each))] for each in clips.read(path).frames]


@pytest.mark.parametrize("transfer", [HLG, PQ, SDR])
@pytest.mark.parametrize("output", ["out.mkv", "out.mp4"])
def test_an_untouched_frame_keeps_every_bit_and_its_tags(vidfix, transfer, output):
    write_ten_bit("in.mkv", random_planes, transfer)
    stderr = vidfix("run", "-c", "none", "--depth", 10, "--lossless", "in.mkv", output).stderr
    assert "8" not in stderr.split("frames in")[0]
    for number, planes in enumerate(planes_of(output)):
        assert all(map(np.array_equal, planes, random_planes(number)))
    first = clips.read(output).frames[0]
    assert (first.color_trc, first.color_primaries, first.colorspace) == (transfer, 9, 9)


@pytest.mark.parametrize(
    ("arguments", "codec"),
    [
        (("out.mp4",), "hevc"),
        (("out.mov",), "hevc"),
        (("out.mkv",), "hevc"),
        (("out.ts",), "hevc"),
        (("out.m3u8",), "hevc"),
        (("out.webm",), "av1"),
        (("--codec", "prores", "out.mov"), "prores"),
        (("--lossless", "out.mkv"), "ffv1"),
        (("--depth", 8, "out.mp4"), None),
        (("--codec", "vp9", "out.webm"), None),
        (("out.avi",), None),
    ],
)
def test_hdr_stays_hdr_wherever_it_can(vidfix, arguments, codec):
    stderr = vidfix(
        "run", "-c", "none", write_ten_bit("in.mkv", random_planes, HLG), *arguments
    ).stderr
    result = clips.read(arguments[-1])
    found = result.frames[0].format.components[0].bits, result.frames[0].color_trc
    if codec:
        assert (result.codec, *found) == (codec, 10, HLG)
    else:
        assert found == (8, SDR)
    assert ("converted to 8-bit SDR" in stderr) == (not codec)


def test_ten_bit_sdr_is_reduced_and_the_notice_names_the_option(vidfix):
    stderr = vidfix(
        "run", "-c", "none", write_ten_bit("in.mkv", random_planes, SDR), "out.mp4"
    ).stderr
    assert "reduced to 8 bits; see --depth 10" in stderr


@pytest.mark.parametrize("siting", ["left", "topleft"])
def test_chroma_keeps_its_siting_and_the_header_names_no_processor(vidfix, siting):
    options = {"x265-params": "log-level=none", "chroma_sample_location": siting}
    vidfix(
        "run",
        "-c",
        "none",
        write_ten_bit("in.mp4", random_planes, PQ, 4, "libx265", options),
        "out.ts",
    )
    with open_source("out.ts") as source:
        assert source.info.is_chroma_top_left == (siting == "topleft")
    assert b"cpuid" in Path("in.mp4").read_bytes() and b"cpuid" not in Path("out.ts").read_bytes()


@pytest.mark.parametrize(("peak", "ceiling"), [(1000, 203), (100, 100)])
def test_no_stage_lifts_a_highlight_and_the_light_levels_stay_true(vidfix, peak, ceiling):
    nits = np.geomspace(0.05, peak, SHAPE[1]) * np.ones((SHAPE[0], 1))
    given = np.rint(pq(nits)), np.full((32, 48), 512), np.full((32, 48), 512)
    options = {"x265-params": f"log-level=none:lossless=1:max-cll={peak},20"}
    write_ten_bit("in.mp4", lambda _: given, PQ, 4, "libx265", options)
    vidfix("run", "-s", "tone:method=gamma,gamma=0.4", "--lossless", "in.mp4", "out.mp4")
    result = planes_of("out.mp4")[0][0]
    assert (result <= np.maximum(given[0], pq(ceiling))).all()
    assert (result - given[0])[nits < 5].min() > 40 and (np.diff(result[:, ::4].mean(0)) > 0).all()
    assert Mastering.of(clips.read("out.mp4").frames[0]).light == (peak, ceiling)


@pytest.mark.parametrize("transfer", [HLG, PQ])
def test_only_what_a_stage_changes_is_changed(vidfix, transfer):
    write_ten_bit("in.mkv", random_planes, transfer)
    Path("c.yaml").write_text("stages: [{tone: {method: negative, region: [[0, 0, 48, 64]]}}]")
    vidfix("run", "-c", "c.yaml", "--depth", 10, "--lossless", "in.mkv", "out.mkv")
    for result, given in zip(planes_of("out.mkv")[0], random_planes(0), strict=True):
        left, right = np.hsplit(result != given, 2)
        assert left.mean() > 0.9 and not right.any()


def pq(nits):
    """Return the limited-range 10-bit PQ code for a luminance in nits."""
    power = (np.asarray(nits) / 10_000) ** (2610 / 16384)
    return 64 + 876 * ((0.8359375 + 18.8515625 * power) / (1 + 18.6875 * power)) ** 78.84375


def test_stages_see_hdr_as_it_looks(tmp_path):
    nits = np.geomspace(0.05, 600, SHAPE[1]) * np.ones((SHAPE[0], 1))
    grey = np.full((32, 48), 512)
    path = write_ten_bit(tmp_path / "in.mkv", lambda _: (np.rint(pq(nits)), grey, grey), PQ)
    seen = []
    for bits in 8, 10:
        with open_source(str(path), None, InputOptions(depth=bits)) as source:
            seen.append(np.int64(next(iter(source)).y))
    assert np.abs(seen[0] - seen[1]).max() < 12
    assert np.abs(seen[0] - pq(nits) / 4).max() > 50


@pytest.mark.parametrize("transfer", [HLG, PQ, SDR])
def test_a_sky_whose_contrast_is_raised_has_no_bands(transfer):
    slope = np.uint16(np.linspace(480, 520, 960).round() * np.ones((16, 1)))
    grey = np.full((8, 480), 512, np.uint16)
    before = depth.to_eight_bit(TenBitPlanes(slope, grey, grey, transfer), Colour("bt2020"))
    after = before.with_planes(np.uint8(np.rint(2.5 * (before.y - before.y.mean()) + 140)))
    result = depth.with_changes(before, after).ten_bit.y
    profile = cv2.blur(np.float32(result), (4, 4))[8]
    assert np.ptp(profile) > 2 * np.ptp(slope)
    assert np.abs(np.diff(profile[::4])).max() < 5  # steps of one 8-bit level would give 7 to 10
    assert len(np.unique(result)) > 0.75 * np.ptp(result)  # eight bits would use a quarter


@pytest.mark.parametrize("codec", ["hevc", "h264", "av1"])
def test_mastering_data_is_kept(vidfix, codec):
    options = {"x265-params": f"log-level=none:master-display={DISPLAY}:max-cll=900,300"}
    given = Mastering.of(
        clips.read(write_ten_bit("in.mp4", random_planes, PQ, 4, "libx265", options)).frames[0]
    )
    vidfix("run", "-c", "none", "--depth", 10, "--codec", codec, "in.mp4", "out.mp4")
    kept = Mastering.of(clips.read("out.mp4").frames[0])
    assert kept.light == given.light == (900, 300)
    assert kept.display == pytest.approx(given.display, abs=1e-4) and kept.display[-1] == 1000
    stderr = vidfix("run", "-c", "none", "--depth", 10, "--lossless", "in.mp4", "b.mkv").stderr
    assert "drops: HDR's mastering data" in stderr


@pytest.mark.parametrize("options", [("--size", "48x32"), ("--side-by-side",), ("--rate", 10)])
def test_other_options_keep_the_depth(vidfix, options):
    flat = np.full(SHAPE, 601), np.full((32, 48), 503), np.full((32, 48), 530)
    write_ten_bit("in.mkv", lambda _: flat, HLG)
    vidfix("run", "-c", "none", "--depth", 10, "--lossless", *options, "in.mkv", "out.mkv")
    assert [np.unique(each).tolist() for each in planes_of("out.mkv")[0]] == [[601], [503], [530]]


def test_eight_bits_become_ten_in_hevc(vidfix):
    given = clips.read(clips.write("in.mp4"))
    vidfix("run", "-c", "none", "--depth", 10, "--lossless", "in.mp4", "out.mp4")
    assert clips.read("out.mp4").codec == "hevc"
    assert np.array_equal(
        planes_of("out.mp4")[0][0], 4 * np.int64(next(plane_views(given.frames[0])))
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--depth", 12, "out.mp4"), "choose from 8, 10"),
        (("--depth", 10, "out.y4m"), "Y4M has no tags"),
        (("--depth", 10, "--codec", "mjpeg", "out.mkv"), "mjpeg cannot hold --depth 10"),
        (("--depth", 10, "--codec", "vp9", "out.webm"), "vp9 cannot hold --depth 10"),
    ],
)
def test_what_cannot_hold_ten_bits_is_refused(vidfix, arguments, cause):
    assert cause in vidfix("run", clips.write("in.mp4"), *arguments, code=2).stderr


@pytest.mark.parametrize("count", [1, 2])
def test_fewer_frames_than_the_encoder_holds_back(vidfix, count):
    vidfix("run", "-c", "none", "--depth", 10, clips.write("in.mp4", count), "out.mp4")
    assert clips.read("out.mp4").times == [0, 0.04][:count]


def test_an_image_taken_from_hdr_is_sdr(vidfix):
    write_ten_bit("in.mkv", random_planes, HLG)
    for name, bits in ("a.png", 8), ("b.png", 10):
        vidfix("run", "-c", "none", "--depth", bits, "--frames", 1, "in.mkv", name)
    assert np.array_equal(cv2.imread("a.png"), cv2.imread("b.png"))


def add_chapters(output, _):
    chapters = (
        {"id": n, "start": n, "end": n + 1, "time_base": Fraction(1), "metadata": {"title": f"{n}"}}
        for n in range(3)
    )
    output.set_chapters(list(chapters))


@pytest.mark.parametrize("suffix", [".mp4", ".mkv"])
@pytest.mark.parametrize(
    ("trim", "expected"),
    [
        (("--start", 1), [("1", 0, 1), ("2", 1, 2)]),
        (("--start", 0.6, "--end", 1.8), [("0", 0, 0.4), ("1", 0.4, 1.2)]),
        (("--frames", 30), [("0", 0, 1), ("1", 1, 1.2)]),
    ],
)
def test_chapters_follow_the_trim_range(vidfix, suffix, trim, expected):
    vidfix(
        "run", "-c", "none", *trim, clips.write("in.mkv", 75, prepare=add_chapters), f"out{suffix}"
    )
    with av.open(f"out{suffix}") as file:
        found = [
            (
                each["metadata"]["title"],
                *(float(each[k] * each["time_base"]) for k in ("start", "end")),
            )
            for each in file.chapters()
        ]
    assert found == expected


def covers_of(path):
    with open_source(path) as source:
        return [each.data for each in source.info.covers]


@pytest.mark.parametrize("kind", ["jpeg", "png"])
def test_cover_art_is_kept_or_reported(vidfix, kind):
    data = cv2.imencode(f".{kind}", clips.image())[1].tobytes()

    def attach(output, _):
        output.add_attachment(f"cover.{kind}", f"image/{kind}", data)

    clips.write("a.mkv", prepare=attach, audio=["aac"])
    for source, output in ("a.mkv", "b.mp4"), ("b.mp4", "c.mp4"), ("c.mp4", "d.mkv"):
        assert "cover" not in vidfix("run", "-c", "none", source, output).stderr
        assert covers_of(output) == [data] and len(rows(f"{output[0]}.metrics.csv")) == 10
    assert "the cover art" in vidfix("run", "-c", "none", "a.mkv", "e.ts").stderr


def write_captioned(path, payloads, field="captions"):
    with av.open(path, "w") as output:
        stream = output.add_stream("libx264", 25, {"bf": "2"}, width=64, height=48)
        frames = (av.VideoFrame.from_ndarray(clips.image(n), "rgb24") for n in range(len(payloads)))
        for av_frame in (*frames, None):
            for packet in stream.encode(av_frame):
                messages = sei.messages(replace(BLANK, **{field: payloads[packet.pts]}))
                output.mux(sei.inserted(packet, "h264", messages))
    return path


def captions_of(path):
    return [bytes(each.side_data.get("A53_CC") or b"") for each in clips.read(path).frames]


@pytest.mark.parametrize(("codec", "suffix"), [("h264", ".mp4"), ("h264", ".ts"), ("hevc", ".mkv")])
def test_captions_stay_with_their_frames(vidfix, codec, suffix):
    # The captions contain bytes that look like start codes.
    captions = [bytes([0xFC, 0, 0, 1, 0, n]) * 9 for n in range(21)]
    common = "run", "-s", "tone", "--codec", codec, write_captioned("in.mp4", captions)
    assert "captions" not in vidfix(*common, f"all{suffix}").stderr
    assert captions_of(f"all{suffix}") == captions
    vidfix(*common, "--rate", 5, f"some{suffix}")
    assert b"".join(captions_of(f"some{suffix}")) == b"".join(captions)
    assert "drops: closed captions" in vidfix("run", "-c", "none", "in.mp4", "out.webm").stderr


def test_a_cameras_own_data_stays_with_its_frames(vidfix):
    user_data = [(b"B" * 16 + bytes(30 * n) + b"speed %d" % n,) for n in range(12)]
    write_captioned("in.mp4", user_data, "user_data")
    assert "SEI" not in vidfix("run", "-s", "tone", "in.mp4", "out.mp4").stderr
    with open_source("out.mp4") as source:
        assert [frame.user_data for frame in source] == user_data
    assert "(SEI)" in vidfix("run", "-yc", "none", "in.mp4", "out.webm").stderr


def test_an_image_says_that_it_has_eight_bits(vidfix):
    flags = "-c", "none", "--frames", 1, "--depth", 10
    assert "written in 8 bits" in vidfix("run", *flags, clips.write("in.mp4"), "out.png").stderr
