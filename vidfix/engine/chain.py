"""Stages in a row. N frames in give N frames out, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from vidfix import workers
from vidfix.analysis.cuts import CutDetector
from vidfix.engine.easel import Easel
from vidfix.engine.step import Step, Work
from vidfix.frame import Frame
from vidfix.stage import Stage, Treatment

# Frames being painted for each stage. A second one a thread keeps it busy while this one measures.
PER_THREAD, MOST_AT_ONCE = 2, 16
IDLE_SHARE = 0.05  # of the frames; a stage that changed fewer seems to have done nothing


class Chain:
    def __init__(
        self,
        stages: Iterable[tuple[str, Stage]],
        *,
        live: bool = False,
        source_shape: tuple[int, ...] | None = None,
    ) -> None:
        """Regions are in the pixels of `source_shape`, if frames have been shrunk from it."""
        self.steps: list[Step] = []
        self.columns: list[str] = []
        for name, stage in stages:
            self.steps.append(Step(name, stage, self.columns, source_shape, live=live))
            self.columns += self.steps[-1].columns.values()
        self.overlapping = False  # whether results may come later, so that frames share the cores
        self._easels = [Easel() for _ in self.steps]
        self._cuts = CutDetector()
        self._count = self._passed_over = 0

    def push(self, frame: Frame) -> list[Frame]:
        """Take the next frame, and return those that are now finished."""
        frame = self._numbered(frame)
        self._count += 1
        if not self.steps:
            return [frame]
        return self._advance(self.steps[0].push([frame], early=self._overlaps))

    def pass_over(self, frame: Frame) -> list[Frame]:
        """Take a frame that gets no result. The first stage may still have use for it."""
        if not self.steps:
            return []
        if not self.steps[0].stage.any_neighbours:
            return self._advance([])
        frame = self._numbered(frame)
        self._passed_over += 1
        return self._advance(self.steps[0].pass_over(frame))

    def drain(self) -> list[Frame]:
        """Finish the frames that were waiting for later ones."""
        frames: list[Frame] = []
        for step, easel in zip(self.steps, self._easels, strict=True):
            frames = easel.take(step.push(frames) + step.drain(), keep=0)
        self._cuts = CutDetector()
        return frames

    def stream(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            yield from self.push(frame)
        yield from self.drain()

    def found(self) -> dict[str, float]:
        """For each condition that a stage looks out for, the share of frames that had it."""
        return {
            step.treatment.condition: step.treated_frames / max(1, self._count)
            for step in self.steps
            if step.treatment
        }

    def disappointments(self) -> Iterator[str]:
        """A line for each stage that was told to act, and found little to act on."""
        for step in self.steps:
            stage, changed = step.stage, step.changed_frames
            if not isinstance(stage, Treatment) or stage.when == "needed" or not stage.advice:
                continue
            if changed < IDLE_SHARE * self._count:
                amount = "almost no" if changed else "no"
                yield f"{step.name} found {amount} {stage.condition}; {stage.advice}"

    @property
    def _overlaps(self) -> bool:
        return self.overlapping and workers.threads() > 1

    def _advance(self, work: list[Work]) -> list[Frame]:
        """From the first step's new work to the last step's finished frames."""
        keep = min(PER_THREAD * workers.threads(), MOST_AT_ONCE) if self._overlaps else 0
        frames = self._easels[0].take(work, keep)
        for step, easel in zip(self.steps[1:], self._easels[1:], strict=True):
            frames = easel.take(step.push(frames, early=self._overlaps), keep)
        return frames

    def _numbered(self, frame: Frame) -> Frame:
        cut = bool(self.steps) and (self._cuts.starts_scene(frame) or frame.starts_scene)
        return replace(frame, index=self._count + self._passed_over, starts_scene=cut, shared={})
