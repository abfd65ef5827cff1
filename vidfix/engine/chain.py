"""Stages in a row. N frames in give N frames out, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from vidfix.analysis.cuts import CutDetector
from vidfix.engine.step import Step
from vidfix.frame import Frame
from vidfix.stage import Stage, Treatment

IDLE_SHARE = 0.05  # of the frames; a stage that changed fewer seems to have done nothing


class Chain:
    def __init__(self, stages: Iterable[tuple[str, Stage]], *, live: bool = False) -> None:
        self.steps: list[Step] = []
        self.columns: list[str] = []
        for name, stage in stages:
            self.steps.append(Step(name, stage, self.columns, live=live))
            self.columns += self.steps[-1].columns.values()
        self._cuts = CutDetector()
        self._count = 0

    def push(self, frame: Frame) -> list[Frame]:
        """Take the next frame, and return those that are now finished."""
        cut = bool(self.steps) and (self._cuts.starts_scene(frame) or frame.starts_scene)
        frames = [replace(frame, index=self._count, starts_scene=cut, shared={})]
        self._count += 1
        for step in self.steps:
            frames = step.push(frames)
        return frames

    def drain(self) -> list[Frame]:
        """Finish the frames that were waiting for later ones."""
        frames: list[Frame] = []
        for step in self.steps:
            frames = step.push(frames) + step.drain()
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
