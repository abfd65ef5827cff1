"""Stages in a row. N frames in give N frames out, in order."""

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

# Frames under way in each stage. A second one for each thread keeps it busy between two tasks.
PER_THREAD, MOST_AT_ONCE = 2, 16
IDLE_SHARE = 0.05  # of the frames; a stage that changed fewer seems to have done nothing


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
        """Regions are in the pixels of `source_shape`, if frames have been shrunk from it."""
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
        self._depth = min(PER_THREAD * self.pool.threads, MOST_AT_ONCE) * (self.pool.threads > 1)
        self._cuts = CutDetector()
        self._count = self._index = 0  # frames that are wanted; and with those that are not

    def push(self, frame: Frame, *, wanted: bool = True, overlap: bool = False) -> list[Frame]:
        """Take the next frame, and return those that are now finished.

        A frame that is not `wanted` gets no result, but may serve the first stage as a neighbour.
        With `overlap`, results may come some calls later, so that frames share the cores.
        """
        is_used = wanted or bool(self.steps and self.steps[0].stage.any_neighbours)
        frames = [self._numbered(frame)] if is_used else []
        self._count += wanted
        for step in self.steps:
            frames, wanted = step.push(frames, self._depth * overlap, wanted=wanted), True
        return frames

    def drain(self) -> list[Frame]:
        """Finish the frames that were waiting for later ones."""
        frames: list[Frame] = []
        for step in self.steps:
            frames = step.push(frames, self._depth) + step.drain(self._depth)
        self._cuts = CutDetector()
        return frames

    def pairs(
        self,
        frames: Iterable[Frame],
        select: Callable[[Frame], Frame | None] = lambda frame: frame,
        has_more: Callable[[], bool] = lambda: False,
    ) -> Iterator[tuple[Frame, Frame]]:
        """The frame loop: each frame that `select` keeps, with what the chain made of it.

        Frames overlap while the source `has_more`: a live one must not wait for the next to come.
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
        """Return why a tolerant chain passes frames by one of its stages, if it does."""
        return next((step.failure for step in self.steps if step.failure), None)

    def found(self) -> dict[str, float]:
        """For each condition that a stage looks out for, the share of frames that had it."""
        return {
            step.stage.condition: step.treated_frames / max(1, self._count)
            for step in self.steps
            if step.fades and isinstance(step.stage, Treatment)
        }

    def warnings_of_no_effect(self) -> Iterator[str]:
        """A line for each stage that was told to act, and found little to act on."""
        for step in self.steps:
            stage, changed = step.stage, step.changed_frames
            is_idle = not step.fades and changed < IDLE_SHARE * self._count
            if is_idle and isinstance(stage, Treatment) and stage.advice:
                amount = "almost no" if changed else "no"
                what = vocabulary.condition(stage.condition)
                yield f"{step.name} found {amount} {what}; {stage.advice}"

    def _numbered(self, frame: Frame) -> Frame:
        frame = replace(frame, index=self._index, analysis={}, strengths=())
        self._index += 1
        cut = bool(self.steps) and (self._cuts.starts_scene(frame) or frame.starts_scene)
        return frame if cut == frame.starts_scene else replace(frame, starts_scene=cut)
