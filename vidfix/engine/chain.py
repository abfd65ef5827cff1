"""Runs frames through a sequence of stages. N frames in give N frames out, in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from vidfix import vocabulary
from vidfix.analysis.cuts import CutDetector
from vidfix.engine.region import Region
from vidfix.engine.step import Step
from vidfix.filter import Treatment
from vidfix.frame import Frame
from vidfix.stage import Stage
from vidfix.workers import Pool

FRAMES_PER_THREAD = 2  # in flight in a stage; the second keeps the thread busy between two tasks
MAX_FRAMES_IN_FLIGHT = 16  # in each stage
LARGE_FRAME = 4_000_000  # pixels, from which that second frame costs more memory than it is worth
MIN_CHANGED_SHARE = 0.05  # of the frames; a stage that changed fewer seems to have done nothing


class Chain:
    def __init__(
        self,
        stages: Iterable[tuple[str, Stage]],
        *,
        live: bool = False,
        source_shape: tuple[int, ...] | None = None,
        threads: int | None = None,
        tolerant: bool = False,
        marks_weather: bool = False,
    ) -> None:
        """Build the chain. If frames have been scaled, regions are in pixels of `source_shape`."""
        self.pool = Pool(threads)
        self.steps: list[Step] = []
        self.columns: list[str] = []
        for name, stage in stages:
            region = Region(stage.region, stage.exclude, source_shape)
            self.steps.append(
                Step(
                    name,
                    stage,
                    self.columns,
                    region,
                    self.pool,
                    live=live,
                    tolerant=tolerant,
                    marks_weather=marks_weather,
                )
            )
            self.columns += self.steps[-1].columns.values()
        self._max_in_flight = 0
        self._cuts = CutDetector()
        self._index = 0  # This counts the unwanted frames too.

    def push(self, frame: Frame, *, wanted: bool = True, overlap: bool = False) -> list[Frame]:
        """Take the next frame, and return those that are now finished.

        A frame that is not `wanted` gets no result, but may serve the first stage as a neighbour.
        With `overlap`, results may come some calls later, so that frames share the cores.
        """
        is_used = wanted or bool(self.steps and self.steps[0].stage.any_neighbours)
        frames = [self._numbered(frame)] if is_used else []
        self._max_in_flight = _frames_in_flight(self.pool.threads, frame.y.size)
        max_in_flight = self._max_in_flight if overlap else 0
        for step in self.steps:
            frames = step.push(frames, max_in_flight, wanted=wanted)
            wanted = True  # Only the first step sees unwanted frames.
        return frames

    def drain(self) -> list[Frame]:
        """Finish the frames that were waiting for later ones."""
        frames: list[Frame] = []
        for step in self.steps:
            frames = step.push(frames, self._max_in_flight) + step.drain(self._max_in_flight)
        self._cuts = CutDetector()
        return frames

    def pairs(
        self,
        frames: Iterable[Frame],
        select: Callable[[Frame], Frame | None] = lambda frame: frame,
        has_more: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[Frame, Frame]]:
        """Yield each frame that `select` keeps, paired with the chain's result for it.

        Frames overlap only while the source `has_more`, so that a live frame never waits for the
        next one to arrive.
        """
        originals: deque[Frame] = deque()
        for frame in frames:
            if kept := select(frame):
                originals.append(kept)
            for result in self.push(kept or frame, wanted=bool(kept), overlap=has_more()):
                yield originals.popleft(), result
        for result in self.drain():
            yield originals.popleft(), result

    def stream(self, frames: Iterable[Frame], *, overlap: bool = False) -> Iterator[Frame]:
        return (result for _, result in self.pairs(frames, has_more=lambda: overlap))

    @property
    def delay(self) -> int:
        """Return how many frames are held back, because stages look ahead."""
        return sum(step.ahead for step in self.steps)

    @property
    def failure(self) -> str | None:
        """Return why a tolerant chain is bypassing one of its stages, or None."""
        return next((step.failure for step in self.steps if step.failure), None)

    def found(self) -> dict[str, float]:
        """Return, for each condition that a stage detects, the share of frames that had it."""
        return {
            step.stage.condition: step.treated_frames / max(1, step.seen_frames)
            for step in self.steps
            if step.fades and isinstance(step.stage, Treatment)
        }

    def strengths(self) -> dict[str, float]:
        """Return, for each condition that was found, the mean weight with which it was treated."""
        return {
            step.stage.condition: step.total_weight / step.treated_frames
            for step in self.steps
            if step.treated_frames and isinstance(step.stage, Treatment)
        }

    def warnings_of_no_effect(self) -> Iterator[str]:
        """Yield a message for each stage that was always on, but changed almost no frames."""
        for step in self.steps:
            stage, changed = step.stage, step.changed_frames
            had_no_effect = not step.fades and changed < MIN_CHANGED_SHARE * step.seen_frames
            if had_no_effect and isinstance(stage, Treatment) and stage.advice:
                amount = "almost no" if changed else "no"
                what = vocabulary.condition(stage.condition)
                yield f"{step.name} found {amount} {what}; {stage.advice}"

    def _numbered(self, frame: Frame) -> Frame:
        """Return the frame with its index, its scene cut flag, and an empty analysis cache."""
        frame = replace(frame, index=self._index, analysis={}, strengths=())
        self._index += 1
        cut = bool(self.steps) and (self._cuts.starts_scene(frame) or frame.starts_scene)
        return frame if cut == frame.starts_scene else replace(frame, starts_scene=cut)


def _frames_in_flight(threads: int, pixels: int) -> int:
    """Return how many frames a stage may work on at once. With one thread, none overlap."""
    per_thread = 1 if pixels >= LARGE_FRAME else FRAMES_PER_THREAD
    return min(per_thread * threads, MAX_FRAMES_IN_FLIGHT) if threads > 1 else 0
