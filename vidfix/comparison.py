"""Scores a video frame by frame, alone or against a reference."""

import contextlib
import itertools
import logging
import math
import threading
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from vidfix import notices
from vidfix.engine import metrics
from vidfix.engine.runner import Progress
from vidfix.errors import UsageError, VidfixError
from vidfix.frame import Frame
from vidfix.media import reading
from vidfix.media.input_options import Span
from vidfix.media.source import UNSPECIFIED, Source
from vidfix.media.writing.staging import StagedFile
from vidfix.pages.report import Report
from vidfix.quality import catalogue, fidelity

log = logging.getLogger(__name__)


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
        return {n: self._sums[n] / self._counts[n] if self._counts[n] else None for n in self.names}


def compare(request: Request, stop: threading.Event, progress: Progress) -> Comparison:
    if request.mask and not request.reference:
        raise UsageError("--mask needs the clean clip: vidfix compare WEATHER CLEAN --mask MASK")
    chosen = catalogue.choose(request.scores, has_reference=bool(request.reference))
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
        metrics_writer, report, report_file = _open_outputs(request, sources, columns, stack)
        for number, frames in enumerate(_aligned_frames(sources)):
            if stop.is_set():
                raise InterruptedError
            if number % request.every:
                continue
            row = {
                "frame": number,
                "time": float(frames[0].time),
                **_scores(frames, chosen, request),
            }
            means.add(row)
            if of_reference.names:
                of_reference.add(catalogue.measure(of_reference.names, frames[1].bgr))
            if metrics_writer:
                metrics_writer.write(row)
            if report:
                report.add(row, *reversed(frames[:2]))
            progress(number + 1, sources[0].info.frames_hint)
        damage = [f"{source.name}: {source.damage()}" for source in sources if source.damage()]
        result = Comparison(means.values(), of_reference.values(), means.rows, damage)
        if report and report_file:
            report_notices = [*((logging.WARNING, text) for text in damage), *logged]
            findings = list(_findings(result, [each.name for each in sources]))
            report_file.write(report.page(report_notices, findings))
    return result


def meaning_of_likeness(reference: str) -> str:
    return (
        f"Likeness is better only if {reference} is the clean original. If it is the input, "
        "likeness just shows how little was changed: doing nothing scores best."
    )


def _findings(result: Comparison, names: list[str]) -> Iterator[str]:
    scores = catalogue.SCORES | catalogue.DETECTION
    for name, mean in result.means.items():
        score, other = scores[name], result.of_reference.get(name)
        if mean is not None and not score.is_likeness:
            beside = "" if other is None else f" in {names[0]}, and {other:.3g} in {names[1]}"
            yield f"{score.label}: {mean:.3g}{beside}; {score.better} is better."
    if any(scores[name].is_likeness for name in result.means):
        yield f"The other scores say how alike the two are. {meaning_of_likeness(names[1])}"


def _scores(frames: tuple[Frame, ...], chosen: list[str], request: Request) -> dict[str, float]:
    scores = catalogue.measure(chosen, *(frame.bgr for frame in frames[:2]))
    if request.mask:
        wet, clean, mask = frames
        # Prefer the stored luma, since a round trip through RGB would add differences of its own.
        compared = (wet.y, clean.y) if wet.colour == clean.colour else (wet.bgr, clean.bgr)
        scores |= fidelity.detection(mask.y, *compared, request.tolerance)
    return scores


def _aligned_frames(sources: list[Source]) -> Iterator[tuple[Frame, ...]]:
    """Yield one frame of each source at a time. Raise an error if lengths or sizes differ."""
    first = sources[0]
    rates = [float(source.info.rate) for source in sources]
    if max(rates) > 1.01 * min(rates):
        log.warning(
            "the frame rates differ (%.5g and %.5g); pairing frames in order",
            max(rates),
            min(rates),
        )
    for number, frames in enumerate(itertools.zip_longest(*sources)):
        ended = [
            source.name for source, frame in zip(sources, frames, strict=True) if frame is None
        ]
        if ended:
            raise VidfixError(
                f"the lengths differ: {ended[0]} ends after {number} frames; "
                f"use --frames {number} to compare only those"
            )
        for source, frame in zip(sources, frames, strict=True):
            if frame.y.shape != frames[0].y.shape:
                raise VidfixError(
                    f"the sizes differ: {first.name} is {frames[0].width}×{frames[0].height} "
                    f"and {source.name} is {frame.width}×{frame.height}"
                )
        yield _with_one_matrix(frames, sources)


def _with_one_matrix(frames: tuple[Frame, ...], sources: list[Source]) -> tuple[Frame, ...]:
    """Give an untagged video, such as Y4M, the YUV matrix of the one that it is compared with."""
    pairs = list(zip(frames, (source.info for source in sources), strict=True))
    tagged = [
        f.colour.matrix for f, info in pairs if info.matrix_tag != UNSPECIFIED and not info.rgb
    ]
    return tuple(
        replace(frame, colour=replace(frame.colour, matrix=tagged[0]))
        if tagged and info.matrix_tag == UNSPECIFIED
        else frame
        for frame, info in pairs
    )


def _open_outputs(
    request: Request, sources: list[Source], columns: list[str], stack: contextlib.ExitStack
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
        labels = tuple(Path(source.name).name for source in reversed(sources[:2]))
        report = Report(title, labels, sources[0].info)
    return metrics_writer, report, report_file
