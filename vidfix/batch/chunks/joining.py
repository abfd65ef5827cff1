"""Joins the chunks' video packets and metrics, and muxes them with the source's audio."""

import itertools
import logging
from collections.abc import Iterator
from statistics import fmean

from vidfix.batch.chunks import planning
from vidfix.batch.chunks.store import Plan, Record, Store
from vidfix.batch.job import Done, Job, attempt
from vidfix.engine import runner
from vidfix.engine.frame_loop import beside
from vidfix.engine.output_files import Origin, OutputFiles, describe_damage
from vidfix.errors import Unsplittable, VidfixError
from vidfix.media.reading import losses
from vidfix.media.writing.clock import TrimRange
from vidfix.media.writing.encoder import StoredPacket
from vidfix.media.writing.muxer import VideoSink

log = logging.getLogger(__name__)


def join(job: Job, store: Store, plan: Plan) -> Done:
    """Write the result into the job's folder. A worker runs this, and leaves `elapsed` zero."""
    records = _checked_records(store, plan)
    frames = sum(each.frames for each in records)
    end = max(each.end for each in records)
    with attempt(job) as task, planning.opened(job) as (file, loop):
        origin = Origin.of(loop, task.destination, planning.encoding_of(job, loop, plan.crf))
        files = OutputFiles(task.destination, origin, TrimRange.of(file.span))
        sink, first = files.sink, next(iter(file))
        assert isinstance(sink, VideoSink)  # Planning admits no other kind of output.

        def packets() -> Iterator[StoredPacket]:
            for number in range(len(records)):
                task.check_stop()
                yield from store.video(number)
                for row in store.rows(number):
                    files.write_row(row)

        try:
            sink.open_for(beside(first, first) if task.destination.side_by_side else first)
            if any(each.frames and each.header != sink.header.hex() for each in records):
                raise VidfixError(
                    f"{store.folder}: was not all encoded alike; "
                    "install the same vidfix and av everywhere, and remove that folder"
                )
            sink.copy(packets(), end)
            files.close(whole=True)
        except BaseException:
            files.abandon(keep=False)
            raise
        files.publish()
        for line in _no_effect_warnings(records):
            log.info("%s", line)
    damage = losses.combined([plan.damage, *(each.damage for each in records)])
    result = runner.Result(
        frames=frames,
        duration=float(end),
        elapsed=0.0,
        files=tuple(files.paths),
        found={
            condition: sum(each.found[condition] * each.frames for each in records) / frames
            for condition in records[0].found
        },
        strength=_mean_strengths(records),
        damage=describe_damage(damage.describe(file.info.rate), sink.damaged_packets),
        dropped=0,
        interrupted=False,
    )
    return task.done(result)


def _mean_strengths(records: list[Record]) -> dict[str, float]:
    """Return each condition's strength, weighting every chunk by the frames that it treated."""
    strengths = {}
    for condition in {name for each in records for name in each.strength}:
        treated = [each for each in records if condition in each.strength]
        frames = [each.found[condition] * each.frames for each in treated]
        strengths[condition] = fmean([each.strength[condition] for each in treated], frames)
    return strengths


def _checked_records(store: Store, plan: Plan) -> list[Record]:
    """Return the chunks' records, after checking that every frame is in exactly one chunk."""
    records = [*filter(None, map(store.record, range(len(plan.chunks))))]
    if len(records) < len(plan.chunks):
        raise VidfixError(f"{store.folder}: a chunk is missing; run this again to make it anew")
    if any(one.closing.time != other.opening.time for one, other in itertools.pairwise(records)):
        raise Unsplittable("its chunks do not meet exactly")
    return records


def _no_effect_warnings(records: list[Record]) -> list[str]:
    """Return the warnings of the stages that had no effect in any chunk.

    Each warning starts with its stage's name.
    """
    idle = set.intersection(*({line.split()[0] for line in each.no_effect} for each in records))
    return [line for line in records[0].no_effect if line.split()[0] in idle]
