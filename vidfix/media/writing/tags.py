"""Carries what describes the footage, and names whatever an output could not hold."""

import io
import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from vidfix.errors import VidfixError
from vidfix.frame import Picture
from vidfix.media.reading.decoder import COVER, covers
from vidfix.media.reading.files import open_file
from vidfix.media.reading.photos import without_properties
from vidfix.media.source import PhotoTags, VideoInfo
from vidfix.media.writing import sei

log = logging.getLogger(__name__)

ALPHA = "transparency"
PROJECTION = "the 360° projection"
STEREO = "the stereo layout"

_STALE = ("duration", "bps", "number_of_", "_statistics", "encoder", "rotate", "major_brand",
          "minor_version", "compatible_brands", "vendor_id", "software",
          "alpha_mode", "stereo_mode")  # fmt: skip
_PLAIN_MP4 = {"title", "artist", "album", "comment", "date", "genre", "copyright", "description",
              "creation_time", "location", "location-eng", "timecode"}  # fmt: skip
_UNTOLD = ("language", "handler_name")  # muxers fill these in, whether or not anyone set them
_PHOTO_FORMATS = {
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".png": "PNG",
    ".webp": "WEBP",
    ".tif": "TIFF",
    ".tiff": "TIFF",
}
_PHOTO_PARTS = (
    "EXIF (camera, date and place)",
    "the colour profile",
    "XMP",
    "the motion photo's clip",
)
_MOTION_CLAIMS = rb"\w+:(?:MicroVideo|MotionPhoto)\w*|\w*Container:Directory"


def lasting(tags: dict[str, str]) -> dict[str, str]:
    """Tags less those that describe the old encoding."""
    return {key: text for key, text in tags.items() if not key.lower().startswith(_STALE)}


def for_file(info: VideoInfo, muxer: str) -> dict[str, str]:
    tags = lasting(info.file_tags)
    dates = [text for key, text in tags.items() if key.lower() == "creation_time"]
    return {"date": dates[0], **tags} if muxer == "avi" and dates else tags  # its only such tag


def need_free_keys(tags: dict[str, str]) -> bool:
    """Whether MP4 must store tags by name, as phones do. Fewer programs read that form."""
    return any(key.lower() not in _PLAIN_MP4 for key in tags)


def name_losses(
    name: object,
    info: VideoInfo,
    written: Path | None,
    carried: PhotoTags | None = None,
    codec: str = "",
    held: Iterable[str] = (),
) -> None:
    """Say what an output lacks. `held` names what its writer knows that it has.

    The `written` file is read back, since each muxer drops tags by rules of its own.
    """
    kept = {*held, *(_values(written) if written else ())}
    tags = lasting(info.file_tags) | lasting(info.video_tags)
    lost = [
        key.lower()
        for key, text in tags.items()
        if text.strip() and key.lower() not in _UNTOLD and not {key.lower(), text} & kept
    ]
    parts = zip(_PHOTO_PARTS, info.photo_tags, carried or PhotoTags(), strict=True)
    lost += [part for part, before, after in parts if before and not after]
    optional = {
        COVER: info.covers,
        ALPHA: info.has_alpha,
        PROJECTION: info.projection,
        STEREO: info.stereo_mode,
        "closed captions": info.has_captions and codec not in sei.CODECS,
        "the camera's own data in the frames (SEI)": info.has_user_data and codec not in sei.CODECS,
        "HDR's mastering data": any(info.mastering) and not info.mastering.parameters(codec),
        **dict.fromkeys(info.camera_data.names if info.camera_data else (), True),
    }
    lost += [part for part, is_there in optional.items() if is_there and part not in kept]
    if lost := [*lost, *info.unwritable]:
        log.info("%s: cannot hold, and so drops: %s", name, ", ".join(dict.fromkeys(lost)))


def fitting(tags: PhotoTags, suffix: str) -> PhotoTags:
    """What a picture of this format can carry. Without its clip, it must not claim to have one."""
    if _PHOTO_FORMATS.get(suffix.lower()) == "JPEG" and tags.clip:
        return tags
    return tags._replace(xmp=without_properties(tags.xmp, _MOTION_CLAIMS), clip=b"")


def tagged_photo(picture: Picture, suffix: str, tags: PhotoTags, quality: int) -> bytes | None:
    """None if there are no tags, or this format has no place for them."""
    if not any(tags) or suffix.lower() not in _PHOTO_FORMATS:
        return None
    from PIL import Image, PngImagePlugin

    kind, text, data = _PHOTO_FORMATS[suffix.lower()], PngImagePlugin.PngInfo(), io.BytesIO()
    exif = Image.Exif()
    exif.load(tags.exif)
    if tags.xmp:
        text.add_itxt("XML:com.adobe.xmp", tags.xmp.decode(errors="replace"))
        exif.update({700: tags.xmp} if kind == "TIFF" else {})
    options: dict[str, dict[str, Any]] = {
        "JPEG": {"quality": quality, "xmp": tags.xmp},
        "WEBP": {"lossless": True, "exact": True, "xmp": tags.xmp},
        "PNG": {"pnginfo": text},
    }
    try:
        photo = Image.fromarray(picture[..., [2, 1, 0, 3][: picture.shape[2]]])
        photo.save(
            data,
            kind,
            exif=exif if exif else b"",
            icc_profile=tags.profile,
            **options.get(kind, {}),
        )
    except (OSError, ValueError) as error:  # too large for this format
        log.debug("%s", error)
        return None
    return data.getvalue() + tags.clip  # it is found by its distance from the end


def _values(path: Path) -> set[str]:
    """The keys and the texts of a file's tags. Either may change its form, but seldom both.

    `COVER` is among them if it has one.
    """
    try:
        with open_file(path) as file:
            parts: Iterable[dict[str, str]] = [file.metadata, *(s.metadata for s in file.streams)]
            values = {
                each for tags in parts for key, text in tags.items() for each in (key.lower(), text)
            }
            return values | {COVER for _ in covers(file)}
    except VidfixError:
        return set()
