"""Names whatever a source had, and an output could not hold."""

import logging
from collections.abc import Iterable
from pathlib import Path

import av

from vidfix.media.metadata import covers, photo, sei
from vidfix.media.metadata.covers import COVER
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.metadata.tags import lasting
from vidfix.media.opening import open_input
from vidfix.media.source import VideoInfo

log = logging.getLogger(__name__)

ALPHA = "transparency"
PROJECTION = "the 360° projection"
STEREO = "the stereo layout"
_UNTOLD = ("language", "handler_name")  # muxers fill these in, whether or not anyone set them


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
    parts = zip(photo.PARTS, info.photo_tags, carried or PhotoTags(), strict=True)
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


def _values(path: Path) -> set[str]:
    """The keys and the texts of a file's tags. Either may change its form, but seldom both.

    `COVER` is among them if it has one.
    """
    try:
        with open_input(f"file:{path.absolute()}", {"protocol_whitelist": "file"}) as file:
            parts: Iterable[dict[str, str]] = [file.metadata, *(s.metadata for s in file.streams)]
            values = {
                each for tags in parts for key, text in tags.items() for each in (key.lower(), text)
            }
            return values | {COVER for _ in covers.read(file)}
    except av.FFmpegError:
        return set()
