"""What FFmpeg does not read of a photo: its tiles, and what it says of camera, place and colour."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from vidfix.errors import VidfixError
from vidfix.frame import Frame, check_size
from vidfix.media.source import InputOptions, PhotoTags, Source, Span, VideoInfo

log = logging.getLogger(__name__)

_TILED_BRANDS = (b"heic", b"heix", b"mif1", b"avif")
# EXIF that describes the old file's layout. In a TIFF file, the picture's own tags are among it.
_LAYOUT_TAGS = {*range(254, 270), *range(277, 282), *range(317, 341)}
_LAYOUT_TAGS |= {273, 274, 284, 347, 530, 700, 34675}
_CLIP_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp(?:mp4[12]|iso[m2-9]|qt  |avc1)")
# An entry, in the directory of what follows a photo, for something that is not carried over.
_OTHER_ITEM = re.compile(
    rb"(?s)<rdf:li\b(?:(?!</rdf:li>).)*?Item:Semantic(?:=.|>)(?!Primary|MotionPhoto).*?</rdf:li>"
)


class TiledPhoto(Source):
    """HEIC or AVIF. Phones store a grid of tiles, which FFmpeg gives as so many videos."""

    replayable = True

    def __init__(self, path: Path, span: Span, input_options: InputOptions) -> None:
        from PIL import ImageOps

        self.name, self.span, self.files = str(path), span, (path,)
        try:
            with _opened(path) as photo:
                check_size(photo.width, photo.height, self.name)
                self._pictures = getattr(photo, "n_frames", 1)
                upright = ImageOps.exif_transpose(photo)
                frame = Frame.from_bgr(np.asarray(upright.convert("RGB"))[..., ::-1])
                if photo.has_transparency_data:
                    frame = replace(
                        frame, alpha=np.asarray(upright.convert("RGBA").getchannel("A"))
                    )
        except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
            raise VidfixError(f"{path}: the picture cannot be decoded: {error}") from error
        self._frame = (
            frame.resized(input_options.size.shape_for(frame.y.shape))
            if input_options.size
            else frame
        )
        self.info = VideoInfo(
            shape=frame.y.shape,
            frames_hint=1,
            still=True,
            rgb=True,
            has_alpha=frame.alpha is not None,
            photo_tags=tags(path),
            unwritable=tuple(other_pictures(path)),
        )

    def __iter__(self) -> Iterator[Frame]:
        yield self._frame

    def damage(self) -> str | None:
        count = self._pictures
        return f"only the first of its {count} pictures can be read" if count > 1 else None

    def close(self) -> None:
        """It was read in one go."""


def is_tiled_kind(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(12)
        return start[4:8] == b"ftyp" and start[8:] in _TILED_BRANDS
    return False


def tags(path: Path) -> PhotoTags:
    """For the upright RGB picture that is made of it. Nothing, if Pillow cannot read the file."""
    with contextlib.suppress(Exception), _opened(path) as photo:  # its parsers raise many kinds
        exif, profile = photo.getexif(), photo.info.get("icc_profile") or b""
        for tag in _LAYOUT_TAGS & exif.keys():
            del exif[tag]
        xmp = re.sub(rb'(tiff:Orientation(?:="|>))\d', rb"\g<1>1", photo.info.get("xmp") or b"")
        is_rgb = profile[16:20] == b"RGB "
        if profile and not is_rgb:
            log.info("%s: its colour profile is not for RGB, and is dropped", path)
        xmp = without_properties(_OTHER_ITEM.sub(b"", xmp), rb"hdrgm:\w+")
        return PhotoTags(exif.tobytes() if exif else b"", profile * is_rgb, xmp, _motion_clip(path))
    return PhotoTags()


def other_pictures(path: Path) -> list[str]:
    """Names for the pictures that go with a photo, and would not fit it once it is changed."""
    with contextlib.suppress(Exception), _opened(path) as photo:
        info = photo.info
        has_gain_map = b"hdrgm:" in (info.get("xmp") or b"") or "gainmap" in str(info.get("aux"))
        names = ["the HDR gain map"] * has_gain_map + ["the depth map"] * bool(
            info.get("depth_images")
        )
        return names or ["its further pictures"] * bool(info.get("mp") or info.get("aux"))
    return []


def without_properties(xmp: bytes, names: bytes) -> bytes:
    """XMP less the properties whose names match, as attributes or as elements."""
    attribute = rb"""\s+(?:%s)\s*=\s*(?:"[^"]*"|'[^']*')""" % names
    return re.sub(rb"(?s)<(%s)\b[^>]*?(?:/>|>.*?</\1>)|%s" % (names, attribute), b"", xmp)


def _motion_clip(path: Path) -> bytes:
    """The MP4 that phones put after the picture."""
    data = path.read_bytes()
    found = _CLIP_START.search(data, 12)
    return data[found.start() :] if found and b"moov" in data[found.start() :] else b""


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    if is_tiled_kind(path):
        import pillow_heif

        pillow_heif.register_heif_opener()
    with warnings.catch_warnings(action="ignore"), Image.open(path) as photo:
        yield photo
