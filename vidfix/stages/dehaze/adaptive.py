"""Implements the default method of `dehaze`."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis import judge, local_stats
from vidfix.analysis.exposure import Flicker, exposed, frame_exposure
from vidfix.analysis.grid import blurred
from vidfix.analysis.judge import Verdict
from vidfix.analysis.sampling import quantile
from vidfix.analysis.smoothing import soft_step
from vidfix.analysis.steady import Steady, View
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading import hsi
from vidfix.grading.tables import ramp
from vidfix.stage import Window, param
from vidfix.stages.dehaze import curves, deband, distant_fog, uniform_haze
from vidfix.stages.dehaze.distant_fog import DistantFog
from vidfix.stages.dehaze.uniform_haze import UniformHaze

INTERVAL = 0.5  # seconds between analyses; haze changes slowly, and is smoothed in between

# Each of these rises from 0 to 1 over a range of the judge's log-odds.
NEEDED = 1.0, 2.2  # the weight of `when: needed`, from those of fog
EVEN = -2.0, 0.0  # or from those of even haze, which must also show in `haze_level`
FOGGY = -2.0, 0.0  # the gain of distant contrast, from those of fog
GRADED = 0.0, 1.5  # how far the foreground is spared, from those of grading
# These rise over a range of `haze_level`.
HAZY = 0.08, 0.13  # the share of even haze that is removed; clear scenes reach about 0.1
HAZE_NEEDED = 0.14, 0.3  # the weight of `when: needed`
# Bare sky and asphalt can pass for even haze with the judge too, but have no detail to bring back.
DETAILED = 0.11, 0.16  # of white: the steepest step in the median cell

MIN_TRANSMISSION = 0.3  # any more gain shows banding in the sky
MIN_DEPTH = 1 / 3  # the share of the gain of distant contrast that even an ungraded fog gets
LOCAL_TRUST = 0.6  # weight of a cell's own haze estimate, since the cell may just be pale
CHANNEL_MARGIN = 1.1  # times the dark channel, which compression pushes too low
DAYLIGHT = 0.85  # of white; haze dims highlights too, so a dull airlight is lifted towards this
MAX_LIFT = 1.3  # gain of the airlight
NEAR = 1.0, 0.6  # a cell's median over the haze floor; a darker cell is in front of the haze
DARK = 0.48, 0.4  # of white: the scene's `shadows`, over which they come to be spared
DARK_FLOOR = 0.28  # of their brightness, which is then all that is subtracted
SKY_REACH = 30  # levels from the airlight, within which chroma gets little more than the mean gain


class Measured(NamedTuple):
    blocks: Array  # from `exposure_blocks`
    cells: tuple[View, uniform_haze.Cells, distant_fog.Cells] | None


class Grade(NamedTuple):
    """Says how a scene is to be cleared. Brightness runs from 0 to 1."""

    floor: Array  # These five are the `curves.Maps`.
    gain: Array
    near: Array
    background: Array
    deepening: Array
    airlight: float
    lift: float  # the gain of the airlight
    tint: Array  # the airlight's U and V, in levels from neutral
    haze_level: float
    detail: float
    strength: float  # from 0, where the frame stays as it is, to 1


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
    kernel_modules = hsi, curves, deband, local_stats

    strength: float = param(1.0, "The share of the haze to remove.", 0, 1)
    patchiness: float = param(
        0.04, "How much more to remove where fog is thicker, as a share of white.", 0, 0.5
    )

    def reset(self) -> None:
        super().reset()
        self._flicker, self._judge = Flicker(), judge.Judge()
        self._grade: Steady[Grade] = Steady()

    def prepare(self) -> None:
        judge.session()

    def schedule(self) -> Schedule:
        return Schedule(INTERVAL)

    def should_wake(self, window: Window) -> bool:
        """Return false, since fog can wait for the next full analysis."""
        return False

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        frame = window.current
        if not due:
            return Measured(frame_exposure(frame), None)
        cells = View.of(frame), uniform_haze.sample(frame), distant_fog.sample(frame)
        return Measured(cells[0].blocks, cells)

    def update(self, window: Window, measured: Measured, seconds: float) -> DehazeSettings | None:
        flicker_gain = self._flicker.gain(measured.blocks, seconds)
        verdict = self._judge.update(window.current, seconds)
        if measured.cells:
            view, coarse, fine = measured.cells
            uniform = uniform_haze.estimate(coarse, flicker_gain)
            distant = distant_fog.estimate(fine, flicker_gain)
            self._grade.add(view, self._graded(uniform, distant, verdict))
        grade = self._grade.update(seconds)
        window.record(haze_level=grade.haze_level, fog_level=judge.probability(verdict.fog))
        is_hazy = soft_step(verdict.haze, EVEN) * soft_step(grade.haze_level, HAZE_NEEDED)
        is_hazy *= soft_step(grade.detail, DETAILED)
        self.fade(max(soft_step(verdict.fog, NEEDED), is_hazy), seconds)
        return DehazeSettings(grade, flicker_gain) if grade.strength > 0.01 else None

    def apply(self, window: Window, settings: DehazeSettings) -> Frame:
        frame, grade = window.current, settings.grade
        exposure = settings.flicker_gain**grade.strength
        maps = curves.Maps(*grade[:5])
        levels = curves.cleared(exposed(ramp(frame.colour), exposure), maps, grade.airlight)
        airlights = grade.airlight / exposure, grade.airlight * grade.lift
        gain = quantile(grade.gain, 0.5) * exposure
        pivot = hsi.Pivot(*airlights, grade.tint[0], grade.tint[1], gain, SKY_REACH)
        result = hsi.regrade(frame, levels, hsi.UNCHANGED, pivot)
        return deband.debanded(result, grade.gain * grade.deepening)

    def _graded(self, uniform: UniformHaze, distant: DistantFog, verdict: Verdict) -> Grade:
        haze = self.strength * soft_step(uniform.haze, HAZY)
        fog = self.strength * soft_step(verdict.fog, FOGGY)
        graded = soft_step(verdict.grading, GRADED)
        floor = np.maximum(haze * self._floor(uniform, distant, graded) * distant.outdoors, 1e-4)
        lift = float(np.clip(DAYLIGHT / uniform.airlight, 1, MAX_LIFT)) ** (haze * (1 - graded))
        gain = lift / (1 - floor / uniform.airlight)
        # Outdoors, all fog thickens with distance. A dark scene can spare no light to show it.
        depth = max(graded, MIN_DEPTH * (1 - soft_step(distant.shadows, DARK)))
        deepening = 1 + fog * np.maximum(distant.gain / gain - 1, 0) * depth
        near = soft_step(resize(uniform.middle, floor.shape) / floor, NEAR)
        maps = curves.Maps(floor, gain, near, distant.background, deepening)
        measures = uniform.haze, uniform.detail
        return Grade(*maps, uniform.airlight, lift, distant.tint, *measures, max(haze, fog))

    def _floor(self, uniform: UniformHaze, distant: DistantFog, graded: float) -> Array:
        """Return the intensity, from 0 to 1, that becomes black in each cell."""
        # A nearby road has no dark point, so its own grey would be taken for haze.
        kept = distant.foreground * max(graded, curves.TOE)
        everywhere = min(
            uniform.thinnest, (distant.foreground - kept) / max(1 - kept / uniform.airlight, 1e-3)
        )
        # Haze adds to every colour channel, so a scene's own deep colour must not count as haze.
        everywhere = min(everywhere, CHANNEL_MARGIN * uniform.haze * uniform.airlight)
        # A large area that is dark already would be crushed, whether haze lies before it or not.
        excess = max(everywhere - DARK_FLOOR * distant.shadows, 0)
        everywhere -= excess * soft_step(distant.shadows, DARK)
        # Sparing the foreground weakens the distance too, so distant cells may lose more.
        max_local = self.patchiness * (1 + graded / 2)
        local = np.minimum(LOCAL_TRUST * (uniform.darkest - everywhere), max_local)
        local = np.minimum(local, uniform.darkest - uniform.thinnest)
        floor = (everywhere + blurred(local)).clip(0, (1 - MIN_TRANSMISSION) * uniform.airlight)
        return resize(floor, distant.gain.shape)
