"""Opens the right kind of source for a name."""

import functools
import logging
import os
import threading
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from vidfix.errors import UsageError, VidfixError
from vidfix.media import addresses, names
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.metadata import photo
from vidfix.media.reading import cameras, files, live, stills, urls
from vidfix.media.reading.connection import Connection
from vidfix.media.reading.stream import Stream
from vidfix.media.source import Source
from vidfix.vocabulary import spelled

log = logging.getLogger(__name__)

SNAPSHOT_RATE = Fraction(1)  # This many snapshots are requested per second if no rate is given.
# A recording queues this many frames to survive a busy moment. A preview would rather drop them.
RECORDING_BACKLOG = 30
STREAMING_BACKLOG = 8  # This is in frames too. Each queued frame adds latency for a viewer.


def open_source(
    name: str,
    span: Span | None = None,
    input_options: InputOptions | None = None,
    *,
    with_tracks: bool = False,
    stop: threading.Event | None = None,
    backlog: int = RECORDING_BACKLOG,
    wants_video: bool = False,
) -> Source:
    """Open a file, an image sequence, a pipe, a camera or a URL.

    `with_tracks` keeps the audio of a source that can be read only once. A URL that serves a single
    image is polled as a camera if `wants_video` is set, or if a rate or an end is given.
    """
    span = span or Span()
    options = input_options or InputOptions()
    shown = names.shown(name)
    if name == names.PIPE:
        source: Source = files.Piped(0, shown, span, options, with_tracks=with_tracks)
    elif may_be_live(name):
        connect: Callable[[], Connection]
        if names.is_camera(name):
            connect = functools.partial(cameras.open_camera, name, options.timeout)
            shown = f"camera {name}"
        else:
            polls = wants_video or span.end or (span.frames or 0) > 1
            snapshot_rate = options.rate or (SNAPSHOT_RATE if polls else None)
            connect = urls.Address(name, options, snapshot_rate).open
        connection, stop = connect(), stop or threading.Event()
        if names.is_url(name) and connection.has_end:
            source = files.Download(connection, shown, span, options, with_tracks=with_tracks)
        else:
            source = Stream(shown, connection, connect, span, options, stop, backlog)
    else:
        source = _open_path(Path(name), span, options, with_tracks)
    count = source.info.video_tracks
    if count > 1 and not options.track and not (options.all_tracks and source.can_reopen):
        log.warning(
            "%s: has %d video tracks; only the first is used, see %s",
            shown,
            count,
            spelled("track"),
        )
    return source


def open_live(
    name: str, input_options: InputOptions | None, stop: threading.Event, backlog: int = 1
) -> live.Live:
    """Open a source that keeps only its newest frames. A finite source is played in a loop."""
    reopen = functools.partial(
        open_source, name, None, input_options, stop=stop, backlog=backlog, wants_video=True
    )
    if name == names.PIPE:
        raise UsageError("a pipe cannot be previewed; give a file, a camera or a URL")
    source = reopen()
    return source if isinstance(source, live.Live) else live.Loop(source, reopen, stop, backlog)


def may_be_live(name: str) -> bool:
    return names.is_camera(name) or names.is_url(name)


def _open_path(path: Path, span: Span, input_options: InputOptions, with_tracks: bool) -> Source:
    try:
        # The message leaves out the name, which may hold a password.
        if addresses.is_mistyped(str(path)) and not path.exists():
            raise UsageError("an address starts like rtsp://, with a colon and both slashes")
        if path.is_fifo():
            descriptor = os.open(path, os.O_RDONLY)
            return files.Piped(descriptor, str(path), span, input_options, with_tracks=with_tracks)
        if not path.is_file() and (images := names.image_sequence(path)):
            return stills.ImageSequence(images, str(path), span, input_options)
        if path.is_dir():
            raise VidfixError(f"{path}: is a folder with no images; for clips, use vidfix batch")
    except OSError as error:
        raise VidfixError(f"{path}: {error.strerror}") from error
    kind = stills.TiledPhoto if photo.is_tiled(path) else files.File
    source = kind(path, span, input_options)
    source.info = replace(source.info, modified=path.stat().st_mtime_ns)
    return source
