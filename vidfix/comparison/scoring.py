"""Pairs the frames of the compared clips, and scores them on all cores."""

import contextlib
import itertools
import logging
import math
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import NamedTuple, TypeVar

from vidfix import cores
from vidfix.analysis.cuts import CutDetector
from vidfix.engine.ring import Ring
from vidfix.engine.threads import read_ahead
from vidfix.errors import VidfixError
from vidfix.frame import Frame, Plane
from vidfix.media.planes import MATRICES
from vidfix.media.source import UNSPECIFIED, Source
from vidfix.quality import catalogue, fidelity, weather
from vidfix.stage import Window
from vidfix.stages.derain.adaptive.stack import Neighbours
from vidfix.workers import Pool

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Value = TypeVar("Value")

NEIGHBOURS = 2  # on each side of a frame, in case the nearest one repeats it
MAX_FLICKER = 0.04  # relative change of exposure; a larger one is a flash
TASKS_PER_THREAD = 2
MAX_THREADS = 16  # Each holds a dozen planes of floats, so memory limits their number.
_TEMPORAL = {catalogue.NEEDS_VIDEO, "noise"}  # These scores use neighbouring frames.


class Plan(NamedTuple):
    """Says which scores to take."""

    of_video: list[str]
    of_reference: list[str]  # These are scores that need no reference themselves.
    mask_tolerance: int | None  # levels; None if there is no mask to score


class Scored(NamedTuple):
    number: int
    frames: tuple[Frame, ...]  # of the video, the reference and the mask, as far as they are given
    of_video: dict[str, float]
    of_reference: dict[str, float]


def scored_frames(
    sources: list[Source], plan: Plan, every: int, stop: threading.Event
) -> Generator[Scored, None, None]:
    """Yield the scores of every so many frames, in order. Raise InterruptedError on `stop`."""
    reach = NEIGHBOURS if _TEMPORAL.intersection(plan.of_video) else 0
    with contextlib.ExitStack() as stack:
        clips = [
            _windows(stack.enter_context(read_ahead(each, stop)), _matrix(each, sources), reach)
            for each in sources
        ]
        pool = stack.enter_context(contextlib.closing(Pool(min(cores.count(), MAX_THREADS))))
        wanted = itertools.islice(_paired(clips, sources, stop), 0, None, every)
        yield from _in_order(pool, lambda windows: _score(windows, plan), wanted)


def _score(windows: Sequence[Window], plan: Plan) -> Scored:
    frames = tuple(window.current for window in windows)
    of_video = _measure(plan.of_video, windows[:2])
    if plan.mask_tolerance is not None:
        wet, clean, mask = frames
        # Prefer the stored luma, since a round trip through RGB would add differences of its own.
        compared = (wet.y, clean.y) if wet.colour == clean.colour else (wet.bgr, clean.bgr)
        of_video |= fidelity.detection(mask.y, *compared, plan.mask_tolerance)
    return Scored(frames[0].index, frames, of_video, _measure(plan.of_reference, windows[1:2]))


def _measure(names: list[str], windows: Sequence[Window]) -> dict[str, float]:
    """Score the first window's frame, against that of the second if there is one."""
    scores = {}
    if of_images := [name for name in names if name != catalogue.NEEDS_VIDEO]:
        scores = catalogue.measure(of_images, *(window.current.bgr for window in windows))
    if _TEMPORAL.intersection(names):
        scores[catalogue.NEEDS_VIDEO], noise = _measure_over_time(windows[0])
        if "noise" in names:  # Fine texture passes for noise in one frame, and motion does in two.
            scores["noise"] = min(scores["noise"], noise)
    return scores


def _measure_over_time(window: Window) -> tuple[float, float]:
    """Return the precipitation, or NaN, and the temporal noise, or infinity."""
    luma, colour = window.current.y, window.current.colour
    if (neighbours := Neighbours.nearest(window)) is None:  # In a frozen video, nothing falls.
        return 0.0 if window.past and window.future else math.nan, math.inf
    aligned = _aligned(neighbours)
    noise = weather.temporal_noise(luma, aligned[0], colour) if aligned else math.inf
    if len(aligned) < 2:
        return math.nan, noise
    return weather.precipitation(luma, aligned[0], aligned[1], colour), noise


def _aligned(neighbours: Neighbours) -> list[Plane]:
    """Return the aligned luma of the nearest frame on each side, if that has the same light."""
    nearest = [*neighbours.longer[:1], *neighbours.shorter[:1]]
    steady = (each for each in nearest if abs(each.gain - 1) <= MAX_FLICKER)
    return [each.exposed(each.aligned(each.frame.y)) for each in steady]


def _matrix(source: Source, sources: list[Source]) -> str | None:
    """Return the YUV matrix that an untagged video, such as Y4M, borrows from a tagged one."""
    if source.info.matrix_tag != UNSPECIFIED:
        return None
    tags = (each.info.matrix_tag for each in sources if not each.info.rgb)
    return next((MATRICES[tag] for tag in tags if tag in MATRICES), None)


def _windows(frames: Iterable[Frame], matrix: str | None, reach: int) -> Iterator[Window]:
    ring, cuts = Ring(reach, reach), CutDetector()
    for index, frame in enumerate(frames):
        colour = replace(frame.colour, matrix=matrix) if matrix else frame.colour
        frame = replace(frame, index=index, colour=colour)
        is_cut = bool(reach) and cuts.starts_scene(frame)
        yield from ring.push(replace(frame, starts_scene=is_cut), wanted=True)
    yield from ring.drain()


def _paired(
    clips: list[Iterator[Window]], sources: list[Source], stop: threading.Event
) -> Iterator[tuple[Window, ...]]:
    """Yield one window of each clip at a time. Raise an error if lengths or sizes differ."""
    rates = [float(source.info.rate) for source in sources]
    if max(rates) > 1.01 * min(rates):
        message = "the frame rates differ (%.5g and %.5g); pairing frames in order"
        log.warning(message, max(rates), min(rates))
    for number, windows in enumerate(itertools.zip_longest(*clips)):
        if stop.is_set():
            break
        if None in windows:
            raise VidfixError(
                f"the lengths differ: {sources[windows.index(None)].name} ends after {number} "
                f"frames; use --frames {number} to compare only those"
            )
        sizes = [f"{window.current.width}×{window.current.height}" for window in windows]
        for source, size in zip(sources, sizes, strict=True):
            if size != sizes[0]:
                raise VidfixError(
                    f"the sizes differ: {sources[0].name} is {sizes[0]} and {source.name} is {size}"
                )
        yield windows
    if stop.is_set():
        raise InterruptedError


def _in_order(
    pool: Pool, function: Callable[[Item], Value], items: Iterable[Item]
) -> Iterator[Value]:
    """Map on the pool's workers. Unlike an executor's `map`, this takes items only as needed."""
    pending: deque[Future[Value]] = deque()
    for item in items:
        pending.append(pool.workers.submit(function, item))
        if len(pending) > TASKS_PER_THREAD * pool.threads:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
