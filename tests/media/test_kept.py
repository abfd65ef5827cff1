"""Every video track, a camera's own boxes, 360° tags and transparency reach the output."""

import struct
from fractions import Fraction
from pathlib import Path

import av
import cv2
import numpy as np
import pytest

from tests import clips
from tests.clips import box, insert_box
from tests.helpers import psnr, rows
from vidfix.media.metadata import geometry
from vidfix.media.metadata.boxes import SAMPLE_DESCRIPTIONS, Reader
from vidfix.media.reading import excerpts, open_source

NONE = ("run", "-c", "none")
NEGATIVE = ("run", "-s", "tone:method=negative")
SAMPLE_ENTRY = b"moov trak mdia minf stbl stsd avc1".split()


def with_rear_camera(output, _, count=10, start=0):
    rear = output.add_stream("libx264", clips.RATE, width=32, height=24)
    packets = []
    for index in range(count):
        frame = av.VideoFrame.from_ndarray(np.full((24, 32, 3), 40 + index, np.uint8), "rgb24")
        frame.pts, frame.time_base = start + index, Fraction(1, clips.RATE)
        packets += rear.encode(frame)
    return packets + rear.encode()


def track(path, number):
    with av.open(path) as file:
        return list(file.decode(video=number))


@pytest.mark.parametrize("suffix", [".mp4", ".mov", ".mkv", ".webm", ".ts", ".avi"])
def test_every_video_track_is_cleaned(vidfix, suffix):
    clips.write("in.mp4", audio=["aac"], prepare=with_rear_camera)
    assert "warning" not in vidfix(*NEGATIVE, "in.mp4", f"out{suffix}").stderr
    front, rear = track(f"out{suffix}", 0), track(f"out{suffix}", 1)
    assert [(len(each), each[0].width) for each in (front, rear)] == [(10, 64), (10, 32)]
    levels = [frame.to_ndarray(format="rgb24").mean() for frame in rear]
    assert levels == pytest.approx(215 - np.arange(10), abs=4)


def test_tracks_keep_their_offset_through_trimming_and_in_segments(vidfix):
    clips.write("in.mkv", 50, prepare=lambda *each: with_rear_camera(*each, count=45, start=15))
    vidfix(*NONE, "--start", 0.4, "in.mkv", "cut.mkv")
    assert [frame.time for frame in track("cut.mkv", 1)] == pytest.approx(np.arange(5, 50) / 25)
    vidfix(*NONE, "--segment", 1, "in.mkv", "%03d.mp4")
    assert [len(track(name, 1)) for name in ("001.mp4", "002.mp4")] == [10, 35]


@pytest.mark.parametrize(
    "arguments", [("--chunk", 1, "out.mp4"), ("--track", 2, "out.mp4"), ("out.y4m",)]
)
def test_one_track_is_taken_only_where_it_must_be(vidfix, arguments):
    stderr = vidfix(*NONE, clips.write("in.mp4", prepare=with_rear_camera), *arguments).stderr
    with av.open(arguments[-1]) as file:
        widths = [each.width for each in file.streams.video]
    assert widths == {"--chunk": [64, 32], "--track": [32], "out.y4m": [64]}[arguments[0]]
    assert ("only the first is used" in stderr) == (arguments[0] == "out.y4m")


def find_boxes(path, *kinds):
    with Path(path).open("rb") as file:
        reader = Reader(file)
        return [reader.whole(each) for each in reader.find(*kinds)]


@pytest.mark.parametrize(
    ("added", "parents", "label"),
    [
        (box(b"free", b"GPS 51.5N"), [], "GPS positions"),
        (box(b"GPMF", b"DEVC"), [b"moov", b"udta"], "own data (GPMF)"),
        (box(b"gsen", b"g-force"), [b"moov"], "own data (gsen)"),
        (box(b"uuid", bytes(16) + b"a maker's own"), [], "own data (uuid)"),
        (b"\0\0\0\2 a maker's own trailer", [], "after the video's end"),
    ],
)
def test_a_cameras_own_boxes_are_kept_or_reported(vidfix, added, parents, label):
    insert_box(clips.write("in.mp4", 2), added, *parents)
    for output in "out.mp4", "out.mov":
        assert "drops" not in vidfix(*NONE, "-y", "in.mp4", output).stderr
        is_trailer = Path(output).read_bytes().endswith(added)
        assert added in find_boxes(output, *parents, added[4:8]) or is_trailer
        assert clips.difference(clips.read(output).rgb[1], clips.image(1)) < 4
        assert not find_boxes(output, b"moov", b"trak", b"udta", b"name")
    assert label in vidfix(*NONE, "-y", "in.mp4", "out.mkv").stderr


def test_empty_padding_and_a_signature_are_not_carried(vidfix):
    signature = box(b"uuid", bytes.fromhex("d8fec3d61b0e483c92975828877ec481") + b"signed")
    insert_box(clips.write("in.mp4", 2), box(b"free", bytes(99)) + signature)
    assert "drops" not in vidfix(*NONE, "in.mp4", "out.mp4").stderr
    assert b"signed" not in Path("out.mp4").read_bytes()


@pytest.mark.parametrize(
    ("arguments", "output", "seconds"),
    [
        ((), "out.mp4", [0, 1, 2, 3]),
        (("--chunk", 1), "out.mp4", [0, 1, 2, 3]),
        (("--start", 1, "--end", 3), "out.mp4", [1, 2]),
        (("--segment", 2), "%03d.mp4", [2, 3]),
    ],
)
def test_the_gps_index_lists_the_records_in_the_outputs_range(vidfix, arguments, output, seconds):
    data = clips.write("in.mp4", 100, options={"g": "25"}).read_bytes()
    records = [box(b"free", b"GPS second %d" % second) for second in range(4)]
    entries = [
        struct.pack(">II", len(data) + 200 + n * len(r), len(r)) for n, r in enumerate(records)
    ]
    listing = box(b"gps ", struct.pack(">II", 257, 4) + b"".join(entries))
    insert_box("in.mp4", listing, b"moov")
    insert_box("in.mp4", box(b"free", bytes(192 - len(listing))) + b"".join(records))
    vidfix(*NONE, *arguments, "in.mp4", output)
    path = Path(output.replace("%03d", "002"))
    (listed,), data = find_boxes(path, b"moov", b"gps "), path.read_bytes()
    kept = [data[at : at + size] for at, size in struct.iter_unpack(">II", listed[16:])]
    assert kept == [records[second] for second in seconds]
    assert data.count(b"GPS second") == len(seconds)


def test_gps_positions_after_an_avi_are_kept_or_reported(vidfix):
    positions = b"gps0\x04\0\0\0here"
    Path("in.avi").write_bytes(clips.write("in.avi", 2).read_bytes() + positions)
    assert "GPS positions" in vidfix(*NONE, "in.avi", "out.mp4").stderr
    assert "drops" not in vidfix(*NONE, "-y", "in.avi", "out.avi").stderr
    assert Path("out.avi").read_bytes().endswith(positions)


@pytest.mark.parametrize("output", ["out.mp4", "out.mov"])
@pytest.mark.parametrize("kind", [b"mebx", b"camm", b"gpmd"])
def test_a_data_track_of_any_kind_keeps_its_samples_and_description(vidfix, kind, output):
    def add_data(container, _):
        stream, packets = container.add_data_stream("bin_data"), []
        stream.time_base = Fraction(1, 10)
        for tenth in range(4):
            packets.append(packet := av.Packet(b"sample %d" % tenth))
            packet.stream, packet.time_base, packet.duration = stream, stream.time_base, 1
            packet.pts = packet.dts = tenth
        return packets

    path = clips.write("in.mp4", audio=["aac"], prepare=add_data)
    path.write_bytes(path.read_bytes().replace(b"gpmd", kind))
    assert "drop" not in vidfix(*NONE, path, output).stderr
    samples = [(float(p.pts * p.time_base), bytes(p)) for p in clips.packets(output, "data")]
    assert samples == [(tenth / 10, b"sample %d" % tenth) for tenth in range(4)]
    for kinds in SAMPLE_DESCRIPTIONS, (b"mdia", b"hdlr"):
        assert (
            find_boxes(output, b"moov", b"trak", *kinds)[2]
            == find_boxes(path, b"moov", b"trak", *kinds)[2]
        )


def spatial_tags(path):
    frame = clips.read(path).frames[0]
    return geometry.projection(frame), geometry.stereo_mode(frame)


def test_360_and_stereo_tags_go_from_container_to_container(vidfix):
    pose = 90 << 16, -10 << 16, 0
    proj = box(b"prhd", struct.pack(">4i", 0, *pose)) + box(b"equi", bytes(20))
    sphere = box(b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", proj))
    clips.write("a.mp4", prepare=lambda _, video: video.metadata.update(title="Front"))
    insert_box("a.mp4", box(b"st3d", b"\0\0\0\0\1") + sphere, *SAMPLE_ENTRY)
    given = geometry.Projection(b"equi", bytes(20), pose), "top_bottom"
    assert spatial_tags("a.mp4") == given
    for source, output in ("a.mp4", "b.mkv"), ("b.mkv", "c.webm"), ("c.webm", "d.mov"):
        stderr = vidfix(*NONE, source, output).stderr
        assert spatial_tags(output) == given and "360" not in stderr and "stereo" not in stderr
        assert len(clips.read(output).frames) == 10
    assert "the 360° projection, the stereo layout" in vidfix(*NONE, "a.mp4", "e.ts").stderr
    vidfix(*NONE, "--side-by-side", "a.mp4", "f.mp4")
    assert spatial_tags("f.mp4") == (None, None)


def test_a_mesh_projection_is_kept(vidfix):
    mesh = box(b"mshp", b"\0\0\0\0any mesh")
    sphere = box(b"sv3d", box(b"svhd", bytes(5)) + box(b"proj", box(b"prhd", bytes(16)) + mesh))
    insert_box(clips.write("in.mp4"), sphere, *SAMPLE_ENTRY)
    vidfix(*NONE, "in.mp4", "out.mp4")
    assert mesh in Path("out.mp4").read_bytes()


def ramp(index=0):
    return np.uint8(np.roll(np.arange(64) * 4, index) * np.ones((48, 1)))


def write_transparent(path):
    """Write a clip whose first frame is opaque."""
    with av.open(path, "w") as output:
        stream = output.add_stream("ffv1", 25, width=64, height=48, pix_fmt="bgra")
        for index in range(5):
            rgba = np.dstack([clips.image(index), ramp(index) if index else ramp() | 255])
            output.mux(stream.encode(av.VideoFrame.from_ndarray(rgba, "rgba")))
        output.mux(stream.encode())
    return path


def alphas(path):
    with open_source(str(path)) as source:
        return [255 if frame.alpha is None else frame.alpha.astype(int) for frame in source]


@pytest.mark.parametrize("suffix", [".png", ".webp", ".tif", ".bmp"])
def test_an_image_keeps_its_alpha(vidfix, suffix):
    cv2.imwrite("in.png", np.dstack([clips.image(), ramp()]))
    assert "transparency" not in vidfix(*NEGATIVE, "in.png", f"out{suffix}").stderr
    assert np.array_equal(cv2.imread(f"out{suffix}", cv2.IMREAD_UNCHANGED)[..., 3], ramp())
    assert "drops: transparency" in vidfix(*NEGATIVE, "-y", "in.png", "out.jpg").stderr


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (("out.mkv",), 3),
        (("out.webm",), 3),
        (("out.mov",), 1),
        (("out.avi",), 0),
        (("--lossless", "out.mkv"), 0),
        (("--depth", 10, "out.mkv"), 1),
        (("%02d.png",), 0),
    ],
)
def test_a_video_keeps_its_alpha(vidfix, arguments, error):
    assert "transparency" not in vidfix(*NEGATIVE, write_transparent("in.mkv"), *arguments).stderr
    first, *others = alphas(arguments[-1])
    assert np.mean(255 - first) <= error and len(others) == 4
    assert all(np.abs(each - ramp(n)).mean() <= error for n, each in enumerate(others, 1))


def test_mp4_has_no_place_for_alpha(vidfix):
    assert "transparency" in vidfix(*NONE, write_transparent("in.mkv"), "out.mp4").stderr


@pytest.mark.parametrize("name", ["in.mp4", "in.mkv", "in.ts", "in.h264"])
@pytest.mark.parametrize(
    ("dark", "far"), [(range(50), 1 << 30), (range(170), 0), (range(40, 200), 0)]
)
def test_dark_stretches_do_not_cost_the_rest_its_quality(vidfix, monkeypatch, name, dark, far):
    def scene(index, size):
        texture = np.roll(cv2.GaussianBlur(clips.noise(0, size), (0, 0), 1), index, 1)
        return np.full_like(texture, 6) if index in dark else texture

    monkeypatch.setattr(excerpts, "SEEK_DISTANCE", far)
    clips.write(name, 200, size=(160, 120), draw=scene, options={"crf": "24", "g": "20"})
    vidfix(*NONE, name, "out.mp4")
    given, result = (
        [each for n, each in enumerate(clips.read(path).rgb) if n not in dark]
        for path in (name, "out.mp4")
    )
    assert psnr(result, np.array(given)) > 33


@pytest.mark.parametrize("period", [2, 10, 60])
def test_a_time_lapse_in_a_transport_stream_keeps_its_rate(vidfix, period):
    data = clips.write("one.ts", times=[1000 * period * n for n in range(12)]).read_bytes()
    Path("two.ts").write_bytes(2 * data)
    vidfix(*NONE, "two.ts", "out.y4m")
    assert f" F1:{period} ".encode() in Path("out.y4m").read_bytes()[:60]
    assert len(rows("out.metrics.csv")) == 24
