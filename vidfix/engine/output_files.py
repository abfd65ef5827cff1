"""The files of one output or segment: its video, metrics and report. They finish together."""

import contextlib
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple, Self

from vidfix.config import Config
from vidfix.engine import metrics
from vidfix.engine.destination import Destination
from vidfix.engine.frame_loop import Cleaned, FrameLoop
from vidfix.errors import VidfixError
from vidfix.filter import Treatment
from vidfix.media.formats import Encoding
from vidfix.media.source import Source, VideoInfo
from vidfix.media.writing.clock import TrimRange
from vidfix.media.writing.staging import StagedFile
from vidfix.media.writing.video_track import VideoTrack
from vidfix.notices import Notice
from vidfix.pages.account import Duty
from vidfix.pages.report import Report
from vidfix.quality import catalogue

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    """Where the frames to be written come from."""

    source: Source
    info: VideoInfo  # the source's, at the rate of those frames
    config: Config
    columns: list[str]  # that its stages measure
    encoding: Encoding
    further_videos: Sequence[VideoTrack] = ()

    @classmethod
    def of(
        cls, loop: FrameLoop, destination: Destination, encoding: Encoding | None = None
    ) -> Self:
        """Without an `encoding`, one is chosen to suit the source."""
        source, config = loop.source, loop.config
        encoding = encoding or destination.target.encoding_for(source, config.output.encoding)
        info = loop.info(side_by_side=destination.side_by_side)
        return cls(source, info, config, loop.chain.columns, encoding)


class OutputFiles:
    def __init__(
        self,
        destination: Destination,
        origin: Origin,
        cut: TrimRange,
        said: Sequence[Notice] = (),
    ) -> None:
        """`said` is for the report."""
        source, info, config, columns, encoding, further_videos = origin
        self._info = info
        self.is_unfinished, self._said = False, said
        self.frames = 0
        self.seconds = 0.0
        self._destination, self._source, self._scores = destination, source, config.metrics
        self._modified = info.modified
        self._files: list[StagedFile] = []
        self._table: metrics.MetricsWriter | None = None
        self._table_error: VidfixError | None = None
        self._audio_tracks, self._has_named_new_audio = _audio_tracks(source), False
        self._report: Report | None = None
        self._inputs = [*source.files, *config.masks, *filter(None, [config.file])]
        self.sink = destination.target.open(
            source, info, encoding, cut, self._inputs, further_videos
        )
        self._files += filter(None, [self.sink.file])
        try:
            if path := destination.metrics_path(live=source.live):
                self._table_file = self._stage(path)
                self._table = metrics.MetricsWriter(
                    self._table_file, [*columns, *source.score_names, *config.metrics]
                )
            if destination.report:
                self._report_file = self._stage(destination.report)
                title = f"{source.name} → {destination.target.shown}"
                self._report = Report(
                    title, ("Before", "After"), info, config.as_yaml(), _duties(config)
                )
        except BaseException:
            self.abandon(keep=False)
            raise

    @property
    def paths(self) -> list[Path]:
        """Where the files are now."""
        unstaged = None if self.sink.file else self._destination.target.path
        return [*filter(None, [unstaged]), *(file.path for file in self._files)]

    def write(self, cleaned: Cleaned) -> None:
        before, after, _ = cleaned
        self.sink.write(cleaned.composed(self._info, side_by_side=self._destination.side_by_side))
        time = after.time - self.sink.shortened
        row = {"frame": self.frames, "time": float(time), **after.measurements}
        if self._table or self._report:
            row |= self._source.scores(before, after)
            row |= catalogue.measure(self._scores, after.bgr) if self._scores else {}
        if self._report:
            self._report.add(row, before, after)
        self.write_row(row)
        self.seconds = float(time + after.duration)
        if not self._has_named_new_audio and self._has_new_audio():
            self._has_named_new_audio = True
            log.warning(
                "%s: now has audio, which only the next part or run can take",
                self._source.name,
            )

    def write_row(self, row: dict[str, float]) -> None:
        """The next frame's."""
        if self._table:
            with self._table_failure():
                self._table.write(row | {"frame": self.frames})
        self.frames += 1

    def close(self, *, whole: bool) -> None:
        """Leave every file readable under its partial name."""
        try:
            self.sink.close(whole=whole)
        finally:
            if self._table:
                with self._table_failure():
                    self._table.close()
        if report := self._report:
            self._report = None
            self._report_file.write(report.page(self._remarks()))

    def publish(self) -> None:
        for file in self._files:
            if not (self._table_error and file is self._table_file):
                file.publish(self._modified if file is self.sink.file else None)
        if self._table_error:
            raise VidfixError(f"{self._table_error}; the video is whole")

    def abandon(self, *, keep: bool) -> None:
        """After a failure, which is reported instead of any that follows from it."""
        self.is_unfinished = True
        with contextlib.suppress(VidfixError):
            self.close(whole=False)
        if not (keep and self.frames) or (self.sink.file and self.sink.file.is_empty):
            while self._files:
                self._files.pop().discard()

    def _remarks(self) -> list[Notice]:
        """With what the terminal is told only once the run is over."""
        damage = damage_in_words(self._source.damage(), self.sink.damaged_packets)
        dropped = self.sink.dropped + self._source.dropped
        warnings = (
            damage and damage_warning(self._source.name, damage),
            self.is_unfinished and f"the run was stopped after {self.frames} frames",
            dropped and f"{dropped} frames were dropped",
        )
        return [*((logging.WARNING, text) for text in warnings if text), *self._said]

    def _has_new_audio(self) -> bool:
        target = self._destination.target
        wanted = self._source.live and target.audio and target.holds_tracks
        return wanted and _audio_tracks(self._source) > self._audio_tracks

    @contextlib.contextmanager
    def _table_failure(self) -> Iterator[None]:
        """Metrics that cannot be written cost no footage. The run fails once that is safe."""
        try:
            yield
        except VidfixError as error:
            table, self._table, self._table_error = self._table, None, error
            log.debug("%s; going on without it", error)
            with contextlib.suppress(VidfixError):
                if table:
                    table.close()

    def _stage(self, path: Path) -> StagedFile:
        target = self._destination.target
        file = StagedFile(path, overwrite=target.overwrite, inputs=self._inputs)
        self._files.append(file)
        return file


def damage_in_words(of_video: str | None, lost_packets: int) -> str | None:
    of_audio = lost_packets and f"{lost_packets} packets of audio or subtitles are damaged"
    return "; ".join(finding for finding in (of_video, of_audio) if finding) or None


def damage_warning(name: str, damage: str) -> str:
    return f"{name}: {damage}; all that could be read was written"


def _duties(config: Config) -> list[Duty]:
    return [
        Duty(name, stage.condition, stage.when == "needed")
        if isinstance(stage, Treatment)
        else Duty(name)
        for name, stage in config.stages
    ]


def _audio_tracks(source: Source) -> int:
    return sum(track.stream.type == "audio" for track in source.tracks())
