"""The first step of a chunked run: list the pictures, divide them, and choose one quality."""

import contextlib
import math
import threading
from dataclasses import replace

from vidfix.batch.chunks import grid
from vidfix.batch.chunks.store import Plan, Store
from vidfix.batch.job import Job, Splitting
from vidfix.config import Config
from vidfix.engine import runner
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import presented
from vidfix.engine.pace import Decimator
from vidfix.errors import Unsplittable
from vidfix.frame import Frame
from vidfix.media.reading import index
from vidfix.media.reading.files import File
from vidfix.media.writing import gaps, quality
from vidfix.media.writing.encoder import tick_for
from vidfix.media.writing.formats import CONTAINERS, Container, Encoding
from vidfix.notices import listening

JOINABLE = ("mp4", "mov", "matroska", "webm", "mpegts")
CODEC_THREADS = 2  # the same on every machine, since an encoder's output depends on it


def container_of(suffix: str) -> Container:
    container = CONTAINERS.get(suffix.lower())
    if container is None or container.muxer not in JOINABLE:
        raise Unsplittable("chunks can be joined only as MP4, MOV, MKV, WebM or TS")
    return container


def opened(job: Job, config: Config) -> File:
    return File(job.source, job.settings.span, job.settings.input_options.suiting(config.depth))


def encoding_of(config: Config, crf: int | None) -> Encoding:
    return replace(Encoding(**config.output.model_dump()), crf=crf, threads=CODEC_THREADS)


def make(job: Job, splitting: Splitting, config: Config, stop: threading.Event) -> Plan | None:
    """Or take that of an earlier run. None if it was stopped."""
    container, span, store = container_of(job.suffix), job.settings.span, Store(splitting.folder)
    if span.frames:
        raise Unsplittable("--frames is counted from the start")
    if config.output.hardware:
        raise Unsplittable("a hardware encoder's chunks may not fit together")
    if earlier := store.plan(splitting.fingerprint):
        return earlier
    with listening() as notices, opened(job, config) as file:
        runner.warn_of_misfits(config, file.info)
        packets, damage = index.read(job.source, span, job.settings.input_options, stop)
        if stop.is_set():
            return None
        info = Decimator(file.info, job.settings.input_options.rate).info
        longest_gap = gaps.longest_step(container.muxer, tick_for(container.muxer, info))
        length = float(splitting.length) if splitting.length else None
        end = math.inf if span.end is None else float(span.end - span.start)
        chunks = grid.divide(packets, length, end, float(longest_gap or math.inf))
        encoding = encoding_of(config, config.output.crf)
        if quality.is_free(encoding, codec := encoding.codec_for(container, job.suffix)):
            frames = _opening(job, config, file)
            encoding = quality.fitted(encoding, codec, info, frames, span.start)
    said = [(level, text.removeprefix(f"{job.source}: ")) for level, text in notices]
    plan = Plan(splitting.fingerprint, encoding.crf, chunks, damage, said)
    store.save_plan(plan, packets)
    return plan


def _opening(job: Job, config: Config, file: File) -> list[Frame]:
    """The results by which an unsplit run chooses its quality."""
    chain = Chain(config.stages, source_shape=file.info.shape, threads=job.threads)
    decimator = Decimator(file.info, job.settings.input_options.rate)
    frames: list[Frame] = []
    with contextlib.closing(chain.pool):
        for pair in chain.pairs(file, decimator.kept, file.has_more):
            frames.append(presented(*pair, both=job.settings.side_by_side))
            if quality.is_enough(frames):
                break
    return frames
