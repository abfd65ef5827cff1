"""Implements the default method of `dehaze`."""

from functools import partial
from typing import NamedTuple

from vidfix.analysis import judge, local_stats
from vidfix.analysis.exposure import Flicker, exposed, frame_exposure
from vidfix.analysis.smoothing import soft_step
from vidfix.analysis.steady import Steady, View
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame
from vidfix.grading import hsi
from vidfix.grading.tables import ramp
from vidfix.stage import Window, param
from vidfix.stages.dehaze import deband, grader, uniform_haze
from vidfix.stages.dehaze.grader import Grade

INTERVAL = 0.5  # seconds between analyses; haze changes slowly, and is smoothed in between

# The weight of `when: needed` rises from 0 to 1 over these ranges.
FOG_NEEDED = 1.4, 2.4  # the judge's log-odds of fog
HAZE_NEEDED = 0.14, 0.3  # or `haze_level`,
SURE_OF_HAZE = 1.0, 3.0  # together with the judge's log-odds of even haze
# Bare sky and asphalt can pass for even haze, so the judge must be surer of a scene without detail.
BARE = 0.16, 0.08  # of white: the steepest step in the median cell
BARE_DOUBT = 2.0  # log-odds

SKY_REACH = 30  # levels from the airlight, within which chroma gets little more than the mean gain


class Scene(NamedTuple):
    coarse: uniform_haze.Cells
    fine: Array  # from `grader.sample`

    def exposed(self, gain: float) -> "Scene":
        return Scene(uniform_haze.Cells(*(each * gain for each in self.coarse)), self.fine * gain)


class Measured(NamedTuple):
    blocks: Array  # from `exposure_blocks`
    sampled: tuple[View, Scene] | None


class DehazeSettings(NamedTuple):
    grade: Grade
    flicker_gain: float  # the gain that takes this frame to a steady exposure


class Adaptive(Treatment):
    """Subtracts uniform haze, then restores the contrast of distant objects. Clear scenes stay.

    Haze turns a scene J into I = J·t + A·(1 − t), with airlight A and transmission t. Here t
    depends on a pixel's level and, very smoothly, on its place. It never follows an outline, which
    is what draws halos.
    """

    condition = "haze"
    can_idle = True
    advice = "for more contrast in any scene, use the contrast stage"
    measures = ("haze_level", "fog_level")
    kernel_modules = hsi, grader, deband, local_stats

    strength: float = param(1.0, "The share of the haze to remove.", 0, 1)
    patchiness: float = param(
        uniform_haze.PATCHINESS,
        "How much more to remove where fog is thicker, as a share of white.",
        0,
        0.5,
    )

    def reset(self) -> None:
        super().reset()
        self._flicker, self._judge = Flicker(), judge.Judge()
        self._grade: Steady[Scene, Grade] = Steady()

    def prepare(self) -> None:
        judge.session()
        grader.session()

    def schedule(self) -> Schedule:
        return Schedule(INTERVAL)

    def should_wake(self, window: Window) -> bool:
        """Return false, since fog can wait for the next full analysis."""
        return False

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        frame = window.current
        if not due:
            return Measured(frame_exposure(frame), None)
        view = View.of(frame)
        return Measured(
            view.blocks, (view, Scene(uniform_haze.sample(frame), grader.sample(frame)))
        )

    def update(self, window: Window, measured: Measured, seconds: float) -> DehazeSettings | None:
        flicker_gain = self._flicker.gain(measured.blocks, seconds)
        verdict = self._judge.update(window.current, seconds)
        if measured.sampled:
            view, scene = measured.sampled
            self._grade.add(view, scene.exposed(flicker_gain), partial(self._graded, verdict))
        grade = self._grade.update(seconds)
        window.record(haze_level=grade.haze_level, fog_level=judge.probability(verdict.fog))
        haze_odds = verdict.haze - BARE_DOUBT * soft_step(grade.detail, BARE)
        is_hazy = soft_step(haze_odds, SURE_OF_HAZE) * soft_step(grade.haze_level, HAZE_NEEDED)
        self.fade(max(soft_step(verdict.fog, FOG_NEEDED), is_hazy), seconds)
        return DehazeSettings(grade, flicker_gain) if grade.strength > 0.01 else None

    def apply(self, window: Window, settings: DehazeSettings) -> Frame:
        frame, grade = window.current, settings.grade
        exposure = settings.flicker_gain**grade.strength
        curves = grade.at(exposed(ramp(frame.colour), exposure))
        span = frame.colour.white - frame.colour.black
        airlight = grade.airlight / exposure, grade.airlight, grade.u * span, grade.v * span
        pivot = hsi.Pivot(*airlight, grade.gain * exposure, SKY_REACH)
        result = hsi.regrade(frame, curves, hsi.UNCHANGED, pivot, by_luma=True)
        return deband.debanded(frame, result)

    def _graded(self, verdict: judge.Verdict, scene: Scene) -> Grade:
        haze = uniform_haze.estimate(scene.coarse)
        return grader.grade(scene.fine, haze, verdict, self.strength, self.patchiness)
