"""One run, from a source to its outputs."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from vidfix import kernel, notices, vocabulary
from vidfix.config import Config
from vidfix.engine import further_videos, region
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import Destination, Origin, Outputs, damage_in_words
from vidfix.engine.pace import Decimator, watched
from vidfix.engine.precompile import precompile
from vidfix.engine.segmenter import Segmenter
from vidfix.engine.threads import read_ahead, write_behind
from vidfix.frame import Frame
from vidfix.media import names, reading
from vidfix.media.source import InputOptions, Source, Span, VideoInfo
from vidfix.media.writing.video_track import VideoTrack
from vidfix.workers import Pool

log = logging.getLogger(__name__)

Progress = Callable[[int, int | None], None]  # frames done, and expected


@dataclass(frozen=True)
class Result:
    """What a run did."""

    frames: int
    duration: float  # seconds of video
    elapsed: float  # seconds of work, less any compiling
    files: tuple[Path, ...]
    found: dict[str, float]  # for each condition looked for, the share of frames treated
    damage: str | None  # what could not be read of the input
    dropped: int  # live frames that came too fast, or that a receiver was not there to take
    interrupted: bool  # whether the files are partial


def run(
    name: str,
    destination: Destination,
    config: Config,
    span: Span | None = None,
    input_options: InputOptions | None = None,
    stop: threading.Event | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> Result:
    """Setting `stop` ends a live recording normally, and leaves a file's output partial."""
    stop, input_options = stop or threading.Event(), input_options or InputOptions()
    destination.check(config, [name])
    input_options = destination.target.reading(input_options, config.output.encoding)
    if reading.may_be_live(name):
        precompile(config.stages)
    backlog = reading.RECORDING_BACKLOG if destination.target.path else reading.STREAMING_BACKLOG
    with_tracks = destination.target.holds_tracks
    with (
        notices.listening() as said,
        reading.open_source(
            name, span, input_options, with_tracks=with_tracks, stop=stop, backlog=backlog
        ) as source,
        further_videos.opened(name, source, input_options) as others,
    ):
        rate = input_options.rate
        return process(source, destination, config, stop, progress, rate, threads, said, others)


def process(
    source: Source,
    destination: Destination,
    config: Config,
    stop: threading.Event,
    progress: Progress | None = None,
    rate: Fraction | None = None,
    threads: int | None = None,
    said: Sequence[notices.Notice] = (),
    others: Sequence[Source] = (),
) -> Result:
    """`said` is what the run has said and goes on to say. `others` are further video tracks."""
    with contextlib.ExitStack() as stack:
        videos = [
            stack.enter_context(
                further_videos.cleaned(
                    each,
                    config,
                    destination.target,
                    rate,
                    threads,
                    side_by_side=destination.side_by_side,
                )
            )
            for each in others
        ]
        result = _process(source, destination, config, stop, progress, rate, threads, said, videos)
    damaged = (f"in another video track, {each.damage()}" for each in others if each.damage())
    return replace(result, damage=result.damage or next(damaged, None))


def _process(
    source: Source,
    destination: Destination,
    config: Config,
    stop: threading.Event,
    progress: Progress | None,
    rate: Fraction | None,
    threads: int | None,
    said: Sequence[notices.Notice],
    videos: Sequence[VideoTrack],
) -> Result:
    chain = Chain(config.stages, live=source.live, source_shape=source.info.shape, threads=threads)
    decimator = Decimator(source.info, rate)
    warn_of_misfits(config, source.info)
    encoding = destination.target.encoding_for(source, config.output.encoding)
    origin = Origin(source, decimator.info, config, chain.columns, encoding, videos)
    length = destination.segment
    outputs = (
        Segmenter(destination, length, origin)
        if length
        else Outputs(destination, origin, said=said)
    )
    started = _working_clock()
    try:
        # A live source has a thread of its own, and a second queue would only add delay.
        reader = (
            contextlib.nullcontext(watched(source, decimator.info.rate))
            if source.live
            else read_ahead(_sliced(source, chain.pool), stop)
        )
        with (
            contextlib.closing(chain.pool),
            reader as frames,
            write_behind(outputs.write) as submit,
        ):
            for count, pair in enumerate(chain.pairs(frames, decimator.kept, source.has_more), 1):
                submit(pair)
                if progress:
                    progress(count, decimator.info.frames_hint)
        interrupted = stop.is_set() and not (source.live and outputs.frames)
        if not source.info.still:
            for line in chain.warnings_of_no_effect():
                log.info("%s", line)
        if interrupted and isinstance(outputs, Outputs):
            outputs.is_unfinished = True
        outputs.close(whole=not (interrupted or source.live or source.span.frames))
    except BaseException as error:
        outputs.abandon(keep=isinstance(error, KeyboardInterrupt) or not source.replayable)
        if outputs.frames and (kept := [path for path in outputs.paths if not path.is_fifo()]):
            error.add_note(f"kept {names.listed(kept)}")
        raise
    if interrupted:
        outputs.abandon(keep=True)
    else:
        outputs.publish()
    return Result(
        frames=outputs.frames,
        duration=outputs.seconds,
        elapsed=_working_clock() - started,
        files=tuple(outputs.paths),
        found=chain.found(),
        damage=damage_in_words(source.damage(), outputs.damaged_packets),
        dropped=source.dropped + outputs.dropped,
        interrupted=interrupted,
    )


def warn_of_misfits(config: Config, info: VideoInfo) -> None:
    """Of what a config asks for, and this source cannot give."""
    for name, stage in config.stages:
        for area in stage.region, stage.exclude:
            for fault in region.faults(area, info.shape):
                log.warning("%s: %s", name, fault)
        if stage.needs_video and info.still:
            log.info("%s needs several frames, so it changes nothing in a still picture", name)


def found_in_words(shares: dict[str, float]) -> str:
    """What a run's stages looked for and found. Empty if none looked."""
    named = {vocabulary.condition(what): share for what, share in shares.items()}
    found = [f"{what} in {share:.0%} of frames" for what, share in named.items() if share]
    return f"found {', '.join(found or (f'no {what}' for what in named))}" if shares else ""


def _sliced(source: Source, pool: Pool) -> Iterator[Frame]:
    """The source's frames, with its own pixel loops, such as HDR's, shared among the workers."""
    with pool.slicing():
        yield from source


def _working_clock() -> float:
    return time.perf_counter() - kernel.compiling_seconds()
