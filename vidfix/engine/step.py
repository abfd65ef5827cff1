"""Runs one stage: builds its windows, analyses, updates and applies, and collects its metrics."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import replace
from fractions import Fraction
from typing import Any

from vidfix.analysis.cache import source_luma
from vidfix.engine.idle import IdlePeriod
from vidfix.engine.region import Region
from vidfix.engine.ring import Ring
from vidfix.errors import VidfixError, one_line, stage_failures
from vidfix.filter import Filter, PluginAdapter, Treatment
from vidfix.frame import Frame, Plane
from vidfix.lazy import cv2
from vidfix.media.network import BackOff
from vidfix.stage import Stage, Window
from vidfix.workers import Pool, call_now

Submit = Callable[..., Future[Any]]
Pending = Future[Future[Frame]]  # The outer future is `update`, and the inner one `apply`.

RECOVERY_SECONDS = 10.0  # of video without a failure, after which a stage counts as working
MIN_WEATHER_CHANGE = 4  # luma levels; a pixel that changes by more counts as weather


class Step:
    def __init__(
        self,
        name: str,
        stage: Stage,
        earlier_columns: Iterable[str],
        region: Region,
        pool: Pool,
        *,
        live: bool,
        tolerant: bool = False,
        marks_weather: bool = False,
    ) -> None:
        """Set up a copy of the stage. A column that is among `earlier_columns` gets a number.

        A `tolerant` step passes frames through while its stage fails, and keeps retrying it.
        """
        self.failure: str | None = None  # why frames are, or have lately been, passed through
        self._is_tolerant = tolerant
        self._back_off = BackOff()
        self._retry_at = -math.inf
        self._marks_weather = marks_weather and "precipitation_share" in stage.measures
        self.name = name
        self.stage = stage.model_copy()
        self.enabled = True
        self.seen_frames = self.treated_frames = self.changed_frames = 0
        self.total_weight = 0.0  # of the treated frames
        is_filter = isinstance(self.stage, Filter) and type(stage).process is Filter.process
        self.filter: Any = (
            self.stage if is_filter else PluginAdapter.model_construct(stage=self.stage)
        )
        self.ahead = min(stage.ahead, 1) if live else stage.ahead
        self._ring = Ring(stage.behind, self.ahead)
        self._region, self._pool = region, pool
        self._results: deque[tuple[Window, Pending]] = deque()
        self._time: Fraction | None = None  # of the latest frame; None resets the stage
        self._idle: IdlePeriod | None = None
        self._hint: object = None  # what the latest `update` published for `analyse`
        self._ms_column, self._weight_column = f"{name}_ms", f"{name}_weight"
        self.fades = isinstance(stage, Treatment) and stage.when == "needed"
        wanted = [self._ms_column, *stage.measures]
        if self.fades:
            wanted.append(self._weight_column)
        self.columns = {column: _unused_column(column, set(earlier_columns)) for column in wanted}

    def push(
        self, frames: Iterable[Frame], max_in_flight: int, *, wanted: bool = True
    ) -> list[Frame]:
        """Take frames, and return finished ones until at most `max_in_flight` remain in flight.

        Frames that are not `wanted` only serve as neighbours.
        """
        windows: list[Window] = []
        for frame in frames:
            # Cache this now, or thread timing would decide which stage's pixels it is taken from.
            source_luma(frame)
            windows += self._ring.push(frame, wanted=wanted)
        return self._run(windows, max_in_flight)

    def drain(self, max_in_flight: int) -> list[Frame]:
        return self._run(self._ring.drain(), max_in_flight) + self._finished(0)

    def _run(self, windows: Iterable[Window], max_in_flight: int) -> list[Frame]:
        # A plug-in stays in the calling thread, since it may hold things that are tied to one.
        if max_in_flight and not isinstance(self.filter, PluginAdapter):
            worker = self._pool.workers.submit
            lane = self._pool.lane(self.columns[self._ms_column]).submit
            self._results += ((each, self._start(each, worker, lane)) for each in windows)
            return self._finished(max_in_flight)
        earlier = self._finished(0)
        with self._pool.slicing():
            return earlier + [
                self._result(each, self._start(each, call_now, call_now)) for each in windows
            ]

    def _finished(self, max_in_flight: int) -> list[Frame]:
        frames, results = [], self._results
        while results and (len(results) > max_in_flight or _is_done(results[0][1])):
            frames.append(self._result(*results.popleft()))
        return frames

    def _result(self, window: Window, pending: Pending) -> Frame:
        time = float(window.current.time)
        try:
            frame = pending.result().result()
        except Exception as error:
            if not self._is_tolerant:
                raise
            self.failure = one_line(error)
            if time >= self._retry_at:  # Frames already in flight count as the same failure.
                self._retry_at = time + self._back_off.next_wait()
            return self._apply(Window(window.current), None, 0.0)
        if self.failure and time > self._retry_at + RECOVERY_SECONDS:
            self.failure = None
            self._back_off.reset()
        return frame

    def _start(self, window: Window, worker: Submit, lane: Submit) -> Pending:
        frame = window.current
        previous_time = None if frame.starts_scene else self._time
        is_on = self.enabled and frame.time >= self._retry_at
        window.measurements[self._ms_column] = 0.0
        self._time = frame.time if is_on else None
        if not is_on:
            return call_now(call_now, self._apply, window, None, 0.0)
        is_new = previous_time is None
        if is_new:
            self._schedule = self.filter.schedule()
        if previous_time is None or frame.time <= previous_time:
            seconds = float(frame.duration)
        else:
            seconds = float(frame.time - previous_time)
        due = self._schedule.is_due(seconds)
        # The lane may be frames behind, so this is a guess. A wrong one only costs time.
        is_likely_active = is_new or not self._idle
        analysis = worker(self._timed, self._analyse, window, due) if is_likely_active else None
        return lane(self._update, window, analysis, due, seconds, is_new, worker)

    def _analyse(self, window: Window, due: bool) -> Any:
        return self.filter.analyse(window, due, self._hint)

    def _update(
        self,
        window: Window,
        analysis: Future[Any] | None,
        due: bool,
        seconds: float,
        is_new: bool,
        worker: Submit,
    ) -> Future[Frame]:
        measured = analysis and analysis.result()
        self.seen_frames += 1
        if is_new:
            self._idle = self._hint = None
            with stage_failures(self.name):
                self.filter.reset()
        if self._idle:
            seconds = self._timed(self._idle.ends, window, self.filter, seconds)
            if not seconds:
                window.measurements.update(self._idle.measurements | window.measurements)
                return call_now(self._apply, window, None, 0.0)
            if not due:  # A stage that wakes needs the full analysis.
                analysis, due = None, True
        if analysis is None:
            measured = self._timed(self._analyse, window, due)
        settings = self._timed(self.filter.update, window, measured, seconds)
        weight, self._hint = self.filter.weight, self.filter.hint
        if self.fades:
            window.measurements[self._weight_column] = weight
            if self.filter.is_needed:
                self.treated_frames += 1
                self.total_weight += weight
            self._idle = IdlePeriod(dict(window.measurements)) if self.filter.is_idle else None
        if settings is None or not weight:
            return call_now(self._apply, window, None, 0.0)
        self.changed_frames += 1
        return worker(self._apply, window, settings, weight)

    def _apply(self, window: Window, settings: object, weight: float) -> Frame:
        before = window.current
        after = self._timed(self._filtered, window, settings, weight) if weight else before
        if undeclared := window.measurements.keys() - self.columns.keys():
            raise VidfixError(f"{self.name} recorded {min(undeclared)}, which is not in `measures`")
        row = {self.columns[name]: float(value) for name, value in window.measurements.items()}
        analysis = after.analysis if self.filter.keeps_motion or after.y is before.y else {}
        strengths = *before.strengths, 0.0 if after is before else weight
        measurements = {**before.measurements, **row}
        if self._marks_weather and after is not before:
            after = replace(after, weather_mask=_weather_mask(before, after))
        return replace(after, measurements=measurements, analysis=analysis, strengths=strengths)

    def _filtered(self, window: Window, settings: object, weight: float) -> Frame:
        before = window.current
        after = self.filter.apply(window, settings)
        if not isinstance(after, Frame) or _shapes(after) != _shapes(before):
            raise VidfixError(f"{self.name} must return a Frame of the size that it was given")
        return self._region.confine(before, after if weight == 1 else _blend(before, after, weight))

    def _timed(self, function: Callable[..., Any], window: Window, *arguments: object) -> Any:
        """Call a step of the stage, and add the milliseconds that it took to the frame's row."""
        started = time.perf_counter()
        with stage_failures(self.name):
            result = function(window, *arguments)
        spent = (time.perf_counter() - started) * 1000
        window.measurements[self._ms_column] = window.measurements.get(self._ms_column, 0) + spent
        return result


def _is_done(pending: Pending) -> bool:
    return pending.done() and (pending.exception() is not None or pending.result().done())


def _weather_mask(before: Frame, after: Frame) -> Plane:
    change = cv2.absdiff(before.y, after.y)
    mask = cv2.threshold(change, MIN_WEATHER_CHANGE, 255, cv2.THRESH_BINARY)[1]
    return mask if before.weather_mask is None else mask | before.weather_mask


def _shapes(frame: Frame) -> list[tuple[int, ...]]:
    return [plane.shape for plane in frame.planes]


def _blend(before: Frame, after: Frame, weight: float) -> Frame:
    pairs = zip(before.planes, after.planes, strict=True)
    mixed = (
        old if new is old else cv2.addWeighted(old, 1 - weight, new, weight, 0)
        for old, new in pairs
    )
    return before if after is before else after.with_planes(*mixed)


def _unused_column(column: str, earlier_columns: set[str]) -> str:
    name, number = column, 1
    while name in earlier_columns:
        number += 1
        name = f"{column}_{number}"
    return name
