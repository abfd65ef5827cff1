"""The report of a run or a comparison. It takes the same room however long the clip is."""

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
from vidfix.pages.account import Activity, Duty
from vidfix.quality import catalogue

MAX_POINTS = 400
MAX_MOMENTS = 8
_LANE = "lane"  # with a number: the change of the picture, then each stage's strength
_PLACE = "frame", "time"


@dataclass
class _Tally:
    low: float = math.inf
    high: float = -math.inf
    total: float = 0.0
    count: int = 0

    def add(self, other: "_Tally") -> None:
        self.low, self.high = min(self.low, other.low), max(self.high, other.high)
        self.total, self.count = self.total + other.total, self.count + other.count

    def summary(self) -> list[float] | None:
        values = (self.total / max(1, self.count), self.low, self.high)
        return [float(f"{value:.6g}") for value in values] if self.count else None


_Point = dict[Any, _Tally]


class _Moment(NamedTuple):
    change: float
    number: float
    time: float
    frames: tuple[Frame, ...]


class Report:
    """Whenever the points or the moments fill up, they are thinned to half."""

    def __init__(
        self,
        title: str,
        labels: tuple[str, ...],
        info: VideoInfo,
        config: str = "",
        duties: Sequence[Duty] | None = None,
    ) -> None:
        """`duties` are those of a run's stages. A comparison has none."""
        self._heading = {"title": title, "labels": labels, "config": config, "version": __version__}
        self._info, self._duties = info, duties
        self._activities = [Activity() for _ in duties or ()]
        self._rows = 0
        self._points: list[_Point] = []
        self._rows_a_point = 1
        self._moments: list[_Moment] = []  # the most changed of each stretch
        self._rows_a_moment = 1

    @staticmethod
    def check_name(path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"{path}: a report ends in .html")

    def add(self, row: Mapping[str, float], *frames: Frame) -> None:
        """`frames` are one, or before and after."""
        change, time, after = _change(*frames), row["time"], frames[-1]
        strengths = after.strengths if self._duties else ()
        for activity, strength in zip(self._activities, strengths, strict=False):
            activity.add(time, time + float(after.duration), strength)
        lanes = {(_LANE, number): value for number, value in enumerate((change, *strengths))}
        self._add_point({**row, **lanes})
        self._add_moment(_Moment(change, row["frame"], time, frames))
        self._rows += 1

    def page(self, remarks: Sequence[Notice] = (), findings: Sequence[str] = ()) -> bytes:
        """`findings` are sentences to open with, if there are no stages to tell of."""
        whole, duties = _merged(self._points), self._duties
        if duties is not None:
            findings = [*account.sentences(duties, self._activities, self._rows)]
        columns = [name for name in whole if isinstance(name, str) and name not in _PLACE]
        changed = [each for each in self._moments if each.change]
        data = {
            **self._heading,
            "frames": self._rows,
            "findings": findings,
            "warnings": [text for level, text in remarks if level >= logging.WARNING],
            "notices": [text for level, text in remarks if level < logging.WARNING],
            "times": [round(point["time"].low, 3) for point in self._points],
            "change": self._line((_LANE, 0)) if len(self._heading["labels"]) > 1 else None,
            "lanes": [
                {"label": vocabulary.stage(duty.stage), "points": self._line((_LANE, number))}
                for number, duty in enumerate(duties or (), 1)
            ],
            "series": [
                {**_described(name), "summary": whole[name].summary(), "points": self._line(name)}
                for name in columns
            ],
            "moments": [*map(self._pictured, changed or self._moments)],
        }
        return pages.render(Path(__file__).with_name("report.html"), data)

    def _add_point(self, values: Mapping[Any, float]) -> None:
        if self._rows == MAX_POINTS * self._rows_a_point:
            self._points = [_merged(self._points[i : i + 2]) for i in range(0, MAX_POINTS, 2)]
            self._rows_a_point *= 2
        if self._rows % self._rows_a_point == 0:
            self._points.append({})
        point = {name: _Tally(v, v, v, 1) for name, v in values.items() if math.isfinite(v)}
        self._points[-1] = _merged([self._points[-1], point])

    def _add_moment(self, moment: _Moment) -> None:
        if self._rows == MAX_MOMENTS * self._rows_a_moment:
            pairs = zip(self._moments[::2], self._moments[1::2], strict=True)
            self._moments = [*map(_most_changed, pairs)]
            self._rows_a_moment *= 2
        if self._rows % self._rows_a_moment == 0:
            self._moments.append(moment)
        self._moments[-1] = _most_changed((self._moments[-1], moment))

    def _line(self, name: object) -> list[list[float] | None]:
        return [point.get(name, _Tally()).summary() for point in self._points]

    def _pictured(self, moment: _Moment) -> dict[str, object]:
        pictures = (jpeg(frame, self._info, pages.PICTURE_SIDE) for frame in moment.frames)
        return {
            "frame": moment.number,
            "time": moment.time,
            "change": moment.change,
            "pictures": [base64.b64encode(each).decode() for each in pictures],
        }


def _change(before: Frame, after: Frame | None = None) -> float:
    """The root mean square of luma's difference, in levels."""
    return cv2.norm(before.y, after.y) / math.sqrt(before.y.size) if after else 0.0


def _most_changed(moments: Iterable[_Moment]) -> _Moment:
    return max(moments, key=lambda moment: moment.change)


def _described(column: str) -> dict[str, object]:
    if score := (catalogue.SCORES | catalogue.DETECTION).get(column):
        note = f"{score.better} is {'more alike' if score.is_likeness else 'better'}"
        return {"name": column, "label": score.label, "unit": f"{score.meaning}; {note}", "top": 0}
    return {"name": column, **vocabulary.measure(column)._asdict()}


def _merged(points: list[_Point]) -> _Point:
    result: _Point = {}
    for point in points:
        for name, tally in point.items():
            result.setdefault(name, _Tally()).add(tally)
    return result
