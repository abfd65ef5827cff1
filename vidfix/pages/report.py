"""Builds the HTML report of a run or a comparison, in bounded memory however long the clip is."""

import base64
import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from vidfix import __version__, pages, vocabulary
from vidfix.errors import UsageError
from vidfix.frame import Frame
from vidfix.lazy import cv2
from vidfix.media.source import VideoInfo
from vidfix.media.writing.sink import jpeg
from vidfix.notices import Notice
from vidfix.pages import account
from vidfix.pages.account import Activity, StagePurpose
from vidfix.quality import catalogue

MAX_POINTS = 400  # in each plot
MAX_MOMENTS = 8  # frames shown as images
# A timeline lane's key is (_LANE, n). Lane 0 is the change in luma; the rest are stages' strengths.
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


class _Moment(NamedTuple):
    change: float
    number: float
    time: float
    frames: tuple[Frame, ...]


class Report:
    """Collects plot points and sample frames. Whenever either list fills up, it is halved."""

    def __init__(
        self,
        title: str,
        labels: tuple[str, ...],
        info: VideoInfo,
        config: str = "",
        duties: Sequence[StagePurpose] | None = None,
    ) -> None:
        """Start an empty report. `duties` describe a run's stages, and a comparison has none."""
        self._heading = {"title": title, "labels": labels, "config": config, "version": __version__}
        self._info, self._duties = info, duties
        self._activities = [Activity() for _ in duties or ()]
        self._rows = 0
        self._points: list[_Point] = []
        self._rows_per_point = 1
        # These hold the most changed frame of each stretch of the clip.
        self._moments: list[_Moment] = []
        self._rows_per_moment = 1

    @staticmethod
    def check_name(path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"{path}: a report ends in .html")

    def add(self, row: Mapping[str, float], *frames: Frame) -> None:
        """Add a row of metrics with its `frames`: either one frame, or before and after."""
        change = _change(*frames)
        time = row["time"]
        after = frames[-1]
        strengths = after.strengths if self._duties else ()
        for activity, strength in zip(self._activities, strengths, strict=False):
            activity.add(time, time + float(after.duration), strength)
        lanes = {(_LANE, number): value for number, value in enumerate((change, *strengths))}
        self._add_point({**row, **lanes})
        self._add_moment(_Moment(change, row["frame"], time, frames))
        self._rows += 1

    def page(self, remarks: Sequence[Notice] = (), findings: Sequence[str] = ()) -> bytes:
        """Return the HTML. It opens with `findings` if it has no stages to describe."""
        totals = _merged(self._points)
        duties = self._duties
        if duties is not None:
            findings = [*account.sentences(duties, self._activities, self._rows)]
        columns = [
            name for name in totals if isinstance(name, str) and name not in _POSITION_COLUMNS
        ]
        changed = [each for each in self._moments if each.change]
        data = {
            **self._heading,
            "frames": self._rows,
            "findings": findings,
            "warnings": [text for level, text in remarks if level >= logging.WARNING],
            "notices": [text for level, text in remarks if level < logging.WARNING],
            "times": [round(point["time"].low, 3) for point in self._points],
            "change": self._series((_LANE, 0)) if len(self._heading["labels"]) > 1 else None,
            "lanes": [
                {"label": vocabulary.stage(duty.stage), "points": self._series((_LANE, number))}
                for number, duty in enumerate(duties or (), 1)
            ],
            "series": [
                {
                    **_describe_column(name),
                    "summary": totals[name].summary(),
                    "points": self._series(name),
                }
                for name in columns
            ],
            "moments": [self._moment_data(moment) for moment in changed or self._moments],
        }
        return pages.render(Path(__file__).with_name("report.html"), data)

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

    def _add_moment(self, moment: _Moment) -> None:
        if self._rows == MAX_MOMENTS * self._rows_per_moment:
            pairs = zip(self._moments[::2], self._moments[1::2], strict=True)
            self._moments = [*map(_most_changed, pairs)]
            self._rows_per_moment *= 2
        if self._rows % self._rows_per_moment == 0:
            self._moments.append(moment)
        self._moments[-1] = _most_changed((self._moments[-1], moment))

    def _series(self, name: object) -> list[list[float] | None]:
        return [point.get(name, _Stats()).summary() for point in self._points]

    def _moment_data(self, moment: _Moment) -> dict[str, object]:
        images = (jpeg(frame, self._info, pages.MAX_IMAGE_SIDE) for frame in moment.frames)
        return {
            "frame": moment.number,
            "time": moment.time,
            "change": moment.change,
            "pictures": [base64.b64encode(each).decode() for each in images],
        }


def _change(before: Frame, after: Frame | None = None) -> float:
    """Return the RMS difference in luma levels, or 0 if there is only one frame."""
    return cv2.norm(before.y, after.y) / math.sqrt(before.y.size) if after else 0.0


def _most_changed(moments: Iterable[_Moment]) -> _Moment:
    return max(moments, key=lambda moment: moment.change)


def _describe_column(column: str) -> dict[str, object]:
    if score := (catalogue.SCORES | catalogue.DETECTION).get(column):
        note = f"{score.better} is {'more alike' if score.is_likeness else 'better'}"
        return {"name": column, "label": score.label, "unit": f"{score.meaning}; {note}", "top": 0}
    return {"name": column, **vocabulary.measure(column)._asdict()}


def _merged(points: list[_Point]) -> _Point:
    result: _Point = {}
    for point in points:
        for name, stats in point.items():
            result.setdefault(name, _Stats()).add(stats)
    return result
