"""Metadata is kept where the output can hold it, and reported where it cannot."""

import os
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import ExifTags, Image, ImageCms

from tests import clips

DATE = "2021-03-04T12:00:00.000000Z"
XMP = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:tiff="http://ns.adobe.com/tiff/1.0/"'
    b' ProjectionType="equirectangular" tiff:Orientation="6"/>'
)


@pytest.mark.parametrize("output", ["out.mp4", "out.avi", "out.y4m"])
def test_the_file_keeps_its_modification_time(vidfix, output):
    os.utime(clips.write("in.avi", 2, codec="mpeg4"), (1.6e9, 1.6e9))
    vidfix("run", "-c", "none", "in.avi", output)
    assert Path(output).stat().st_mtime == 1.6e9


def write_tagged(**tags):
    return clips.write("in.mkv", prepare=lambda output, _: output.metadata.update(tags))


@pytest.mark.parametrize(
    ("output", "lost"),
    [
        ("out.mkv", None),
        ("out.mp4", None),
        ("out.avi", "model"),
        ("out.ts", "creation_time, model"),
    ],
)
def test_a_tag_is_kept_or_reported(vidfix, output, lost):
    write_tagged(creation_time=DATE, model="Trail 3")
    stderr = vidfix("run", "-c", "none", "in.mkv", output).stderr
    kept = clips.read(output).tags.values()
    if lost:
        reported = stderr.partition("drops: ")[2].splitlines()[0]
        assert set(reported.split(", ")) == set(lost.split(", "))
    else:
        assert "drops" not in stderr and "Trail 3" in kept
    assert (DATE in kept) == (output != "out.ts")


def write_with_telemetry(tag):
    def subtitles(output, _):
        stream = output.add_stream("mov_text", time_base=Fraction(1, 25))
        stream.codec_context.subtitle_header = b"[Script Info]\n"
        packet = av.Packet(b"\0\x08position")
        packet.stream, packet.time_base = stream, Fraction(1, 25)
        packet.pts, packet.dts, packet.duration = 0, 0, 10
        return [packet]

    path = clips.write("in.mp4", prepare=subtitles)
    path.write_bytes(path.read_bytes().replace(b"tx3g", tag).replace(b"sbtl", b"meta"))


@pytest.mark.parametrize(
    ("tag", "output", "kept"),
    [
        (b"gpmd", "out.mp4", 1),
        (b"gpmd", "out.mov", 1),
        (b"gpmd", "out.mkv", 0),
        (b"camm", "out.mp4", 1),
    ],
)
def test_a_data_track_is_copied_or_reported(vidfix, tag, output, kept):
    write_with_telemetry(tag)
    stderr = vidfix("run", "-c", "none", "in.mp4", output).stderr
    assert ("data in" in stderr) != kept
    if kept:
        assert bytes(clips.packets(output, "data")[0]) == b"\0\x08position"


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4"])
def test_an_attachment_is_copied_or_reported(vidfix, output):
    def attach(file, _):
        file.add_attachment("a.gpx", "text/xml", b"<gpx>")

    clips.write("in.mkv", prepare=attach)
    stderr = vidfix("run", "-c", "none", "in.mkv", output).stderr
    is_kept = output == "out.mkv"
    assert (b"<gpx>" in Path(output).read_bytes()) == is_kept
    assert ("attachment" in stderr) != is_kept


def write_photo(name):
    exif = Image.Exif()
    exif.update({ExifTags.Base.Model: "Trail 3", ExifTags.Base.Orientation: 6})
    exif[ExifTags.IFD.GPSInfo] = {ExifTags.GPS.GPSLatitudeRef: "N"}
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(clips.image()).save(name, exif=exif, icc_profile=profile, xmp=XMP)
    return profile


@pytest.mark.parametrize("source", ["in.jpg", "in.avif"])
@pytest.mark.parametrize("output", ["out.jpg", "out.png", "out.webp", "out.tif"])
def test_a_photo_keeps_camera_location_and_colour_and_is_rotated_once(vidfix, source, output):
    profile = write_photo(source)
    assert "drops" not in vidfix("run", "-c", "none", source, output).stderr
    with Image.open(output) as result:
        exif = result.getexif()
        assert exif[ExifTags.Base.Model] == "Trail 3"
        assert exif.get(ExifTags.Base.Orientation, 1) == 1
        assert exif.get_ifd(ExifTags.IFD.GPSInfo)[ExifTags.GPS.GPSLatitudeRef] == "N"
        assert result.info["icc_profile"] == profile and b"equirect" in result.info["xmp"]
        assert clips.difference(result, np.rot90(clips.image(), -1)) < 8


@pytest.mark.parametrize("output", ["out.bmp", "out.mp4"])
def test_a_photos_tags_are_reported_where_they_cannot_go(vidfix, output):
    write_photo("in.jpg")
    assert "drops: EXIF" in vidfix("run", "-c", "none", "in.jpg", output).stderr
