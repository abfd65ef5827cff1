"""Says where a run's video, metrics and report go, and refuses at the start what cannot work."""

import re
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from vidfix.config import Config
from vidfix.engine import metrics
from vidfix.errors import UsageError, VidfixError
from vidfix.media import names
from vidfix.media.formats import HLS
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.staging import check_free
from vidfix.pages.report import Report
from vidfix.vocabulary import spelled


@dataclass(frozen=True)
class Destination:
    target: OutputTarget
    metrics: Path | bool = True  # True puts the file beside the output.
    report: Path | None = None
    side_by_side: bool = False
    segment: Fraction | None = None  # seconds per segment

    def metrics_path(self, *, live: bool = False) -> Path | None:
        if isinstance(self.metrics, Path):
            return self.metrics
        path = self.target.path
        # A live playlist deletes its old segments, so the metrics would outlast the video.
        rolling = live and self.target.container is HLS
        return metrics.default_path(path) if self.metrics and path and not rolling else None

    def check(self, config: Config, sources: list[str]) -> None:
        """Raise an error for any problem that can be found before the source is opened."""
        self.target.check(config.output.encoding)
        if self.segment:
            self._check_segments()
            return
        if table := self.metrics_path():
            metrics.check_name(table)
        if self.report:
            Report.check_name(self.report)
        inputs = [Path(name) for name in sources if not names.is_url(name)]
        for path in filter(None, (self.target.path, table, self.report)):
            check_free(path, overwrite=self.target.overwrite, inputs=inputs)

    def _check_segments(self) -> None:
        path = self.target.path
        if not path or self.target.container is HLS or path.suffix.lower() in names.IMAGE_SUFFIXES:
            raise UsageError(f"{spelled('segment')} writes video files, such as part-%03d.mp4")
        if not re.search(r"%(0\d{1,2}d|[a-zA-Z])", str(path)):
            raise UsageError(
                f"{path}: with {spelled('segment')}, put %03d in the name, "
                "or the clock as %Y%m%d-%H%M%S"
            )
        if self.report or isinstance(self.metrics, Path):
            raise UsageError("each segment gets its own metrics; leave out --metrics and --report")
        if not self.fixed_folder.is_dir():
            raise VidfixError(f"{path}: the folder {self.fixed_folder} does not exist")

    @property
    def fixed_folder(self) -> Path:
        """Return the deepest folder of the output pattern that has no counter or strftime code."""
        folders = map(str, Path(self.target.name).absolute().parents)
        fixed = next(each for each in folders if "%" not in each.replace("%%", ""))
        return Path(fixed.replace("%%", "%"))
