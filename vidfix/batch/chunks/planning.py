"""The first step of a chunked run: list the pictures, divide them, and choose one quality."""

import math
import threading
from dataclasses import replace

from vidfix.batch.chunks import grid
from vidfix.batch.chunks.store import Plan, Store
from vidfix.batch.job import Job, Splitting, content_digest
from vidfix.config import Config
from vidfix.engine import runner
from vidfix.engine.pace import Decimator
from vidfix.errors import Unsplittable
from vidfix.media.formats import CONTAINERS, Container, Encoding
from vidfix.media.reading import index
from vidfix.media.reading.files import File
from vidfix.media.writing import OutputTarget, gaps, quality
from vidfix.media.writing.encoder import tick_for
from vidfix.notices import listening

JOINABLE = ("mp4", "mov", "matroska", "webm", "mpegts")
HASHED = 1024, 1 << 20  # blocks and their bytes: all of a file of up to a gibibyte
CODEC_THREADS = 2  # the same on every machine, since an encoder's output depends on it


def container_of(suffix: str) -> Container:
    container = CONTAINERS.get(suffix.lower())
    if container is None or container.muxer not in JOINABLE:
        raise Unsplittable("chunks can be joined only as MP4, MOV, MKV, WebM or TS")
    return container


def opened(job: Job, config: Config) -> File:
    target = OutputTarget(f"chunk{job.suffix}")
    options = target.reading(job.settings.input_options, config.output.encoding)
    return File(job.source, job.settings.span, options)


def encoding_of(job: Job, config: Config, file: File, crf: int | None) -> Encoding:
    suited = config.output.encoding.suiting(file.info, container_of(job.suffix))
    return replace(suited, crf=crf, threads=CODEC_THREADS)


def content_of(job: Job) -> str | None:
    return content_digest(job.source, *HASHED)


def make(job: Job, splitting: Splitting, config: Config, stop: threading.Event) -> Plan | None:
    """Or take that of an earlier run. None if it was stopped."""
    container, span, store = container_of(job.suffix), job.settings.span, Store(splitting.folder)
    if span.frames:
        raise Unsplittable("--frames is counted from the start")
    if config.output.hardware:
        raise Unsplittable("a hardware encoder's chunks may not fit together")
    with listening() as notices, opened(job, config) as file:
        if file.info.video_tracks > 1 and not job.settings.input_options.track:
            raise Unsplittable("it has several video tracks")
        if file.info.has_alpha:
            raise Unsplittable("it has transparency")
        content, keeps_hdr = content_of(job), file.info.is_hdr and config.output.depth is None
        if earlier := store.plan(splitting.fingerprint, content, keeps_hdr):
            return earlier
        runner.warn_of_misfits(config, file.info)
        packets, damage = index.read(job.source, span, job.settings.input_options, stop)
        if stop.is_set():
            return None
        info = Decimator(file.info, job.settings.input_options.rate).info
        longest_gap = gaps.longest_step(container.muxer, tick_for(container.muxer, info))
        length = float(splitting.length) if splitting.length else None
        end = math.inf if span.end is None else float(span.end - span.start)
        chunks = grid.divide(packets, length, end, float(longest_gap or math.inf))
        encoding = encoding_of(job, config, file, config.output.crf)
        encoding = quality.fitted(encoding, encoding.codec_for(container, job.suffix), file)
    said = [(level, text.removeprefix(f"{job.source}: ")) for level, text in notices]
    plan = Plan(splitting.fingerprint, encoding.crf, chunks, damage, said, content)
    store.save_plan(plan, packets)
    return plan
