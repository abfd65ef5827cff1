"""The default method of `dehaze`."""

import math
from typing import NamedTuple

import numpy as np

from vidfix.analysis import glance, surroundings
from vidfix.analysis.exposure import Flicker, exposed, frame_exposure
from vidfix.analysis.grid import blurred
from vidfix.analysis.sampling import quantile
from vidfix.analysis.smoothing import SmoothedFields
from vidfix.analysis.thresholds import score
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame, resize
from vidfix.grading import hsi
from vidfix.grading.tables import ramp
from vidfix.schedule import Schedule
from vidfix.stage import Window, param
from vidfix.stages.dehaze import bounds, curves, deband, distance, veil
from vidfix.stages.dehaze.distance import Distance
from vidfix.stages.dehaze.edges import EdgeMemory, Edges
from vidfix.stages.dehaze.veil import Veil

INTERVAL = 0.4  # seconds between analyses; haze changes slowly, and the averages glide meanwhile
DECIDING = 5.0  # seconds over which evidence is averaged, so that a shot gets one decision

# Ranges of `haze_level` and `fog_level` over which the strength rises from 0 to 1.
ACTS = 0.08, 0.13  # with `when: always`; clear scenes reach 0.1 or so
HAZE_NEEDED, FOG_NEEDED = (0.14, 0.3), (0.2, 0.45)  # with `when: needed`
# Unasked, an even veil must also have blunted every edge, and have left some to bring back.
BLUNTED, DETAILED = (0.6, 0.45), (0.08, 0.14)

MIN_TRANSMISSION = 0.3  # any more gain shows the steps between 8-bit levels in the sky
LOCAL_TRUST = 0.6  # a cell with no dark point may be foggier, or may just be pale
DAYLIGHT, MAX_LIFT = 0.85, 1.3  # haze dims highlights too: a dull airlight is lifted towards this
NEAR = 1.0, 0.6  # median over veil: a cell darker than the veil is in front of the haze
SKY_REACH = 30  # levels from the airlight, within which colour is gained little more than evenly


class Measured(NamedTuple):
    blocks: Array  # of exposure
    cells: tuple[veil.Cells, distance.Cells, Edges] | None


class Evidence(NamedTuple):
    """What `when: needed` decides by."""

    haze: float
    crispest: float
    usual_step: float
    fog: float
    uneven: float

    @property
    def need(self) -> float:
        is_veiled = score(self.crispest, BLUNTED) * score(self.usual_step, DETAILED)
        haze, fog = score(self.haze, HAZE_NEEDED), score(self.fog, FOG_NEEDED)
        return float(max(haze * is_veiled, fog * self.uneven))


class Air(NamedTuple):
    """What is known of the air in one frame."""

    veil: Veil
    distance: Distance
    steadying: float  # the gain that takes this frame to a steady exposure


class Settings(NamedTuple):
    air: Air
    haze: float  # how much of each to remove
    fog: float


class Adaptive(Treatment):
    """Subtracts an even veil, then deepens what distance still hides. Clear scenes stay.

    Haze turns a scene J into I = J·t + A·(1 − t), with airlight A and transmission t. Here t
    depends on a pixel's level and, very smoothly, on its place. It never follows an outline, which
    is what draws halos.
    """

    condition = "haze"
    rests = True
    advice = "for more contrast in any scene, use the contrast stage"
    measures = ("haze_level", "fog_level")
    kernel_modules = hsi, curves, deband, surroundings

    strength: float = param(1.0, "The share of the veil to remove.", 0, 1)
    patchiness: float = param(
        0.04, "How much more to remove where fog is thicker, as a share of white.", 0, 0.5
    )

    def reset(self) -> None:
        super().reset()
        self._flicker, self._edges, self._waited = Flicker(), EdgeMemory(), 0.0
        self._evidence: SmoothedFields[Evidence] = SmoothedFields(DECIDING)
        self._veils: SmoothedFields[Veil] = SmoothedFields()
        self._distances: SmoothedFields[Distance] = SmoothedFields()

    def schedule(self) -> Schedule:
        return Schedule(INTERVAL)

    def suspects(self, window: Window) -> bool:
        """Only of an even veil. Fog in the distance can wait for the next close look."""
        return glance.light(window.current).shadows > HAZE_NEEDED[0]

    def analyse(self, window: Window, due: bool) -> Measured:
        frame = window.current
        blocks = frame_exposure(frame)
        return Measured(blocks, (veil.sample(frame), *distance.sample(frame)) if due else None)

    def update(self, window: Window, measured: Measured, seconds: float) -> Settings | None:
        steadying = self._flicker.gain(measured.blocks, seconds)
        self._waited += seconds
        if measured.cells:
            coarse, fine, edges = measured.cells
            edges = self._edges.update(edges, fine.mean * steadying, self._waited)
            self._waited = 0.0
            self._found = veil.judge(coarse, steadying), distance.judge(fine, edges, steadying)
        even = self._veils.update(self._found[0], seconds)
        far = self._distances.update(self._found[1], seconds)
        window.record(haze_level=even.haze, fog_level=far.fog)
        evidence = Evidence(even.haze, far.crispest, far.usual_step, far.fog, far.uneven)
        self.fade(self._evidence.update(evidence, seconds).need, seconds)
        haze, fog = (self.strength * score(level, ACTS) for level in (even.haze, far.fog))
        return Settings(Air(even, far, steadying), haze, fog) if haze or fog else None

    def apply(self, window: Window, settings: Settings) -> Frame:
        frame, (air, haze, fog) = window.current, settings
        even, far, _ = air
        floor, middle = (resize(each, far.gain.shape) for each in (self._floor(air), even.middle))
        floor = np.maximum(haze * floor * far.outdoors, 1e-4)
        lift = float(np.clip(DAYLIGHT / even.airlight, 1, MAX_LIFT)) ** (haze * (1 - far.uneven))
        gains = lift / (1 - floor / even.airlight)
        near = score(middle / floor, NEAR)
        exposure = air.steadying ** max(haze, fog)
        deepening = 1 + fog * far.uneven * np.maximum(far.gain / gains - 1, 0)
        maps = curves.Maps(floor, gains, near, far.backdrop, deepening)
        levels = curves.cleared(exposed(ramp(frame.colour), exposure), maps, even.airlight)
        share, most_colour = 1.0, math.inf
        if self.when == "needed":
            most_colour = bounds.MOST_COLOUR
            levels, share = bounds.bounded(levels, frame)
        sky, gain = even.airlight / exposure, 1 + share * (quantile(gains, 0.5) * exposure - 1)
        light = sky, sky + share * (even.airlight * lift - sky), far.tint[0], far.tint[1]
        pivot = hsi.Pivot(*light, gain, SKY_REACH)
        result = hsi.regrade(frame, levels, min(1, most_colour / gain) * hsi.UNCHANGED, pivot)
        return deband.debanded(result, 1 + share * (gains * deepening - 1))

    def _floor(self, air: Air) -> Array:
        """The intensity that becomes black in each cell."""
        even, far, _ = air
        # A near road has no dark point, so its own grey would be taken for the veil.
        kept = far.ground * max(far.uneven, curves.TOE)
        everywhere = min(even.thinnest, (far.ground - kept) / max(1 - kept / even.airlight, 1e-3))
        # Sparing the ground weakens the far field too, so far cells may take more.
        most = self.patchiness * (1 + far.uneven / 2)
        local = np.minimum(LOCAL_TRUST * (even.darkest - everywhere), most)
        local = np.minimum(local, even.darkest - even.thinnest)
        floor: Array = everywhere + blurred(local)
        return floor.clip(0, (1 - MIN_TRANSMISSION) * even.airlight)
