"""Reports whatever a source had that its output could not hold."""

import logging
from collections.abc import Iterable
from pathlib import Path

import av

from vidfix.media.metadata import covers, photo, sei
from vidfix.media.metadata.covers import COVER
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.metadata.tags import without_stale
from vidfix.media.opening import open_input
from vidfix.media.source import VideoInfo

log = logging.getLogger(__name__)

ALPHA = "transparency"
PROJECTION = "the 360° projection"
STEREO = "the stereo layout"
# Muxers fill these in, whether or not anyone set them.
_UNREPORTED_TAGS = ("language", "handler_name")


def report_losses(
    name: object,
    info: VideoInfo,
    written: Path | None,
    written_tags: PhotoTags | None = None,
    codec: str = "",
    held: Iterable[str] = (),
) -> None:
    """Log what an output lacks. `held` lists what its writer knows it to contain.

    The `written` file is read back, because each muxer drops tags by its own rules.
    """
    kept = {*held, *(_read_back(written) if written else ())}
    tags = without_stale(info.file_tags) | without_stale(info.video_tags)
    lost = [
        key.lower()
        for key, text in tags.items()
        if text.strip() and key.lower() not in _UNREPORTED_TAGS and not {key.lower(), text} & kept
    ]
    fields = zip(photo.FIELD_LABELS, info.photo_tags, written_tags or PhotoTags(), strict=True)
    lost += [label for label, before, after in fields if before and not after]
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
    lost += [label for label, is_present in optional.items() if is_present and label not in kept]
    if lost := [*lost, *info.unwritable]:
        log.info("%s: cannot hold, and so drops: %s", name, ", ".join(dict.fromkeys(lost)))


def _read_back(path: Path) -> set[str]:
    """Return the keys and values of a file's tags, and `COVER` if it has cover art.

    A muxer may change the form of a tag's key or of its value, but seldom of both.
    """
    try:
        with open_input(f"file:{path.absolute()}", {"protocol_whitelist": "file"}) as file:
            values = set()
            for tags in (file.metadata, *(stream.metadata for stream in file.streams)):
                for key, text in tags.items():
                    values |= {key.lower(), text}
            if covers.read(file):
                values.add(COVER)
            return values
    except av.FFmpegError:
        return set()
