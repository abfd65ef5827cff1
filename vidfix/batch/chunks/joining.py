"""The last step of a chunked run: the chunks' pictures and rows, with the source's sound."""

import itertools
import logging
import threading
from collections.abc import Iterator

from vidfix.batch.chunks import planning
from vidfix.batch.chunks.store import Plan, Record, Store
from vidfix.batch.job import Job
from vidfix.config import Config
from vidfix.engine import runner
from vidfix.engine.chain import Chain
from vidfix.engine.outputs import Destination, Origin, Outputs, damage_in_words, presented
from vidfix.engine.pace import Decimator
from vidfix.errors import Unsplittable, VidfixError
from vidfix.media.writing.encoder import Stored
from vidfix.media.writing.muxer import VideoSink

log = logging.getLogger(__name__)


def join(
    job: Job,
    store: Store,
    plan: Plan,
    config: Config,
    destination: Destination,
    stop: threading.Event,
) -> runner.Result:
    """The result's `elapsed` is left for the caller, who has seen the whole run."""
    records = _records(store, plan)
    frames, end = sum(each.frames for each in records), max(each.end for each in records)
    with planning.opened(job, config) as file:
        info = Decimator(file.info, job.settings.input_options.rate).info
        columns, first = Chain(config.stages).columns, next(iter(file))
        encoding = planning.encoding_of(job, config, file, plan.crf)
        outputs = Outputs(destination, Origin(file, info, config, columns, encoding))
        assert isinstance(outputs.sink, VideoSink)

        def video() -> Iterator[Stored]:
            for number in itertools.takewhile(lambda _: not stop.is_set(), range(len(records))):
                yield from store.video(number)
                for row in store.rows(number):
                    outputs.write_row(row)

        try:
            outputs.sink.open_for(presented(first, first, info, both=destination.side_by_side))
            if any(each.frames and each.header != outputs.sink.header.hex() for each in records):
                raise VidfixError(
                    f"{store.folder}: was not all encoded alike; "
                    "install the same vidfix and av everywhere, and remove that folder"
                )
            outputs.sink.copy(video(), end)
            outputs.close(whole=not stop.is_set())
        except BaseException:
            outputs.abandon(keep=False)
            raise
    if stop.is_set():  # the chunks stay, and hold more than this would
        outputs.abandon(keep=False)
    else:
        outputs.publish()
    for line in _no_effect(records):
        log.info("%s", line)
    bad_frames = sum(each.closing.bad_frames - each.opening.bad_frames for each in records)
    damage = plan.damage._replace(frames=plan.damage.frames + bad_frames)
    return runner.Result(
        frames=frames,
        duration=float(end),
        elapsed=0.0,
        files=tuple(outputs.paths),
        found={
            condition: sum(each.found[condition] * each.frames for each in records) / frames
            for condition in records[0].found
        },
        damage=damage_in_words(damage.describe(), outputs.damaged_packets),
        dropped=0,
        interrupted=stop.is_set(),
    )


def _records(store: Store, plan: Plan) -> list[Record]:
    """Once it is sure that every frame is in exactly one chunk."""
    records = [*filter(None, map(store.record, range(len(plan.chunks))))]
    if len(records) < len(plan.chunks):
        raise VidfixError(f"{store.folder}: a chunk is missing; run this again to make it anew")
    if any(one.closing.time != other.opening.time for one, other in itertools.pairwise(records)):
        raise Unsplittable("its chunks do not meet exactly")
    return records


def _no_effect(records: list[Record]) -> list[str]:
    """The warnings for the stages that had none in any chunk. Each starts with its stage's name."""
    idle = set.intersection(*({line.split()[0] for line in each.no_effect} for each in records))
    return [line for line in records[0].no_effect if line.split()[0] in idle]
