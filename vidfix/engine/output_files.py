"""Writes the video, metrics and report of one output or segment, and finishes them together."""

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
from vidfix.pages.account import Run, StagePurpose
from vidfix.pages.report import Report
from vidfix.quality import catalogue

log = logging.getLogger(__name__)


class Origin(NamedTuple):
    """Describes where the frames to be written come from, and how they are encoded."""

    source: Source
    info: VideoInfo  # of the source, at the output frame rate
    config: Config
    columns: list[str]  # the metrics that the config's stages record
    encoding: Encoding
    extra_videos: Sequence[VideoTrack] = ()

    @classmethod
    def of(
        cls, loop: FrameLoop, destination: Destination, encoding: Encoding | None = None
    ) -> Self:
        """Describe a loop's output. Without an `encoding`, choose one that suits the source."""
        source, config = loop.source, loop.config
        encoding = encoding or destination.target.encoding_for(source, config.output.encoding)
        info = loop.info(side_by_side=destination.side_by_side)
        return cls(source, info, config, loop.chain.columns, encoding)


class OutputFiles:
    def __init__(
        self,
        destination: Destination,
        origin: Origin,
        trim: TrimRange,
        notices: Sequence[Notice] = (),
    ) -> None:
        """Open the files under their partial names. `notices` are listed in the report."""
        source, info, config, columns, encoding, extra_videos = origin
        self._info = info
        self.is_unfinished = False
        self._notices = notices
        self.frames = 0
        self.seconds = 0.0
        self._destination, self._source, self._scores = destination, source, config.metrics
        self._modified = info.modified
        self._files: list[StagedFile] = []
        self._metrics: metrics.MetricsWriter | None = None
        self._metrics_error: VidfixError | None = None
        self._audio_tracks = _audio_tracks(source)
        self._has_warned_of_new_audio = False
        self._report: Report | None = None
        self._inputs = [*source.files, *config.masks, *filter(None, [config.file])]
        self.sink = destination.target.open(
            source, info, encoding, trim, self._inputs, extra_videos
        )
        if self.sink.file:
            self._files.append(self.sink.file)
        try:
            if path := destination.metrics_path(live=source.live):
                self._metrics_file = self._stage(path)
                self._metrics = metrics.MetricsWriter(
                    self._metrics_file, [*columns, *source.score_names, *config.metrics]
                )
            if destination.report:
                self._report_file = self._stage(destination.report)
                title = f"{source.name} → {destination.target.shown}"
                run = Run(config.as_yaml(), _purposes(config), source.info, source.span.start)
                self._report = Report(title, ("Before", "After"), info, run)
        except BaseException:
            self.abandon(keep=False)
            raise

    @property
    def paths(self) -> list[Path]:
        """Return the files' current paths, whether partial or final."""
        unstaged = None if self.sink.file else self._destination.target.path
        return [*filter(None, [unstaged]), *(file.path for file in self._files)]

    def write(self, cleaned: Cleaned) -> None:
        before, after, _ = cleaned
        self.sink.write(cleaned.composed(self._info, side_by_side=self._destination.side_by_side))
        time = after.time - self.sink.shortened
        row = {"frame": self.frames, "time": float(time), **after.measurements}
        if self._metrics or self._report:
            row |= self._source.scores(before, after)
            if self._scores:
                row |= catalogue.measure(self._scores, after.bgr)
        if self._report:
            source_time = self._source.span.start + after.time
            self._report.add(row | {"time": float(source_time)}, before, after)
        self.write_row(row)
        self.seconds = float(time + after.duration)
        if not self._has_warned_of_new_audio and self._has_new_audio():
            self._has_warned_of_new_audio = True
            log.warning(
                "%s: now has audio, which only the next segment or run can take",
                self._source.name,
            )

    def write_row(self, row: dict[str, float]) -> None:
        """Write the next frame's row of metrics, and count the frame."""
        if self._metrics:
            with self._deferring_metrics_error():
                self._metrics.write(row | {"frame": self.frames})
        self.frames += 1

    def close(self, *, whole: bool) -> None:
        """Leave every file readable under its partial name."""
        try:
            self.sink.close(whole=whole)
        finally:
            if self._metrics:
                with self._deferring_metrics_error():
                    self._metrics.close()
        if report := self._report:
            self._report = None
            self._report_file.write(report.page(self._report_notices()))

    def publish(self) -> None:
        """Give the files their final names, and then raise any error in writing the metrics."""
        for file in self._files:
            if not (self._metrics_error and file is self._metrics_file):
                file.publish(self._modified if file is self.sink.file else None)
        if self._metrics_error:
            raise VidfixError(f"{self._metrics_error}; the video is whole")

    def abandon(self, *, keep: bool) -> None:
        """Close the files after a failure. Ignore further errors, so that the first is reported."""
        self.is_unfinished = True
        with contextlib.suppress(VidfixError):
            self.close(whole=False)
        if not (keep and self.frames) or (self.sink.file and self.sink.file.is_empty):
            while self._files:
                self._files.pop().discard()

    def _report_notices(self) -> list[Notice]:
        """Return the run's notices, plus the warnings that are logged only after the run."""
        damage = describe_damage(self._source.damage(), self.sink.damaged_packets)
        dropped = self.sink.dropped + self._source.dropped
        warnings = []
        if damage:
            warnings.append(damage_warning(self._source.name, damage))
        if self.is_unfinished:
            warnings.append(f"the run was stopped after {self.frames} frames")
        if dropped:
            warnings.append(f"{dropped} frames were dropped")
        return [*((logging.WARNING, text) for text in warnings), *self._notices]

    def _has_new_audio(self) -> bool:
        target = self._destination.target
        wanted = self._source.live and target.audio and target.holds_tracks
        return wanted and _audio_tracks(self._source) > self._audio_tracks

    @contextlib.contextmanager
    def _deferring_metrics_error(self) -> Iterator[None]:
        """Hold back an error in writing metrics until `publish`, so that it costs no footage."""
        try:
            yield
        except VidfixError as error:
            writer, self._metrics = self._metrics, None
            self._metrics_error = error
            log.debug("%s; going on without it", error)
            with contextlib.suppress(VidfixError):
                if writer:
                    writer.close()

    def _stage(self, path: Path) -> StagedFile:
        target = self._destination.target
        file = StagedFile(path, overwrite=target.overwrite, inputs=self._inputs)
        self._files.append(file)
        return file


def describe_damage(video_damage: str | None, lost_packets: int) -> str | None:
    findings = [video_damage] if video_damage else []
    if lost_packets:
        findings.append(f"{lost_packets} packets of audio or subtitles are damaged")
    return "; ".join(findings) or None


def damage_warning(name: str, damage: str) -> str:
    return f"{name}: {damage}; all that could be read was written"


def _purposes(config: Config) -> list[StagePurpose]:
    return [
        StagePurpose(name, stage.condition, stage.when == "needed")
        if isinstance(stage, Treatment)
        else StagePurpose(name)
        for name, stage in config.stages
    ]


def _audio_tracks(source: Source) -> int:
    return sum(track.stream.type == "audio" for track in source.tracks())
