"""Opens the right kind of sink for a name, refusing at the start what cannot work."""

import logging
from collections.abc import Iterable
from pathlib import Path

from vidfix.errors import UsageError
from vidfix.media import names
from vidfix.media.source import Source, Span
from vidfix.media.writing import sink
from vidfix.media.writing.formats import CONTAINERS, Encoding
from vidfix.media.writing.muxer import VideoSink
from vidfix.media.writing.staging import StagedFile

log = logging.getLogger(__name__)

SUFFIXES = (*CONTAINERS, ".y4m", *names.PICTURE_SUFFIXES)


def check_format(name: str, encoding: Encoding) -> None:
    """What can be refused before the source is opened."""
    suffix = ".y4m" if name == names.PIPE else Path(name).suffix.lower()
    if names.is_url(name):
        raise UsageError(f"{names.shown(name)}: the output must be a file, or - for a pipe")
    if suffix not in SUFFIXES:
        raise UsageError(f"{name}: end the output's name with one of {' '.join(SUFFIXES)}")
    if suffix in CONTAINERS:
        encoding.codec_for(CONTAINERS[suffix], name)
    elif encoding.lossless and suffix in (".jpg", ".jpeg"):
        raise UsageError(f"{name}: JPEG cannot be lossless; write .png")


def holds_tracks(name: str) -> bool:
    return Path(name).suffix.lower() in CONTAINERS


def open_sink(
    name: str,
    source: Source,
    encoding: Encoding,
    *,
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    sound: bool = True,
    span: Span | None = None,
) -> sink.Sink:
    """`span` places the source's sound, if the output starts later than the source."""
    check_format(name, encoding)
    path, info, inputs = Path(name), source.info, (*source.files, *inputs)
    suffix = path.suffix.lower()
    carried = [track for track in source.tracks() if sound or track.stream.type != "audio"]
    if suffix in CONTAINERS:
        file = StagedFile(path, overwrite=overwrite, inputs=inputs)
        return VideoSink(file, encoding, source, carried, span or source.span)
    if carried:
        log.warning(
            "%s: this format holds no sound or subtitles", "Y4M" if name == names.PIPE else name
        )
    if name == names.PIPE:
        return sink.Y4mSink(None, info)
    if suffix == ".y4m":
        return sink.Y4mSink(StagedFile(path, overwrite=overwrite, inputs=inputs), info)
    if names.is_numbered(path):
        return sink.NumberedSink(path, info, inputs, overwrite=overwrite)
    if info.frames_hint != 1:
        raise sink.one_picture_only(path)
    return sink.PictureSink(StagedFile(path, overwrite=overwrite, inputs=inputs), info)
