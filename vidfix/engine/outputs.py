"""Everything that one run writes: the video, its metrics and its report. They finish together."""

import contextlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vidfix.config import Config
from vidfix.engine import metrics
from vidfix.errors import VidfixError
from vidfix.frame import Frame
from vidfix.media import names, writing
from vidfix.media.source import Source, Span
from vidfix.media.writing.formats import Encoding
from vidfix.media.writing.staging import StagedFile, check_free
from vidfix.pages.report import Report
from vidfix.quality import catalogue


@dataclass(frozen=True)
class Destination:
    output: str
    metrics: Path | bool = True  # True puts it beside the output
    report: Path | None = None
    overwrite: bool = False
    sound: bool = True
    side_by_side: bool = False

    @property
    def metrics_path(self) -> Path | None:
        if isinstance(self.metrics, Path):
            return self.metrics
        beside = self.metrics and self.output != names.PIPE
        return metrics.default_path(Path(self.output)) if beside else None

    def check(self, config: Config, sources: list[str]) -> None:
        """Refuse what can be known before the source is opened."""
        writing.check_format(self.output, Encoding(**config.output.model_dump()))
        if self.metrics_path:
            metrics.check_name(self.metrics_path)
        if self.report:
            Report.check_name(self.report)
        inputs = [Path(name) for name in sources if not names.is_url(name)]
        output = None if self.output == names.PIPE else Path(self.output)
        for path in filter(None, (output, self.metrics_path, self.report)):
            check_free(path, overwrite=self.overwrite, inputs=inputs)


class Outputs:
    def __init__(
        self,
        destination: Destination,
        source: Source,
        config: Config,
        columns: list[str],
        span: Span | None = None,
    ) -> None:
        self.frames = 0
        self.seconds = 0.0
        self._destination, self._source, self._scores = destination, source, config.metrics
        self._files: list[StagedFile] = []
        self._table: metrics.MetricsWriter | None = None
        self._report: Report | None = None
        self._inputs = [*source.files, *config.masks, *filter(None, [config.file])]
        self.sink = writing.open_sink(
            destination.output,
            source,
            Encoding(**config.output.model_dump()),
            inputs=self._inputs,
            overwrite=destination.overwrite,
            sound=destination.sound,
            span=span,
        )
        self._files += filter(None, [self.sink.file])
        try:
            if path := destination.metrics_path:
                self._table = metrics.MetricsWriter(
                    self._stage(path), [*columns, *source.score_names, *config.metrics]
                )
            if destination.report:
                self._report_file = self._stage(destination.report)
                title = f"{source.name} → {destination.output}"
                self._report = Report(title, ("Before", "After"), source.info, config.as_yaml())
        except BaseException:
            self.abandon(keep=False)
            raise

    @property
    def paths(self) -> list[Path]:
        """Where the files are now."""
        pictures = Path(self._destination.output)
        return [pictures] * names.is_numbered(pictures) + [file.path for file in self._files]

    def write(self, pair: tuple[Frame, Frame]) -> None:
        before, after = pair
        self.sink.write(side_by_side(before, after) if self._destination.side_by_side else after)
        row = {"frame": self.frames, "time": float(after.time), **after.measurements}
        if self._table or self._report:
            row |= self._source.scores(before, after)
            row |= catalogue.measure(self._scores, after.bgr) if self._scores else {}
        if self._table:
            self._table.write(row)
        if self._report:
            self._report.add(row, before, after)
        self.frames += 1
        self.seconds = float(after.time + after.duration)

    def close(self, *, whole: bool) -> None:
        """Leave every file readable under its partial name."""
        try:
            self.sink.close(whole=whole)
        finally:
            if self._table:
                self._table.close()
        if report := self._report:
            self._report = None
            self._report_file.write(report.page())

    def publish(self) -> None:
        for file in self._files:
            file.publish()

    def abandon(self, *, keep: bool) -> None:
        """After a failure, which is reported instead of any that follows from it."""
        with contextlib.suppress(VidfixError):
            self.close(whole=False)
        if not (keep and self.frames):
            while self._files:
                self._files.pop().discard()

    def _stage(self, path: Path) -> StagedFile:
        file = StagedFile(path, overwrite=self._destination.overwrite, inputs=self._inputs)
        self._files.append(file)
        return file


def side_by_side(before: Frame, after: Frame) -> Frame:
    # An odd width is made even first, or the right half's chroma would slip by a pixel.
    left = np.pad(before.y, ((0, 0), (0, before.width % 2 * before.chroma_shift[1])), "edge")
    pairs = zip((left, before.u, before.v), after.planes, strict=True)
    return after.with_planes(*(np.hstack(pair) for pair in pairs))
