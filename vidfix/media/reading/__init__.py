"""Opens the right kind of source for a name."""

import functools
import os
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from vidfix.errors import UsageError, VidfixError
from vidfix.media import names
from vidfix.media.reading import cameras, files, live, photos, urls
from vidfix.media.reading.stream import Stream
from vidfix.media.source import InputOptions, Source, Span

RECORDING_BACKLOG = 30  # frames: rides out a busy moment, where a preview would rather drop
STREAMING_BACKLOG = 8  # each one that waits is delay for a viewer


def open_source(
    name: str,
    span: Span | None = None,
    input_options: InputOptions | None = None,
    *,
    with_tracks: bool = False,
    stop: threading.Event | None = None,
    backlog: int = RECORDING_BACKLOG,
) -> Source:
    """`with_tracks` keeps the sound of a source that can be read only once."""
    span, input_options, shown = span or Span(), input_options or InputOptions(), names.shown(name)
    if name == names.PIPE:
        return files.Piped(0, shown, span, input_options, with_tracks=with_tracks)
    if names.is_camera(name):
        connect: Callable[[], Any] = functools.partial(cameras.open_camera, name)
        shown = f"camera {name}"
    elif names.is_url(name):
        connect = urls.Address(name, input_options).open
    else:
        return _open_path(Path(name), span, input_options, with_tracks)
    container = connect()
    if names.is_url(name) and urls.has_an_end(container):
        return files.Recording(container, shown, span, input_options, with_tracks=with_tracks)
    return Stream(
        shown, container, connect, span, input_options, stop or threading.Event(), backlog
    )


def open_live(
    name: str, input_options: InputOptions | None, stop: threading.Event, backlog: int = 1
) -> live.Live:
    """A source that keeps only its newest frames. One that has an end is played in a loop."""
    reopen = functools.partial(open_source, name, None, input_options, stop=stop, backlog=backlog)
    if name == names.PIPE:
        raise UsageError("a pipe cannot be previewed; give a file, a camera or a URL")
    source = reopen()
    return source if isinstance(source, live.Live) else live.Loop(source, reopen, stop, backlog)


def may_be_live(name: str) -> bool:
    return names.is_camera(name) or names.is_url(name)


def _open_path(path: Path, span: Span, input_options: InputOptions, with_tracks: bool) -> Source:
    try:
        if path.is_fifo():
            descriptor = os.open(path, os.O_RDONLY)
            return files.Piped(descriptor, str(path), span, input_options, with_tracks=with_tracks)
        if not path.is_file() and (pictures := names.pictures(path)):
            return files.Pictures(pictures, str(path), span, input_options)
        if path.is_dir():
            raise VidfixError(f"{path}: is a folder with no pictures; for clips, use vidfix batch")
    except OSError as error:
        raise VidfixError(f"{path}: {error.strerror}") from error
    kind = photos.TiledPhoto if photos.is_tiled_kind(path) else files.File
    source = kind(path, span, input_options)
    source.info = replace(source.info, modified=path.stat().st_mtime_ns)
    return source
