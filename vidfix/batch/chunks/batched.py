"""A long file of a batch. Workers plan and join too, so that the batch itself stays free."""

import logging
import time
from concurrent.futures import Executor
from dataclasses import replace

from vidfix.batch.chunks import dispatch, joining, planning
from vidfix.batch.chunks.store import Plan, Store
from vidfix.batch.job import Done, Job, Reporter, Splitting, attempt, work
from vidfix.config import load
from vidfix.errors import Unsplittable, VidfixError
from vidfix.media.reading import index

LONG_SECONDS = 240  # shorter files gain less from chunks than their run-ins cost


def begin(job: Job, splitting: Splitting) -> Done | Plan:
    """A worker's first task for any file: all of it, or the plan of a long one."""
    if not _is_long(job, splitting):
        return work(job)
    try:
        with attempt(job) as task:
            config = load(job.settings.config)
            plan = planning.make(job, splitting, config, task.stop)
    except Unsplittable as reason:
        return whole(job, splitting, reason)
    if plan is None:
        raise VidfixError("stopped")
    return plan._replace(notices=[*plan.notices, *task.notices])


def finish(job: Job, splitting: Splitting, plan: Plan, executor: Executor) -> Done:
    """In a thread of the batch."""
    store, reporter, started = Store(splitting.folder), Reporter(job), time.perf_counter()
    try:
        notices = dispatch.encode_all(job, store, plan, executor, reporter.stop, reporter.report)
        if reporter.stop.is_set():
            raise VidfixError("stopped")
        result, more = executor.submit(_join, job, store, plan).result()
    except Unsplittable as reason:
        return executor.submit(whole, job, splitting, reason).result()
    result = replace(result, elapsed=time.perf_counter() - started)
    return Done(result, list(dict.fromkeys([*notices, *more])))


def whole(job: Job, splitting: Splitting, reason: Unsplittable) -> Done:
    Store(splitting.folder).remove()
    result, notices = work(job)
    return Done(result, [(logging.INFO, reason.notice), *notices])


def _is_long(job: Job, splitting: Splitting) -> bool:
    span, least = job.settings.span, splitting.length or LONG_SECONDS
    try:
        seconds = index.declared_seconds(job.source)
    except VidfixError:  # its run says why
        return False
    return bool(min(seconds, span.end or seconds) - span.start > least)


def _join(job: Job, store: Store, plan: Plan) -> Done:
    with attempt(job) as task:
        config = load(job.settings.config)
        result = joining.join(job, store, plan, config, task.destination, task.stop)
    return task.done(result)
