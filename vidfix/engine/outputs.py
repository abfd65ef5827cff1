"""Everything that one run writes: the video, its metrics and its report. They finish together."""

import contextlib
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vidfix.config import Config
from vidfix.engine import metrics
from vidfix.errors import UsageError, VidfixError
from vidfix.filter import Treatment
from vidfix.frame import Array, Deep, Frame
from vidfix.media import depth, names
from vidfix.media.formats import HLS, Encoding
from vidfix.media.source import Source, VideoInfo
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.carrier import Cut
from vidfix.media.writing.staging import StagedFile, check_free
from vidfix.media.writing.video_track import VideoTrack
from vidfix.notices import Notice
from vidfix.pages.account import Duty
from vidfix.pages.report import Report
from vidfix.quality import catalogue

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Destination:
    target: OutputTarget
    metrics: Path | bool = True  # True puts it beside the output
    report: Path | None = None
    side_by_side: bool = False
    segment: Fraction | None = None  # seconds in each part

    def metrics_path(self, *, live: bool = False) -> Path | None:
        if isinstance(self.metrics, Path):
            return self.metrics
        path = self.target.path
        rolling = live and self.target.container is HLS  # its rows would outlast its video
        return metrics.default_path(path) if self.metrics and path and not rolling else None

    def check(self, config: Config, sources: list[str]) -> None:
        """Refuse what can be known before the source is opened."""
        self.target.check(config.output.encoding)
        if self.segment:
            self._check_parts()
            return
        if table := self.metrics_path():
            metrics.check_name(table)
        if self.report:
            Report.check_name(self.report)
        inputs = [Path(name) for name in sources if not names.is_url(name)]
        for path in filter(None, (self.target.path, table, self.report)):
            check_free(path, overwrite=self.target.overwrite, inputs=inputs)

    def _check_parts(self) -> None:
        path = self.target.path
        if (
            not path
            or self.target.container is HLS
            or path.suffix.lower() in names.PICTURE_SUFFIXES
        ):
            raise UsageError("--segment writes video files, such as part-%03d.mp4")
        if not re.search(r"%(0\d{1,2}d|[a-zA-Z])", str(path)):
            raise UsageError(
                f"{path}: with --segment, put %03d in the name, or the clock as %Y%m%d-%H%M%S"
            )
        if self.report or isinstance(self.metrics, Path):
            raise UsageError("each part gets its own metrics; leave out --metrics and --report")
        if not self.fixed_folder.is_dir():
            raise VidfixError(f"{path}: the folder {self.fixed_folder} does not exist")

    @property
    def fixed_folder(self) -> Path:
        """Return the folder that holds all segments, whatever the clock makes of their names."""
        folders = map(str, Path(self.target.name).absolute().parents)
        return Path(
            next(each for each in folders if "%" not in each.replace("%%", "")).replace("%%", "%")
        )


class Origin(NamedTuple):
    """Where the frames to be written come from."""

    source: Source
    info: VideoInfo  # the source's, at the rate of those frames
    config: Config
    columns: list[str]  # that its stages measure
    encoding: Encoding
    further_videos: Sequence[VideoTrack] = ()


class Outputs:
    def __init__(
        self,
        destination: Destination,
        origin: Origin,
        cut: Cut | None = None,
        said: Sequence[Notice] = (),
    ) -> None:
        """`said` is for the report."""
        source, info, config, columns, encoding, further_videos = origin
        info = self._info = written_info(info, config, side_by_side=destination.side_by_side)
        self.is_unfinished, self._said = False, said
        self.frames = 0
        self.seconds = 0.0
        self._destination, self._source, self._scores = destination, source, config.metrics
        self._modified = info.modified
        self._files: list[StagedFile] = []
        self._table: metrics.MetricsWriter | None = None
        self._table_error: VidfixError | None = None
        self._sound_tracks, self._has_named_new_sound = _sound_tracks(source), False
        self._report: Report | None = None
        self._inputs = [*source.files, *config.masks, *filter(None, [config.file])]
        cut = cut or Cut.of(source.span)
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

    @property
    def damaged_packets(self) -> int:
        return self.sink.damaged_packets

    @property
    def dropped(self) -> int:
        return self.sink.dropped

    def write(self, pair: tuple[Frame, Frame]) -> None:
        before, after = pair
        self.sink.write(presented(before, after, self._info, both=self._destination.side_by_side))
        time = after.time - self.sink.shortened
        row = {"frame": self.frames, "time": float(time), **after.measurements}
        if self._table or self._report:
            row |= self._source.scores(before, after)
            row |= catalogue.measure(self._scores, after.bgr) if self._scores else {}
        if self._report:
            self._report.add(row, before, after)
        self.write_row(row)
        self.seconds = float(time + after.duration)
        if not self._has_named_new_sound and self._has_new_sound():
            self._has_named_new_sound = True
            log.warning(
                "%s: now has sound, which only the next part or run can take",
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
        damage = damage_in_words(self._source.damage(), self.damaged_packets)
        dropped = self.dropped + self._source.dropped
        warnings = (
            damage and damage_warning(self._source.name, damage),
            self.is_unfinished and f"the run was stopped after {self.frames} frames",
            dropped and f"{dropped} frames were dropped",
        )
        return [*((logging.WARNING, text) for text in warnings if text), *self._said]

    def _has_new_sound(self) -> bool:
        target = self._destination.target
        wanted = self._source.live and target.sound and target.holds_tracks
        return wanted and _sound_tracks(self._source) > self._sound_tracks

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
        file = StagedFile(
            path, overwrite=target.overwrite, inputs=self._inputs, scratch=target.scratch
        )
        self._files.append(file)
        return file


def damage_in_words(of_video: str | None, lost_packets: int) -> str | None:
    of_sound = lost_packets and f"{lost_packets} packets of sound or subtitles are damaged"
    return "; ".join(finding for finding in (of_video, of_sound) if finding) or None


def damage_warning(name: str, damage: str) -> str:
    return f"{name}: {damage}; all that could be read was written"


def _duties(config: Config) -> list[Duty]:
    return [
        Duty(name, stage.condition, stage.when == "needed")
        if isinstance(stage, Treatment)
        else Duty(name)
        for name, stage in config.stages
    ]


def _sound_tracks(source: Source) -> int:
    return sum(track.stream.type == "audio" for track in source.tracks())


def written_info(info: VideoInfo, config: Config, *, side_by_side: bool) -> VideoInfo:
    """Return the source's description, less what the run makes untrue."""
    if config.entries:
        info = replace(info, mastering=info.mastering.treated())
    return replace(info, projection=None, stereo_mode=None) if side_by_side else info


def presented(before: Frame, after: Frame, info: VideoInfo, *, both: bool) -> Frame:
    """What is written for a frame: the result, with all that passed the stages by."""
    after = depth.with_changes(before, after, info.mastering.ceiling) if before.deep else after
    after = replace(after, captions=before.captions, user_data=before.user_data, alpha=before.alpha)
    return side_by_side(before, after) if both else after


def side_by_side(before: Frame, after: Frame) -> Frame:
    # An odd width is made even first, or the right half's chroma would slip by a pixel.
    spare = before.width % 2 * before.chroma_shift[1]

    def joined(left: Sequence[Array], right: Sequence[Array]) -> tuple[Array, Array, Array]:
        even = np.pad(left[0], ((0, 0), (0, spare)), "edge")
        y, u, v = map(np.hstack, zip((even, *left[1:]), right, strict=True))
        return y, u, v

    deep = None
    if before.deep and after.deep:
        deep = Deep(*joined(before.deep[:3], after.deep[:3]), after.deep.transfer)
    alpha = None if after.alpha is None else joined([after.alpha] * 3, [after.alpha] * 3)[0]
    return replace(after.with_planes(*joined(before.planes, after.planes)), deep=deep, alpha=alpha)
