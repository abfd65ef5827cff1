"""A preview's snapshots and recordings: their names, and the time that they carry."""

import itertools
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from vidfix.frame import Frame
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.source import VideoInfo
from vidfix.media.writing import sink, staging

_EXIF_GROUP, _TAKEN_AT, _TAKEN_IN_ZONE = 0x8769, 0x9003, 0x9011


def dated_path(suffix: str) -> Path:
    """A name in the current folder that nothing has yet."""
    stem = datetime.now().strftime("vidfix-%Y%m%d-%H%M%S")
    stems = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    with staging.writing("the current folder"):
        folder = Path.cwd()  # fails if it has been deleted
        return Path(next(each for each in stems if not any(folder.glob(f"{each}.*"))) + suffix)


def made_now(info: VideoInfo) -> VideoInfo:
    """For a recording. A file that plays in a loop would hand on its own date and chapters."""
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.000000Z")
    file_tags, video_tags = (
        {key: text for key, text in each.items() if not key.lower().endswith(("date", "_time"))}
        for each in (info.file_tags, info.video_tags)
    )
    file_tags["creation_time"] = now
    return replace(info, file_tags=file_tags, video_tags=video_tags, modified=None, chapters=[])


def save_snapshot(frame: Frame, info: VideoInfo) -> Path:
    from PIL import Image

    now, exif = datetime.now().astimezone(), Image.Exif()
    exif[_EXIF_GROUP] = {
        _TAKEN_AT: f"{now:%Y:%m:%d %H:%M:%S}",
        _TAKEN_IN_ZONE: now.isoformat()[-6:],
    }
    path, picture = dated_path(".png"), sink.square_pixels(frame, info)
    tagged = PhotoTags(exif.tobytes()).encoded_with(picture, path.suffix, sink.JPEG_QUALITY)
    staging.write_whole(path, tagged or sink.encoded(picture, path.suffix), overwrite=False)
    return path
