"""One chunk, as a worker does it."""

import contextlib
from collections.abc import Iterator

from vidfix.batch.chunks import planning
from vidfix.batch.chunks.grid import Chunk
from vidfix.batch.chunks.store import Draft, Record, Row, Store
from vidfix.batch.job import Attempt, Job, attempt
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import presented, written_info
from vidfix.engine.pace import Decimator
from vidfix.engine.threads import read_ahead, write_behind
from vidfix.frame import Frame
from vidfix.media.reading.index import Stretch
from vidfix.media.writing.staging import writing
from vidfix.media.writing.stored import PacketWriter
from vidfix.quality import catalogue

Pair = tuple[Frame, Frame]


def encode(job: Job, store: Store, number: int, chunk: Chunk, crf: int | None) -> None:
    """Leave it in the store, unless the run is stopped first."""
    with attempt(job) as work, planning.opened(job, config := load(job.settings.config)) as file:
        options, draft = job.settings.input_options, Draft(work.folder)
        stretch = Stretch(file, options, store.packets_of(chunk), (chunk.start, chunk.end))
        chain = Chain(config.stages, source_shape=file.info.shape, threads=job.threads)
        decimator = Decimator(file.info, options.rate)
        encoding, rows = planning.encoding_of(job, config, file, crf), list[Row]()
        info = written_info(decimator.info, config, side_by_side=job.settings.side_by_side)

        def write(pair: Pair) -> None:
            writer.write(presented(*pair, info, both=job.settings.side_by_side))
            after = pair[1]
            scores = config.metrics if job.settings.metrics else ()
            measured = catalogue.measure(scores, after.bgr) if scores else {}
            rows.append({"time": float(after.time), **after.measurements, **measured})

        with writing(store.folder), draft.video() as video:
            writer = PacketWriter(video, planning.container_of(job.suffix), encoding, info)
            with (
                contextlib.closing(writer),
                contextlib.closing(chain.pool),
                read_ahead(chunk.fed(stretch.frames(planning.CODEC_THREADS)), work.stop) as frames,
                write_behind(write) as submit,
            ):
                pairs = chain.pairs(frames, decimator.kept, file.has_more)
                expected = round(chunk.frames * decimator.info.rate / file.info.rate)
                for pair in _own(pairs, chunk, stretch, work, expected):
                    submit(pair)
        if stretch.opening and stretch.closing and not work.stop.is_set():
            record = Record(
                len(rows),
                writer.end,
                writer.header.hex(),
                stretch.opening,
                stretch.closing,
                chain.found(),
                list(chain.warnings_of_no_effect()),
                work.notices,
            )
            with writing(store.folder):
                draft.complete(rows, record)
            store.take(number, draft)


def _own(
    pairs: Iterator[Pair], chunk: Chunk, stretch: Stretch, work: Attempt, expected: int
) -> Iterator[Pair]:
    """Less the run-in. It ends once the next chunk's first frame has been seen."""
    count = 0
    for before, after in pairs:
        work.report(count, expected)
        if after.time >= chunk.end and stretch.closing:
            return
        if chunk.start <= after.time < chunk.end:
            count += 1
            yield before, after
