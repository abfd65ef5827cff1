"""The report of a run or a comparison. It takes the same room however long the clip is."""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from vidfix import __version__, pages
from vidfix.errors import UsageError
from vidfix.frame import Frame
from vidfix.media.source import VideoInfo
from vidfix.media.writing.sink import thumbnail
from vidfix.quality import catalogue

MAX_POINTS = 400
MAX_SNAPSHOTS = 8
SNAPSHOT_SIDE = 1280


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


_Point = dict[str, _Tally]


class Report:
    """Whenever the points or the snapshots fill up, they are thinned to half."""

    def __init__(
        self, title: str, labels: tuple[str, ...], info: VideoInfo, config: str = ""
    ) -> None:
        self._heading = {"title": title, "labels": labels, "config": config, "version": __version__}
        self._info = info
        self._rows = 0
        self._points: list[_Point] = []
        self._rows_a_point = 1
        self._snapshots: list[dict[str, object]] = []
        self._rows_a_snapshot = 1

    @staticmethod
    def check_name(path: Path) -> None:
        if path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"{path}: a report ends in .html")

    def add(self, row: Mapping[str, float], *frames: Frame) -> None:
        if self._rows == MAX_POINTS * self._rows_a_point:
            self._points = [_merged(self._points[i : i + 2]) for i in range(0, MAX_POINTS, 2)]
            self._rows_a_point *= 2
        if self._rows % self._rows_a_point == 0:
            self._points.append({})
        point = {name: _Tally(v, v, v, 1) for name, v in row.items() if math.isfinite(v)}
        self._points[-1] = _merged([self._points[-1], point])

        if self._rows == MAX_SNAPSHOTS * self._rows_a_snapshot:
            self._snapshots, self._rows_a_snapshot = self._snapshots[::2], self._rows_a_snapshot * 2
        if self._rows % self._rows_a_snapshot == 0:
            pictures = [
                base64.b64encode(thumbnail(f, self._info, SNAPSHOT_SIDE)).decode() for f in frames
            ]
            self._snapshots.append(
                {"frame": row["frame"], "time": row["time"], "pictures": pictures}
            )
        self._rows += 1

    def page(self) -> bytes:
        whole, scores = _merged(self._points), catalogue.SCORES | catalogue.DETECTION
        series = [
            {
                "name": name,
                "summary": tally.summary(),
                "points": [point.get(name, _Tally()).summary() for point in self._points],
                "note": f"{scores[name].meaning}; {scores[name].better} is better"
                if name in scores
                else "",
            }
            for name, tally in whole.items()
            if name not in ("frame", "time")
        ]
        data = {
            **self._heading,
            "frames": self._rows,
            "times": [round(point["time"].low, 3) for point in self._points],
            "series": series,
            "snapshots": self._snapshots,
        }
        return pages.render(Path(__file__).with_name("report.html"), data)


def _merged(points: list[_Point]) -> _Point:
    result: _Point = {}
    for point in points:
        for name, tally in point.items():
            result.setdefault(name, _Tally()).add(tally)
    return result
