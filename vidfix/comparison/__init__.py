"""Scores a video frame by frame, alone or against a reference."""

import contextlib
import logging
import math
import threading
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from vidfix import notices
from vidfix.comparison import conclusion, scoring
from vidfix.engine import metrics
from vidfix.engine.runner import Progress
from vidfix.errors import UsageError
from vidfix.media import reading
from vidfix.media.input_options import Span
from vidfix.media.source import Source
from vidfix.media.writing.staging import StagedFile
from vidfix.pages.report import Report
from vidfix.quality import catalogue


@dataclass(frozen=True)
class Request:
    video: str
    reference: str | None = None
    mask: str | None = None  # a stage's mask of `video`, whose clean version is `reference`
    scores: list[str] | None = None
    tolerance: int = 0
    every: int = 1
    frames: int | None = None
    rows: Path | None = None
    report: Path | None = None
    overwrite: bool = False
    scores_both: bool = False  # whether the reference also gets the no-reference scores


@dataclass(frozen=True)
class Comparison:
    means: dict[str, float | None]  # None where no frame had a value
    of_reference: dict[str, float | None]
    frames: int
    damage: list[str]
    labels: tuple[str, ...]  # of the video, and of any reference

    @property
    def conclusion(self) -> list[str]:
        """Return a few sentences on what is better, what is worse, and what no score can tell."""
        return conclusion.sentences(self.means, self.of_reference, self.labels)


class _Means:
    """Accumulates the mean of each column, ignoring values that are not finite."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.rows = 0
        self._sums = dict.fromkeys(names, 0.0)
        self._counts = Counter[str]()

    def add(self, row: dict[str, float]) -> None:
        self.rows += 1
        for name in self.names:
            if math.isfinite(row[name]):
                self._sums[name] += row[name]
                self._counts[name] += 1

    def values(self) -> dict[str, float | None]:
        means = {name: self._sums[name] / count for name, count in self._counts.items()}
        if catalogue.NEEDS_VIDEO in means:  # Dry footage scatters around zero.
            means[catalogue.NEEDS_VIDEO] = max(0.0, means[catalogue.NEEDS_VIDEO])
        return {name: means.get(name) for name in self.names}


def compare(request: Request, stop: threading.Event, progress: Progress) -> Comparison:
    if request.mask and not request.reference:
        raise UsageError("--mask needs the clean clip: vidfix compare WEATHER CLEAN --mask MASK")
    chosen = catalogue.choose(request.scores, has_reference=bool(request.reference), has_video=True)
    if request.mask and request.scores is None:
        chosen = []
    columns = [*chosen, *(catalogue.DETECTION if request.mask else ())]
    both = request.scores_both and request.reference
    means = _Means(columns)
    no_reference_scores = [name for name in chosen if not catalogue.SCORES[name].needs_reference]
    of_reference = _Means(no_reference_scores if both else [])
    with contextlib.ExitStack() as stack:
        logged = stack.enter_context(notices.listening())
        sources = [
            stack.enter_context(reading.open_source(name, Span(frames=request.frames), stop=stop))
            for name in (request.video, request.reference, request.mask)
            if name
        ]
        if live := [source.name for source in sources if source.live]:
            raise UsageError(
                f"{live[0]}: is live; record it with vidfix run, then compare the file"
            )
        labels = _labels([source.name for source in sources[:2]])
        metrics_writer, report, report_file = _open_outputs(
            request, sources, labels, columns, stack
        )
        plan = scoring.Plan(chosen, of_reference.names, request.tolerance if request.mask else None)
        scored = scoring.scored_frames(sources, plan, request.every, stop)
        for number, frames, own, other in stack.enter_context(contextlib.closing(scored)):
            row = {"frame": number, "time": float(frames[0].time)} | {n: own[n] for n in columns}
            means.add(row)
            of_reference.add(other)
            if metrics_writer:
                metrics_writer.write(row)
            if report:
                report.add(row, *reversed(frames[:2]))
            progress(number + 1, sources[0].info.frames_hint)
        damage = [f"{source.name}: {source.damage()}" for source in sources if source.damage()]
        result = Comparison(means.values(), of_reference.values(), means.rows, damage, labels)
        if report and report_file:
            report_notices = [*((logging.WARNING, text) for text in damage), *logged]
            report_file.write(report.page(report_notices, _findings(result)))
    return result


def _labels(names: list[str]) -> tuple[str, ...]:
    """Return the shortest ends of the paths that tell them apart."""
    paths = [Path(name).parts for name in names]
    for length in range(1, max(map(len, paths)) + 1):
        ends = tuple(str(Path(*parts[-length:])) for parts in paths)
        if len(set(ends)) == len(ends):
            return ends
    return f"{Path(names[0]).name} (first)", f"{Path(names[1]).name} (second)"


def _findings(result: Comparison) -> list[str]:
    """Return the conclusion, and then the figures that it does not give."""
    scores, findings = catalogue.SCORES | catalogue.DETECTION, result.conclusion
    figures = [
        f"{scores[name].label.lower()} {result.means[name]:.3g} against {other:.3g}"
        for name, other in result.of_reference.items()
        if name in conclusion.APPEARANCE
    ]
    if figures:
        findings.append(f"The figures that are not judged: {'; '.join(figures)}.")
    if any(scores[name].is_likeness for name in result.means):
        meaning = conclusion.meaning_of_likeness(result.labels[1])
        findings.append(f"The other scores say how alike the two are. {meaning}")
    return findings


def _open_outputs(
    request: Request,
    sources: list[Source],
    labels: tuple[str, ...],
    columns: list[str],
    stack: contextlib.ExitStack,
) -> tuple[metrics.MetricsWriter | None, Report | None, StagedFile | None]:
    """Open the metrics writer, the report and its file. `stack` publishes them unless it fails."""
    inputs = [path for source in sources for path in source.files]
    metrics_writer, report, report_file = None, None, None
    if request.rows:
        metrics.check_name(request.rows)
        file = stack.enter_context(
            StagedFile(request.rows, overwrite=request.overwrite, inputs=inputs)
        )
        metrics_writer = stack.enter_context(
            contextlib.closing(metrics.MetricsWriter(file, columns))
        )
    if request.report:
        Report.check_name(request.report)
        report_file = stack.enter_context(
            StagedFile(request.report, overwrite=request.overwrite, inputs=inputs)
        )
        title = " against ".join(source.name for source in sources[:2])
        report = Report(title, labels[::-1], sources[0].info)
    return metrics_writer, report, report_file
