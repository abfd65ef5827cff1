"""Implements the default method of `dehaze`."""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis import local_stats, probe
from vidfix.analysis.exposure import Flicker, exposed, frame_exposure
from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import quantile
from vidfix.analysis.smoothing import SmoothedFields, soft_step
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading import hsi
from vidfix.grading.tables import ramp
from vidfix.stage import Window, param
from vidfix.stages.dehaze import curves, deband, distant_fog, uniform_haze
from vidfix.stages.dehaze.distant_fog import DistantFog, EdgeMemory, Edges
from vidfix.stages.dehaze.uniform_haze import UniformHaze

INTERVAL = 0.4  # seconds between analyses; haze changes slowly, and is smoothed in between
DECISION_SECONDS = 5.0  # over which evidence is averaged, so that a shot gets one decision

# The strength rises from 0 to 1 over these ranges of `haze_level` and `fog_level`.
STRENGTH_RANGE = 0.08, 0.13  # with `when: always`; clear scenes reach about 0.1
HAZE_NEEDED = 0.14, 0.3  # with `when: needed`
FOG_NEEDED = 0.2, 0.45  # with `when: needed`
# With `when: needed`, uniform haze must also have softened every edge, and left some to restore.
SOFTENED = 0.6, 0.45  # of white, across the sharpest edges
DETAILED = 0.08, 0.14  # of white, across the median cell's strongest edge

MIN_TRANSMISSION = 0.3  # any more gain shows banding in the sky
LOCAL_TRUST = 0.6  # weight of a cell's own haze estimate, since the cell may just be pale
DAYLIGHT = 0.85  # of white; haze dims highlights too, so a dull airlight is lifted towards this
MAX_LIFT = 1.3  # gain of the airlight
NEAR = 1.0, 0.6  # a cell's median over the haze floor; a darker cell is in front of the haze
SKY_REACH = 30  # levels from the airlight, within which chroma gets little more than the mean gain


class Measured(NamedTuple):
    blocks: Array  # from `exposure_blocks`
    cells: tuple[uniform_haze.Cells, distant_fog.Cells, Edges] | None


class Evidence(NamedTuple):
    """Holds the measurements that `when: needed` decides by."""

    haze: float
    sharpest_step: float
    usual_step: float
    fog: float
    uneven: float

    @property
    def need(self) -> float:
        is_hazy = soft_step(self.sharpest_step, SOFTENED) * soft_step(self.usual_step, DETAILED)
        haze, fog = soft_step(self.haze, HAZE_NEEDED), soft_step(self.fog, FOG_NEEDED)
        return float(max(haze * is_hazy, fog * self.uneven))


class Atmosphere(NamedTuple):
    """Holds the haze and fog estimates for one frame."""

    uniform: UniformHaze
    distant: DistantFog
    flicker_gain: float  # the gain that takes this frame to a steady exposure


class DehazeSettings(NamedTuple):
    atmosphere: Atmosphere
    haze: float  # from 0 to 1: how much of each to remove
    fog: float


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
        self._flicker, self._edges, self._waited = Flicker(), EdgeMemory(), 0.0
        self._evidence: SmoothedFields[Evidence] = SmoothedFields(DECISION_SECONDS)
        self._uniform: SmoothedFields[UniformHaze] = SmoothedFields()
        self._distant: SmoothedFields[DistantFog] = SmoothedFields()

    def schedule(self) -> Schedule:
        return Schedule(INTERVAL)

    def should_wake(self, window: Window) -> bool:
        """Check for uniform haze only. Distant fog can wait for the next full analysis."""
        return probe.luma_stats(window.current).shadows > HAZE_NEEDED[0]

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        frame = window.current
        blocks = frame_exposure(frame)
        cells = (uniform_haze.sample(frame), *distant_fog.sample(frame)) if due else None
        return Measured(blocks, cells)

    def update(self, window: Window, measured: Measured, seconds: float) -> DehazeSettings | None:
        flicker_gain = self._flicker.gain(measured.blocks, seconds)
        self._waited += seconds
        if measured.cells:
            coarse, fine, edges = measured.cells
            edges = self._edges.update(edges, fine.mean * flicker_gain, self._waited)
            self._waited = 0.0
            self._found = (
                uniform_haze.estimate(coarse, flicker_gain),
                distant_fog.estimate(fine, edges, flicker_gain),
            )
        uniform = self._uniform.update(self._found[0], seconds)
        distant = self._distant.update(self._found[1], seconds)
        window.record(haze_level=uniform.haze, fog_level=distant.fog)
        evidence = Evidence(
            uniform.haze, distant.sharpest_step, distant.usual_step, distant.fog, distant.uneven
        )
        self.fade(self._evidence.update(evidence, seconds).need, seconds)
        haze, fog = (
            self.strength * soft_step(level, STRENGTH_RANGE)
            for level in (uniform.haze, distant.fog)
        )
        if not (haze or fog):
            return None
        return DehazeSettings(Atmosphere(uniform, distant, flicker_gain), haze, fog)

    def apply(self, window: Window, settings: DehazeSettings) -> Frame:
        frame, (atmosphere, haze, fog) = window.current, settings
        uniform, distant, _ = atmosphere
        floor, middle = (
            resize(each, distant.gain.shape) for each in (self._floor(atmosphere), uniform.middle)
        )
        floor = np.maximum(haze * floor * distant.outdoors, 1e-4)
        full_lift = float(np.clip(DAYLIGHT / uniform.airlight, 1, MAX_LIFT))
        lift = full_lift ** (haze * (1 - distant.uneven))
        gains = lift / (1 - floor / uniform.airlight)
        near = soft_step(middle / floor, NEAR)
        exposure = atmosphere.flicker_gain ** max(haze, fog)
        deepening = 1 + fog * distant.uneven * np.maximum(distant.gain / gains - 1, 0)
        maps = curves.Maps(floor, gains, near, distant.background, deepening)
        levels = curves.cleared(exposed(ramp(frame.colour), exposure), maps, uniform.airlight)
        share, max_saturation = 1.0, math.inf
        if self.when == "needed":
            max_saturation = curves.MAX_SATURATION_GAIN
            levels, share = curves.limited(levels, frame)
        sky, gain = uniform.airlight / exposure, 1 + share * (quantile(gains, 0.5) * exposure - 1)
        light = sky, sky + share * (uniform.airlight * lift - sky), distant.tint[0], distant.tint[1]
        pivot = hsi.Pivot(*light, gain, SKY_REACH)
        result = hsi.regrade(frame, levels, min(1, max_saturation / gain) * hsi.UNCHANGED, pivot)
        return deband.debanded(result, 1 + share * (gains * deepening - 1))

    def _floor(self, atmosphere: Atmosphere) -> Array:
        """Return the intensity, from 0 to 1, that becomes black in each cell."""
        uniform, distant, _ = atmosphere
        # A nearby road has no dark point, so its own grey would be taken for haze.
        kept = distant.foreground * max(distant.uneven, curves.TOE)
        everywhere = min(
            uniform.thinnest, (distant.foreground - kept) / max(1 - kept / uniform.airlight, 1e-3)
        )
        # Sparing the foreground weakens the distance too, so distant cells may lose more.
        max_local = self.patchiness * (1 + distant.uneven / 2)
        local = np.minimum(LOCAL_TRUST * (uniform.darkest - everywhere), max_local)
        local = np.minimum(local, uniform.darkest - uniform.thinnest)
        floor: Array = everywhere + blurred(local)
        return floor.clip(0, (1 - MIN_TRANSMISSION) * uniform.airlight)
