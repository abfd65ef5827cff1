"""Cleans a source's video tracks after the first, such as a dashcam's rear camera."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

from vidfix.config import Config
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import presented, written_info
from vidfix.engine.pace import Decimator
from vidfix.errors import VidfixError
from vidfix.media import reading
from vidfix.media.source import InputOptions, Source
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.video_track import VideoTrack

log = logging.getLogger(__name__)


@contextlib.contextmanager
def opened(name: str, first: Source, options: InputOptions) -> Iterator[list[Source]]:
    """Open the same source again for each other track, if the options ask for them all."""
    count = first.info.video_tracks if options.all_tracks and first.can_reopen else 1
    span = replace(first.span, frames=None)  # the output ends with the first track's last frame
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
def cleaned(
    source: Source,
    config: Config,
    target: OutputTarget,
    rate: Fraction | None,
    threads: int | None,
    *,
    side_by_side: bool,
) -> Iterator[VideoTrack]:
    """Run a chain of its own on the track, as far as the output asks for frames."""
    chain = Chain(config.stages, source_shape=source.info.shape, threads=threads)
    decimator = Decimator(source.info, rate)
    info = written_info(decimator.info, config, side_by_side=side_by_side)
    frames = (
        presented(
            before, replace(after, time=after.time + source.span.start), info, both=side_by_side
        )
        for before, after in chain.pairs(source, decimator.kept, source.has_more)
    )
    with contextlib.closing(chain.pool):
        yield VideoTrack(frames, info, target.encoding_for(source, config.output.encoding))
