"""Cleans and encodes one chunk, in a worker."""

import contextlib
from collections.abc import Iterator

from vidfix.batch.chunks import planning
from vidfix.batch.chunks.grid import Chunk
from vidfix.batch.chunks.store import Draft, Record, Row, Store
from vidfix.batch.job import Attempt, Job, attempt
from vidfix.engine.frame_loop import Cleaned
from vidfix.engine.threads import read_ahead, write_behind
from vidfix.media.reading.index import Stretch
from vidfix.media.writing.staging import writing
from vidfix.media.writing.stored import PacketWriter
from vidfix.quality import catalogue


def encode(job: Job, store: Store, number: int, chunk: Chunk, crf: int | None) -> None:
    """Encode a chunk and save it in the store, unless the run is stopped first."""
    with attempt(job) as work, planning.opened(job) as (file, loop):
        options, chain = job.settings.options, loop.chain
        draft = Draft(work.folder)
        stretch = Stretch(
            file, options.input_options, store.packets_of(chunk), (chunk.start, chunk.end)
        )
        encoding = planning.encoding_of(job, loop, crf)
        rows: list[Row] = []
        info = loop.info(side_by_side=options.side_by_side)
        scores = () if options.no_metrics else loop.config.metrics

        def write(cleaned: Cleaned) -> None:
            writer.write(cleaned.composed(info, side_by_side=options.side_by_side))
            after = cleaned.after
            measured = catalogue.measure(scores, after.bgr) if scores else {}
            rows.append({"time": float(after.time), **after.measurements, **measured})

        with writing(store.folder), draft.video() as video:
            writer = PacketWriter(video, planning.container_of(job.suffix), encoding, info)
            decoded = stretch.frames(planning.CODEC_THREADS)
            with (
                contextlib.closing(writer),
                read_ahead(chunk.frames_to_process(decoded), work.stop) as frames,
                write_behind(write) as submit,
                contextlib.closing(loop.run(frames)) as results,
            ):
                expected = round(chunk.frames * info.rate / file.info.rate)
                for cleaned in _within_chunk(results, chunk, stretch, work, expected):
                    submit(cleaned)
        if stretch.opening and stretch.closing and not work.stop.is_set():
            record = Record(
                len(rows),
                writer.end,
                writer.header.hex(),
                stretch.opening,
                stretch.closing,
                chain.found(),
                chain.strengths(),
                list(chain.warnings_of_no_effect()),
                work.notices,
                stretch.damage,
            )
            with writing(store.folder):
                draft.complete(rows, record)
            store.commit(number, draft)


def _within_chunk(
    results: Iterator[Cleaned], chunk: Chunk, stretch: Stretch, work: Attempt, expected: int
) -> Iterator[Cleaned]:
    """Yield the results after the run-in, until the next chunk's first frame has been seen."""
    count = 0
    for cleaned in results:
        after = cleaned.after
        work.report(count, expected)
        if after.time >= chunk.end and stretch.closing:
            return
        if chunk.start <= after.time < chunk.end:
            count += 1
            yield cleaned
