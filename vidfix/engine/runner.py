"""Performs one run, from a source to its outputs."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from vidfix import kernel, notices, vocabulary
from vidfix.config import Config
from vidfix.engine import extra_videos, region
from vidfix.engine.destination import Destination
from vidfix.engine.frame_loop import FrameLoop
from vidfix.engine.output_files import Origin, describe_damage
from vidfix.engine.pace import warn_if_slow
from vidfix.engine.precompile import precompile
from vidfix.engine.recording import Recording
from vidfix.engine.threads import read_ahead
from vidfix.frame import Frame
from vidfix.media import names, reading
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.source import Source, VideoInfo
from vidfix.workers import Pool

log = logging.getLogger(__name__)

Progress = Callable[[int, int | None], None]  # frames done, and expected


@dataclass(frozen=True)
class Result:
    """Describes what a run did."""

    frames: int
    duration: float  # seconds of video
    elapsed: float  # seconds of work, less any compiling
    files: tuple[Path, ...]
    found: dict[str, float]  # for each condition that a stage detects, the share of frames treated
    strength: dict[str, float]  # for each that was found, the mean weight in those frames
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
    """Process the source `name`, and write it to `destination`.

    Setting `stop` ends a live recording normally, but leaves the output of a file partial.
    """
    stop, input_options = stop or threading.Event(), input_options or InputOptions()
    destination.check(config, [name])
    input_options = destination.target.reading(input_options, config.output.encoding)
    if reading.may_be_live(name):
        precompile(config.stages)
    backlog = reading.RECORDING_BACKLOG if destination.target.path else reading.STREAMING_BACKLOG
    with_tracks = destination.target.holds_tracks
    with (
        notices.listening() as logged,
        reading.open_source(
            name, span, input_options, with_tracks=with_tracks, stop=stop, backlog=backlog
        ) as source,
        extra_videos.opened(name, source, input_options) as others,
    ):
        loop, *other_loops = (
            FrameLoop(each, config, input_options.rate, threads) for each in (source, *others)
        )
        return process(loop, destination, stop, progress, logged, other_loops)


def process(
    loop: FrameLoop,
    destination: Destination,
    stop: threading.Event,
    progress: Progress | None = None,
    logged: Sequence[notices.Notice] = (),
    others: Sequence[FrameLoop] = (),
) -> Result:
    """Run a frame loop whose source is already open, and write its results to `destination`.

    `logged` holds the run's notices, and keeps growing. `others` are the loops of further video
    tracks.
    """
    source, started = loop.source, _working_clock()
    warn_of_mismatches(loop.config, source.info)
    with contextlib.ExitStack() as stack:
        videos = [stack.enter_context(extra_videos.cleaned(each, destination)) for each in others]
        origin = Origin.of(loop, destination)._replace(extra_videos=videos)
        recording = Recording(destination, origin, notices=logged)
        interrupted = _record(loop, recording, stop, progress)
    damage = describe_damage(source.damage(), recording.damaged_packets)
    for other in others:
        if not damage and (track_damage := other.source.damage()):
            damage = f"in another video track, {track_damage}"
    return Result(
        frames=recording.frames,
        duration=recording.seconds,
        elapsed=_working_clock() - started,
        files=tuple(recording.paths),
        found=loop.chain.found(),
        strength=loop.chain.strengths(),
        damage=damage,
        dropped=source.dropped + recording.dropped,
        interrupted=interrupted,
    )


def _record(
    loop: FrameLoop, recording: Recording, stop: threading.Event, progress: Progress | None
) -> bool:
    """Write every frame, and end the recording. Return whether it was interrupted."""
    source, info = loop.source, loop.info()
    count = 0
    try:
        # A live source has a thread of its own, and a second queue would only add delay.
        reader = (
            contextlib.nullcontext(warn_if_slow(source, info.rate))
            if source.live
            else read_ahead(_read_in_slices(source, loop.chain.pool), stop)
        )
        with reader as frames, contextlib.closing(loop.run(frames)) as results:
            for count, cleaned in enumerate(results, 1):
                recording.write(cleaned)
                if progress:
                    progress(count, info.frames_hint)
        if not source.info.still:
            for line in loop.chain.warnings_of_no_effect():
                log.info("%s", line)
        if interrupted := stop.is_set() and not (source.live and count):
            recording.abandon(keep=True)
        else:
            recording.finish(whole=not (source.live or source.span.frames))
    except BaseException as error:
        recording.abandon(keep=isinstance(error, KeyboardInterrupt) or not source.replayable)
        if recording.frames and (kept := [path for path in recording.paths if not path.is_fifo()]):
            error.add_note(f"kept {names.listed(kept)}")
        raise
    return interrupted


def warn_of_mismatches(config: Config, info: VideoInfo) -> None:
    """Log whatever the config asks for that does not fit this source."""
    for name, stage in config.stages:
        for area in stage.region, stage.exclude:
            for fault in region.faults(area, info.shape):
                log.warning("%s: %s", name, fault)
        if stage.needs_video and info.still:
            log.info("%s needs several frames, so it changes nothing in a still image", name)


def describe_conditions(result: Result) -> str:
    """Return a summary of the conditions found, or an empty string if no stage detects any."""
    if not result.found:
        return ""
    found, advice = [], []
    for condition, share in result.found.items():
        what, strength = vocabulary.condition(condition), result.strength.get(condition, 1.0)
        is_weak = strength < vocabulary.FULL_STRENGTH
        weakness = f" (treated at {strength:.0%} strength)" if is_weak else ""
        if share:
            found.append(f"{what} in {vocabulary.share(share)} of frames{weakness}")
        if config := vocabulary.stronger_config(condition, strength):
            advice.append(f"; the config '{config}' would do more")
    absent = [f"no {vocabulary.condition(condition)}" for condition in result.found]
    return f"found {', '.join(found or absent)}{''.join(advice)}"


def _read_in_slices(source: Source, pool: Pool) -> Iterator[Frame]:
    """Yield the source's frames, sharing its pixel loops (such as HDR's) among the workers."""
    with pool.slicing():
        yield from source


def _working_clock() -> float:
    """Return the seconds on a clock that stands still while kernels compile."""
    return time.perf_counter() - kernel.compiling_seconds()
