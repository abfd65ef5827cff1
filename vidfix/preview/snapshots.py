"""Names a preview's snapshots and recordings, and tags them with the current time."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from vidfix.frame import Frame
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.source import VideoInfo
from vidfix.media.writing import sink, staging

# These are EXIF tag numbers.
_EXIF_IFD = 0x8769
_DATE_TIME_ORIGINAL = 0x9003
_OFFSET_TIME_ORIGINAL = 0x9011


def dated_path(suffix: str) -> Path:
    """Return an unused path in the current folder, named after the current time."""
    stem = datetime.now().strftime("vidfix-%Y%m%d-%H%M%S")
    stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    with staging.writing("the current folder"):
        folder = Path.cwd()  # This fails if the folder has been deleted.
        unused = next(each for each in stems if not any(folder.glob(f"{each}.*")))
    return Path(unused + suffix)


def dated_now(info: VideoInfo) -> VideoInfo:
    """Return a source's metadata for a recording, dated now and without chapters.

    A file that plays in a loop would otherwise pass on its own date and chapters.
    """
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.000000Z")
    file_tags = _without_dates(info.file_tags) | {"creation_time": now}
    video_tags = _without_dates(info.video_tags)
    return replace(info, file_tags=file_tags, video_tags=video_tags, modified=None, chapters=[])


def _without_dates(tags: Mapping[str, str]) -> dict[str, str]:
    return {key: text for key, text in tags.items() if not key.lower().endswith(("date", "_time"))}


def save_snapshot(frame: Frame, info: VideoInfo) -> Path:
    from PIL import Image

    now = datetime.now().astimezone()
    exif = Image.Exif()
    exif[_EXIF_IFD] = {
        _DATE_TIME_ORIGINAL: f"{now:%Y:%m:%d %H:%M:%S}",
        _OFFSET_TIME_ORIGINAL: now.isoformat()[-6:],
    }
    path = dated_path(".png")
    image = sink.square_pixels(frame, info)
    tagged = PhotoTags(exif.tobytes()).encoded_with(image, path.suffix, sink.JPEG_QUALITY)
    staging.write_atomically(path, tagged or sink.encoded(image, path.suffix), overwrite=False)
    return path
