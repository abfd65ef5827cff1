"""What FFmpeg does not read of a photo: its tiles, and what it says of camera, place and colour."""

import contextlib
import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from vidfix.errors import VidfixError
from vidfix.frame import Frame, check_size
from vidfix.media.source import Intake, PhotoTags, Source, Span, VideoInfo

log = logging.getLogger(__name__)

_TILED_BRANDS = (b"heic", b"heix", b"mif1", b"avif")
# EXIF that describes the old file's layout. In a TIFF file, the picture's own tags are among it.
_LAYOUT_TAGS = {*range(254, 270), *range(277, 282), *range(317, 341)}
_LAYOUT_TAGS |= {273, 274, 284, 347, 530, 700, 34675}


class TiledPhoto(Source):
    """HEIC or AVIF. Phones store a grid of tiles, which FFmpeg gives as so many videos."""

    replayable = True

    def __init__(self, path: Path, span: Span, intake: Intake) -> None:
        from PIL import ImageOps

        self.name, self.span, self.files = str(path), span, (path,)
        try:
            with _opened(path) as photo:
                check_size(photo.width, photo.height, self.name)
                self._pictures = getattr(photo, "n_frames", 1)
                if photo.has_transparency_data:
                    log.info("%s: transparency is dropped", path)
                frame = Frame.from_bgr(
                    np.asarray(ImageOps.exif_transpose(photo).convert("RGB"))[..., ::-1]
                )
        except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
            raise VidfixError(f"{path}: the picture cannot be decoded: {error}") from error
        self._frame = frame.resized(intake.size.shape_for(frame.y.shape)) if intake.size else frame
        self.info = VideoInfo(
            shape=frame.y.shape, frames_hint=1, still=True, rgb=True, photo_tags=tags(path)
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
        return PhotoTags(exif.tobytes() if exif else b"", profile * is_rgb, xmp)
    return PhotoTags()


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    if is_tiled_kind(path):
        import pi_heif

        pi_heif.register_heif_opener()
    with warnings.catch_warnings(action="ignore"), Image.open(path) as photo:
        yield photo
