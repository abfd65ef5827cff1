"""Reads and writes a photo's metadata about its camera, location and colours."""

import contextlib
import io
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self
from xml.etree import ElementTree

from vidfix.frame import BgrImage

log = logging.getLogger(__name__)

FIELD_LABELS = (
    "EXIF (camera, date and place)",
    "the colour profile",
    "XMP",
    "the motion photo's clip",
)
_FORMATS = {
    ".jpg": "JPEG",
    ".jpeg": "JPEG",
    ".png": "PNG",
    ".webp": "WEBP",
    ".tif": "TIFF",
    ".tiff": "TIFF",
}
_TILED_BRANDS = (b"heic", b"heix", b"mif1", b"avif")
# These EXIF tags describe the old file's layout. In a TIFF file, they include the image's own tags.
_LAYOUT_TAGS = {*range(254, 270), *range(277, 282), *range(317, 341)}
_LAYOUT_TAGS |= {273, 274, 284, 347, 530, 700, 34675}
_XMP_TAG = 700
_CLIP_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp(?:mp4[12]|iso[m2-9]|qt  |avc1)")
# These match XMP's names as ElementTree gives them, with the namespace in braces.
_STALE_XMP = re.compile(r"\{.*/hdr-gain-map/.*|\{.*/tiff/1.0/\}Orientation")
_MOTION_PHOTO_XMP = re.compile(r".*\}(MicroVideo|MotionPhoto)\w*|\{.*/container/\}Directory")
_KEPT_ITEMS = {"Primary", "MotionPhoto"}  # entries in XMP's directory of what follows the image


class PhotoTags(NamedTuple):
    """Holds a photo's metadata. `FIELD_LABELS` names its fields for the user, in order."""

    exif: bytes = b""
    profile: bytes = b""
    xmp: bytes = b""
    clip: bytes = b""

    @classmethod
    def of(cls, path: Path) -> Self:
        """Return the tags that apply to the upright RGB image, or none if Pillow cannot read it."""
        # Pillow's parsers raise many kinds of exception.
        with contextlib.suppress(Exception), opened(path) as photo:
            exif, profile = photo.getexif(), photo.info.get("icc_profile") or b""
            for tag in _LAYOUT_TAGS & exif.keys():
                del exif[tag]
            if profile and profile[16:20] != b"RGB ":
                log.info("%s: its colour profile is not for RGB, and is dropped", path)
                profile = b""
            xmp = _without(photo.info.get("xmp") or b"", _STALE_XMP, _is_dropped_item)
            return cls(exif.tobytes() if exif else b"", profile, xmp, _motion_clip(path))
        return cls()

    def fitting(self, suffix: str) -> Self:
        """Return the tags that this format can hold. If the clip is dropped, so is its XMP."""
        if _FORMATS.get(suffix.lower()) == "JPEG" and self.clip:
            return self
        return self._replace(xmp=_without(self.xmp, _MOTION_PHOTO_XMP), clip=b"")

    def encoded_with(self, image: BgrImage, suffix: str, quality: int) -> bytes | None:
        """Return the file's bytes, or None if there are no tags or the format cannot hold them."""
        if not any(self) or suffix.lower() not in _FORMATS:
            return None
        from PIL import Image, PngImagePlugin

        kind = _FORMATS[suffix.lower()]
        png_info, data = PngImagePlugin.PngInfo(), io.BytesIO()
        exif = Image.Exif()
        exif.load(self.exif)
        if self.xmp:
            png_info.add_itxt("XML:com.adobe.xmp", self.xmp.decode(errors="replace"))
            if kind == "TIFF":
                exif[_XMP_TAG] = self.xmp
        options: dict[str, dict[str, Any]] = {
            "JPEG": {"quality": quality, "xmp": self.xmp},
            "WEBP": {"lossless": True, "exact": True, "xmp": self.xmp},
            "PNG": {"pnginfo": png_info},
        }
        try:
            photo = Image.fromarray(image[..., [2, 1, 0, 3][: image.shape[2]]])
            photo.save(
                data, kind, exif=exif or b"", icc_profile=self.profile, **options.get(kind, {})
            )
        except (OSError, ValueError) as error:  # the tags are too large for this format
            log.debug("%s", error)
            return None
        return data.getvalue() + self.clip  # a clip is found by its distance from the end


def is_tiled(path: Path) -> bool:
    """Return whether a file is HEIC or AVIF, whose tiles FFmpeg presents as separate videos."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        start = file.read(12)
        return start[4:8] == b"ftyp" and start[8:] in _TILED_BRANDS
    return False


def auxiliary_images(path: Path) -> list[str]:
    """Return labels for a photo's auxiliary images, which no longer match once it is changed."""
    with contextlib.suppress(Exception), opened(path) as photo:
        info, names = photo.info, []
        if b"hdrgm:" in (info.get("xmp") or b"") or "gainmap" in str(info.get("aux")):
            names.append("the HDR gain map")
        if info.get("depth_images"):
            names.append("the depth map")
        return names or (["its further images"] if info.get("mp") or info.get("aux") else [])
    return []


@contextlib.contextmanager
def opened(path: Path) -> Iterator[Any]:
    from PIL import Image

    if is_tiled(path):
        import pillow_heif

        pillow_heif.register_heif_opener()
    with warnings.catch_warnings(action="ignore"), Image.open(path) as photo:
        yield photo


def _without(
    xmp: bytes, names: re.Pattern[str], is_dropped: Callable[[Any], bool] = lambda _: False
) -> bytes:
    """Return XMP without the properties that match `names`. Invalid XML is returned unchanged."""
    try:
        parser = ElementTree.iterparse(io.BytesIO(xmp.strip(b"\0 \n")), ["start-ns"])
        for _, (prefix, namespace) in parser:  # phones look for properties by their prefixes
            with contextlib.suppress(ValueError):
                ElementTree.register_namespace(prefix, namespace)
    except ElementTree.ParseError:
        return xmp
    root = parser.root  # type: ignore[attr-defined]
    for parent in root.iter():
        parent.attrib = {key: text for key, text in parent.items() if not names.fullmatch(key)}
        parent[:] = [each for each in parent if not (names.fullmatch(each.tag) or is_dropped(each))]
    return ElementTree.tostring(root, "unicode").encode()


def _is_dropped_item(element: Any) -> bool:
    """Return whether this is a directory entry for something that the output does not keep."""
    properties = (
        pair for each in element.iter() for pair in (*each.items(), (each.tag, each.text))
    )
    semantics = {text for name, text in properties if name.endswith("/item/}Semantic")}
    return element.tag.endswith("}li") and bool(semantics - _KEPT_ITEMS)


def _motion_clip(path: Path) -> bytes:
    """Return the MP4 that phones put after the image."""
    data = path.read_bytes()
    found = _CLIP_START.search(data, 12)
    return data[found.start() :] if found and b"moov" in data[found.start() :] else b""
