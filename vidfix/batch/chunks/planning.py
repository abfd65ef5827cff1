"""Plans a chunked run: indexes the packets, divides them into chunks, and chooses one CRF."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

from vidfix.batch import migration
from vidfix.batch.chunks import grid
from vidfix.batch.chunks.store import CHANGED_MESSAGE, Plan, Store
from vidfix.batch.job import Job, Splitting, attempt, content_digest, digest
from vidfix.config import load
from vidfix.engine import runner
from vidfix.engine.frame_loop import FrameLoop
from vidfix.errors import Unsplittable
from vidfix.media.formats import CONTAINERS, Container, Encoding
from vidfix.media.reading import index
from vidfix.media.reading.files import File
from vidfix.media.writing import OutputTarget, quality
from vidfix.media.writing.clock import longest_step, video_tick

JOINABLE_MUXERS = ("mp4", "mov", "matroska", "webm", "mpegts")
HASH_BLOCKS = 1024  # These cover the whole of a file of up to 1 GiB.
HASH_BLOCK_BYTES = 1 << 20
CODEC_THREADS = 2  # the same on every machine, since an encoder's output depends on it


def container_of(suffix: str) -> Container:
    container = CONTAINERS.get(suffix.lower())
    if container is None or container.muxer not in JOINABLE_MUXERS:
        raise Unsplittable("chunks can be joined only as MP4, MOV, MKV, WebM or TS")
    return container


@contextlib.contextmanager
def opened(job: Job) -> Iterator[tuple[File, FrameLoop]]:
    """Open the source and the loop that cleans it, in the same way for every step."""
    options, config = job.settings.options, load(job.settings.config)
    target = OutputTarget(f"chunk{job.suffix}")
    with File(
        job.source, options.span, target.reading(options.input_options, config.output.encoding)
    ) as file:
        yield file, FrameLoop(file, config, options.rate, job.threads)


def encoding_of(job: Job, loop: FrameLoop, crf: int | None) -> Encoding:
    suited = loop.config.output.encoding.for_source(loop.source.info, container_of(job.suffix))
    return replace(suited, crf=crf, threads=CODEC_THREADS)


def make(job: Job, splitting: Splitting) -> Plan:
    """Return the plan of an earlier run, or else a new one. This runs in a worker."""
    store, container = Store(splitting.folder), container_of(job.suffix)
    with attempt(job) as task, opened(job) as (file, loop):
        _check(job, loop)
        content = content_digest(job.source, HASH_BLOCKS, HASH_BLOCK_BYTES)
        fingerprint = digest([splitting.fingerprint, content])
        # Version 1 tone-mapped HDR by default, so its chunks do not suit a run that keeps HDR.
        keeps_hdr = file.info.is_hdr and loop.config.output.depth is None
        version_1_fingerprint = None if keeps_hdr else migration.chunks_fingerprint(job)
        if earlier := store.plan(fingerprint, version_1_fingerprint):
            return earlier
        runner.warn_of_mismatches(loop.config, file.info)
        options = job.settings.options
        packets, damage = index.read(
            job.source, options.span, options.input_options, task.check_stop
        )
        longest_gap = longest_step(container.muxer, video_tick(container.muxer, loop.info()))
        end = math.inf if options.span.end is None else float(options.span.end - options.span.start)
        chunks = grid.divide(
            packets, float(options.chunk or 0), end, float(longest_gap or math.inf)
        )
        encoding = encoding_of(job, loop, loop.config.output.crf)
        encoding = quality.fitted(encoding, encoding.codec_for(container, job.suffix), file)
        plan = Plan(fingerprint, encoding.crf, chunks, damage, task.notices)
        lasting = [(level, text) for level, text in plan.notices if text != CHANGED_MESSAGE]
        store.save_plan(plan._replace(notices=lasting), packets)
    return plan


def _check(job: Job, loop: FrameLoop) -> None:
    options, info = job.settings.options, loop.source.info
    if options.frames:
        raise Unsplittable("--frames is counted from the start")
    if loop.config.output.hardware:
        raise Unsplittable("a hardware encoder's chunks may not fit together")
    if info.video_tracks > 1 and not options.track:
        raise Unsplittable("it has several video tracks")
    if info.has_alpha:
        raise Unsplittable("it has transparency")
