"""Cleans a source's video tracks after the first, such as a dashcam's rear camera."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace

from vidfix.engine.destination import Destination
from vidfix.engine.frame_loop import FrameLoop
from vidfix.errors import VidfixError
from vidfix.media import reading
from vidfix.media.input_options import InputOptions
from vidfix.media.source import Source
from vidfix.media.writing.video_track import VideoTrack

log = logging.getLogger(__name__)


@contextlib.contextmanager
def opened(name: str, first: Source, options: InputOptions) -> Iterator[list[Source]]:
    """Open the source once more for each extra video track, if the options ask for all tracks."""
    count = first.info.video_tracks if options.all_tracks and first.can_reopen else 1
    span = replace(first.span, frames=None)  # The output ends with the first track's last frame.
    with contextlib.ExitStack() as stack:
        sources = []
        for track in range(2, count + 1):
            try:
                source = reading.open_source(name, span, replace(options, track=track))
            except VidfixError as error:
                cause = str(error).removeprefix(f"{first.name}: ")
                log.warning("%s: video track %d is left out: %s", first.name, track, cause)
            else:
                sources.append(stack.enter_context(source))
        yield sources


@contextlib.contextmanager
def cleaned(loop: FrameLoop, destination: Destination) -> Iterator[VideoTrack]:
    """Yield a track whose frame loop runs on demand, as the output pulls frames from it."""
    source, side_by_side = loop.source, destination.side_by_side
    info = loop.info(side_by_side=side_by_side)
    encoding = destination.target.encoding_for(source, loop.config.output.encoding)
    with contextlib.closing(loop.run()) as results:
        shifted = (each.starting_at(-source.span.start) for each in results)
        frames = (each.composed(info, side_by_side=side_by_side) for each in shifted)
        yield VideoTrack(frames, info, encoding)
