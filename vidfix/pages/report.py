"""Builds the HTML report of a run or a comparison, in bounded memory however long the clip is."""

import base64
import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vidfix import __version__, pages, vocabulary
from vidfix.errors import UsageError
from vidfix.frame import Frame
from vidfix.media.source import VideoInfo
from vidfix.media.writing.sink import jpeg
from vidfix.notices import Notice
from vidfix.pages import account
from vidfix.pages.account import Activity, Run
from vidfix.pages.moments import Moment, Moments
from vidfix.quality import catalogue

MAX_POINTS = 400  # in each plot
# A timeline lane's key is (_LANE, n). Lane 0 is the image's change; the rest are stages' strengths.
_LANE = "lane"
_POSITION_COLUMNS = "frame", "time"


@dataclass
class _Stats:
    low: float = math.inf
    high: float = -math.inf
    total: float = 0.0
    count: int = 0

    def add(self, other: "_Stats") -> None:
        self.low = min(self.low, other.low)
        self.high = max(self.high, other.high)
        self.total += other.total
        self.count += other.count

    def summary(self) -> list[float] | None:
        """Return the mean, minimum and maximum, or None if there are no values."""
        values = (self.total / max(1, self.count), self.low, self.high)
        return [float(f"{value:.6g}") for value in values] if self.count else None


_Point = dict[Any, _Stats]


class Report:
    """Collects plot points and sample frames. Whenever the points fill up, they are halved."""

    def __init__(
        self, title: str, labels: tuple[str, ...], info: VideoInfo, run: Run | None = None
    ) -> None:
        """Start an empty report. `labels` name the frames of a row. A comparison has no `run`."""
        self._title, self._labels, self._info, self._run = title, labels, info, run
        self._purposes = run.purposes if run else ()
        self._activities = [Activity() for _ in self._purposes]
        self._moments = Moments()
        self._shape: tuple[int, ...] | None = None  # of the frames, in rows and columns
        self._rows = 0
        self._columns: dict[
            str, None
        ] = {}  # in the order of the rows, also where a value is missing
        self._points: list[_Point] = []
        self._rows_per_point = 1

    @staticmethod
    def check_name(path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"{path}: a report ends in .html")

    def add(self, row: Mapping[str, float], *frames: Frame) -> None:
        """Add a row of metrics with its `frames`: either one frame, or before and after."""
        self._columns |= dict.fromkeys(row)
        time, after = row["time"], frames[-1]
        strengths = after.strengths if self._purposes else ()
        for activity, strength in zip(self._activities, strengths, strict=False):
            activity.add(time, time + float(after.duration), strength)
        moment = Moment.of(row["frame"], time, frames, strengths)
        lanes = {(_LANE, number): value for number, value in enumerate((moment.change, *strengths))}
        self._add_point({**row, **lanes})
        self._moments.add(moment)
        self._shape = after.y.shape
        self._rows += 1

    def page(self, remarks: Sequence[Notice] = (), findings: Sequence[str] = ()) -> bytes:
        """Return the HTML. It opens with the warnings among `remarks`, and then `findings`."""
        totals = _merged(self._points)
        columns = [name for name in self._columns if name in totals.keys() - _POSITION_COLUMNS]
        is_changed = self._moments.has_visible_change
        data = {
            "title": self._title,
            "labels": self._labels,
            "config": self._run.config if self._run else "",
            "version": __version__,
            "frameMs": None if self._info.still else float(1000 / self._info.rate),
            "frames": self._rows,
            "findings": [*findings, *self._account()],
            "warnings": [text for level, text in remarks if level >= logging.WARNING],
            "notices": [text for level, text in remarks if level < logging.WARNING],
            "times": [round(point["time"].low, 3) for point in self._points],
            "change": self._series((_LANE, 0)) if is_changed else None,
            "meanChange": totals[_LANE, 0].total / self._rows if is_changed else None,
            "lanes": [
                {"label": vocabulary.stage(each.stage), "points": self._series((_LANE, number))}
                for number, each in enumerate(self._purposes, 1)
            ],
            "series": [
                {
                    **_describe_column(name, None if self._run else self._labels[-1]),
                    "summary": totals[name].summary(),
                    "points": self._series(name),
                }
                for name in columns
            ],
            "moments": [self._moment_data(moment) for moment in self._moments.chosen()],
        }
        return pages.render(Path(__file__).with_name("report.html"), data)

    def _account(self) -> list[str]:
        """Return the sentences that say what a run did."""
        if not (self._run and self._shape):
            return []
        is_visible = self._moments.has_visible_change
        return [
            *account.sentences(self._purposes, self._activities, self._rows, is_visible=is_visible),
            *account.conversions(self._run, self._shape, self._info.rate),
        ]

    def _add_point(self, values: Mapping[Any, float]) -> None:
        if self._rows == MAX_POINTS * self._rows_per_point:
            self._points = [_merged(self._points[i : i + 2]) for i in range(0, MAX_POINTS, 2)]
            self._rows_per_point *= 2
        if self._rows % self._rows_per_point == 0:
            self._points.append({})
        point = {
            name: _Stats(value, value, value, 1)
            for name, value in values.items()
            if math.isfinite(value)
        }
        self._points[-1] = _merged([self._points[-1], point])

    def _series(self, name: object) -> list[list[float] | None]:
        return [point.get(name, _Stats()).summary() for point in self._points]

    def _moment_data(self, moment: Moment) -> dict[str, object]:
        frames = moment.frames if moment.is_visible else moment.frames[-1:]
        images = (jpeg(frame, self._info, pages.MAX_IMAGE_SIDE) for frame in frames)
        stages = zip(self._purposes, moment.strengths, strict=False)
        acting = (vocabulary.stage(each.stage) for each, strength in stages if strength)
        return {
            "frame": moment.number,
            "time": moment.time,
            "change": moment.change,
            "stages": list(dict.fromkeys(acting)),
            "pictures": [base64.b64encode(each).decode() for each in images],
        }


def _describe_column(column: str, clip: str | None) -> dict[str, object]:
    """Return the words of a column's plot. `clip` names the one that a comparison has scored."""
    if score := (catalogue.SCORES | catalogue.DETECTION).get(column):
        note = f"{score.better} is {'more alike' if score.is_likeness else 'better'}"
        unit = score.meaning if score.better == "neither" else f"{score.meaning}; {note}"
        if usual := catalogue.usual(column):
            unit += f"; {'a re-encode' if score.is_likeness else 'good footage'} gives {usual}"
        label = f"{score.label} in {clip}" if clip and not score.needs_reference else score.label
        return {"name": column, "label": label, "unit": unit, "top": 0}
    return {"name": column, **vocabulary.measure(column)._asdict()}


def _merged(points: list[_Point]) -> _Point:
    result: _Point = {}
    for point in points:
        for name, stats in point.items():
            result.setdefault(name, _Stats()).add(stats)
    return result
