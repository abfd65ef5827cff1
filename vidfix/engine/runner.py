"""One run, from a source to its outputs."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from vidfix.config import Config
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import Destination, Outputs
from vidfix.engine.threads import read_ahead, write_behind
from vidfix.engine.warmup import warm_up
from vidfix.frame import Frame
from vidfix.media import reading, writing
from vidfix.media.source import Source, Span

log = logging.getLogger(__name__)

Progress = Callable[[int, int | None], None]  # frames done, and expected


@dataclass(frozen=True)
class Result:
    """What a run did."""

    frames: int
    duration: float  # seconds of video
    elapsed: float  # seconds of work
    files: tuple[Path, ...]
    found: dict[str, float]  # for each condition looked for, the share of frames treated
    damage: str | None  # what could not be read of the input
    dropped: int  # live frames that came faster than they could be processed
    interrupted: bool  # whether the files are partial


def run(
    name: str,
    destination: Destination,
    config: Config,
    span: Span | None = None,
    fps: Fraction | None = None,
    stop: threading.Event | None = None,
    progress: Progress | None = None,
) -> Result:
    """Setting `stop` ends a live recording normally, and leaves a file's output partial."""
    stop = stop or threading.Event()
    destination.check(config, [name])
    if reading.may_be_live(name):
        warm_up(config)
    with_tracks = writing.holds_tracks(destination.output)
    with reading.open_source(name, span, fps, with_tracks=with_tracks, stop=stop) as source:
        return process(source, destination, config, stop, progress)


def process(
    source: Source,
    destination: Destination,
    config: Config,
    stop: threading.Event,
    progress: Progress | None = None,
) -> Result:
    chain = Chain(config.stages, live=source.live)
    for name, stage in config.stages:
        if stage.needs_video and source.info.still:
            log.info("%s needs several frames, so it changes nothing in a still picture", name)
    outputs = Outputs(destination, source, config, chain.columns)
    started = time.perf_counter()
    try:
        # A live source has a thread of its own, and a second queue would only add delay.
        reader = contextlib.nullcontext(source) if source.live else read_ahead(source, stop)
        with reader as frames, write_behind(outputs.write) as submit:
            for pair in paired(chain, frames):
                submit(pair)
                if progress:
                    progress(pair[1].index + 1, source.info.frames_hint)
        interrupted = stop.is_set() and not (source.live and outputs.frames)
        outputs.close(whole=not (interrupted or source.live))
    except BaseException as error:
        outputs.abandon(keep=isinstance(error, KeyboardInterrupt) or not source.replayable)
        raise
    if interrupted:
        outputs.abandon(keep=True)
    else:
        outputs.publish()
    if not source.info.still:
        for line in chain.disappointments():
            log.info("%s", line)
    return Result(
        frames=outputs.frames,
        duration=outputs.seconds,
        elapsed=time.perf_counter() - started,
        files=tuple(outputs.paths),
        found=chain.found(),
        damage=_damage(source, outputs),
        dropped=source.dropped,
        interrupted=interrupted,
    )


def paired(chain: Chain, frames: Iterable[Frame]) -> Iterator[tuple[Frame, Frame]]:
    """Each frame with what the chain made of it."""
    originals: deque[Frame] = deque()

    def noted() -> Iterator[Frame]:
        for frame in frames:
            originals.append(frame)
            yield frame

    for result in chain.stream(noted()):
        yield originals.popleft(), result


def _damage(source: Source, outputs: Outputs) -> str | None:
    lost = outputs.sink.damaged_packets
    findings = (source.damage(), lost and f"{lost} packets of sound or subtitles are damaged")
    return "; ".join(finding for finding in findings if finding) or None
