"""What cameras and phones store beside the video is kept, or reported as lost."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from tests import clips
from tests.clips import box, insert_box

NONE = ("run", "-c", "none")


@pytest.mark.parametrize("turns", range(4))
def test_frames_are_cropped_to_the_clean_aperture(vidfix, turns):
    clips.write("in.mp4", 2, prepare=lambda _, video: video.set_display_rotation(90 * turns))
    aperture = box(b"clap", struct.pack(">8i", 48, 1, 40, 1, -4, 1, 2, 1))
    insert_box("in.mp4", aperture, *b"moov trak mdia minf stbl stsd avc1".split())
    assert "is cropped" in vidfix(*NONE, "in.mp4", "out.mp4").stderr
    expected = np.rot90(clips.image()[6:46, 4:52], turns)
    assert clips.difference(clips.read("out.mp4").rgb[0], expected) < 4


def test_matroskas_crop(vidfix):
    data = bytearray(clips.write("in.mkv", 2).read_bytes())
    at = data.index(b"\xb0\x81\x40")  # the width, first in the track's video element
    data[at - 1] += 11
    data[at:at] = b"\x54\xbb\x81\x08\x54\xdd\x81\x10\xec\x81\0"  # top, right, and padding
    at = data.index(b"\x73\xc5\x88")  # removing the track's UID makes room for them
    Path("in.mkv").write_bytes(data[:at] + data[at + 11 :])
    vidfix(*NONE, "in.mkv", "out.mp4")
    assert clips.difference(clips.read("out.mp4").rgb[0], clips.image()[8:, :48]) < 4


NAMESPACES = """
    xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:dc="http://purl.org/dc/elements/1.1/"
    xmlns:GCamera="http://ns.google.com/photos/1.0/camera/"
    xmlns:Container="http://ns.google.com/photos/1.0/container/"
    xmlns:Item="http://ns.google.com/photos/1.0/container/item/"
    xmlns:hdrgm="http://ns.adobe.com/hdr-gain-map/1.0/"
"""


def item(semantic):
    return f'<rdf:li><Container:Item Item:Semantic="{semantic}" Item:Length="9"/></rdf:li>'


@pytest.mark.parametrize("output", ["out.jpg", "out.png"])
def test_a_motion_photo_keeps_its_clip_or_stops_claiming_one(vidfix, output):
    items = "".join(map(item, ["Primary", "GainMap", "MotionPhoto"]))
    xmp = (
        f'<rdf:Description {NAMESPACES} GCamera:MotionPhoto="1" hdrgm:Version="1.0"'
        ' dc:title="Gate">'
        f"<Container:Directory><rdf:Seq>{items}</rdf:Seq></Container:Directory></rdf:Description>"
    )
    Image.fromarray(clips.image()).save("in.jpg", xmp=xmp.encode())
    clip = clips.write("clip.mp4").read_bytes()
    Path("in.jpg").write_bytes(Path("in.jpg").read_bytes() + clip)
    stderr, data = vidfix(*NONE, "in.jpg", output).stderr, Path(output).read_bytes()
    kept = output == "out.jpg"
    assert data.endswith(clip) == (b"MotionPhoto" in data) == ("clip" not in stderr) == kept
    assert "gain map" in stderr and b"GainMap" not in data and b"hdrgm" not in data
    assert b'dc:title="Gate"' in data and (b"Primary" in data) == kept


def test_tags_that_are_not_utf8_keep_their_bytes(vidfix):
    def tag(output, _):
        output.metadata.update(title="cafX Y", artist="Müller")
        output.streams[1].metadata.update(title="cafX")
        chapter = {"id": 1, "start": 0, "end": 1, "time_base": output.streams[0].time_base}
        output.set_chapters([chapter | {"metadata": {"title": "cafX"}}])

    data = clips.write("in.mkv", audio=["aac"], prepare=tag).read_bytes()
    Path("in.mkv").write_bytes(
        data.replace(b"cafX Y", b"caf\xe9 \x80").replace(b"cafX", b"caf\xe9")
    )
    assert "drops" not in vidfix(*NONE, "in.mkv", "out.mkv").stderr
    with av.open("out.mkv", metadata_encoding="cp1252") as file:
        assert file.metadata["title"] == "café €"
        assert file.streams.audio[0].metadata["title"] == "café"
        assert file.chapters()[0]["metadata"]["title"] == "café"
    assert "Müller".encode() in Path("out.mkv").read_bytes()


@pytest.mark.parametrize(
    ("codec", "source", "output"),
    [("aac", "in.ts", "out.ts"), ("aac", "in.mp4", "out.m3u8"), ("ac3", "in.mkv", "out.ts")],
)
def test_a_transport_stream_takes_audio_as_it_is(vidfix, codec, source, output):
    assert "converted" not in vidfix(*NONE, clips.write(source, audio=[codec]), output).stderr
    pairs = zip(clips.packets(source, "audio"), clips.packets(output, "audio"), strict=True)
    assert all(bytes(after).endswith(bytes(before)) for before, after in pairs)


def test_chroma_subsampling_is_reported(vidfix):
    assert "4:2:0" in vidfix(*NONE, clips.write("in.mp4", pixels="yuv422p"), "out.mp4").stderr
