"""The default denoiser."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis import glance, motion, noise
from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.thresholds import score
from vidfix.filter import Treatment
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.schedule import Schedule
from vidfix.stage import Window, param
from vidfix.stages.denoise import average, cells, meter, shrink, texture, tonal
from vidfix.stages.denoise.average import Average
from vidfix.stages.denoise.meter import Meter, Reading, pixel_variance

CLEAN, NOISY = 3.5, 5.0  # levels of visible noise between which the need rises
LIFTED = (1.5, 3.0)  # it also rises over this gain of an earlier `tone`, which lifts noise
# In shadows an encoder repeats its noise from frame to frame, where averaging cannot reach it.
FROZEN = 0.6  # the share of the variance that is then taken to be left
GRAINY = 0.03  # the share of dark spikes that noise of 4 levels gives
CLEAN_ENOUGH = 0.7  # levels of noise; 8 bits cannot hold a picture that is much cleaner
FIRST_FRAMES = 8  # of a scene, which are all measured
CHROMA_STRENGTH = 1.4  # colour has less fine detail to lose


class Details(NamedTuple):
    """What is measured only while the stage acts."""

    u: Reading
    v: Reading
    tonal: Array


class Measured(NamedTuple):
    luma: Reading | None
    details: Details | None = None
    brightness: Plane | None = None  # of each cell


class Settings(NamedTuple):
    """For each plane."""

    averages: list[Average]
    octaves: list[Array]


class Temporal(Treatment):
    """Averages each pixel along its motion, then filters what noise is left within the frame.

    The average forgets wherever the picture changes by more than the noise explains, so nothing
    leaves a trail. There, and on a still picture, the spatial filter does all the work.
    """

    behind = ahead = 1  # a scene's first frame measures its noise against the second
    condition = "noise"
    rests = True
    measures = ("noise_sigma",)
    kernel_modules = noise, *motion.KERNEL_MODULES, average, cells, meter, shrink, texture

    strength: float = param(1.0, "Multiplies the measured noise: more is smoother.", 0, 4)

    def reset(self) -> None:
        super().reset()
        self._meters = Meter(), Meter(meter.SLOW_LAG), Meter(meter.SLOW_LAG)
        self._treated = 0  # frames
        self._tonal = tonal.TonalCurve()
        self._averages: list[Average] = []
        self._averaged = -1  # the index of the last frame in them

    def schedule(self) -> Schedule:
        return Schedule(meter.INTERVAL, FIRST_FRAMES)

    def suspects(self, window: Window) -> bool:
        return (
            bool(_lifted(window))
            or glance.spikes(window.current, window[-1], window[1]).dark > GRAINY
        )

    def analyse(self, window: Window, due: bool) -> Measured:
        frame = window.current
        luma = meter.read(frame, window[-1], 0) if due else None
        if self.when == "needed" and not _lifted(window):  # it will most likely stay idle
            return Measured(luma)
        if window.past:
            _moves(frame, window[-1])  # it stays with the frame, where `update` finds it
        return Measured(luma, _details(window) if due else None, tonal.brightness(frame.y))

    def update(self, window: Window, measured: Measured, seconds: float) -> Settings | None:
        self._meters[0].update(measured.luma, seconds, _lifted(window))
        window.record(noise_sigma=self._meters[0].sigma)
        # Lifted shadows are noisy even where an encoder has wiped the flat patches clean.
        visible = score(self._meters[0].visible(), (CLEAN, NOISY))
        if not self.fade(max(_lifted(window), visible), seconds):
            return None
        octaves = self._octaves(window, measured, seconds)
        if max(map(pixel_variance, octaves)) < CLEAN_ENOUGH**2:
            return None
        self._average(window, measured.brightness, octaves)
        return Settings(self._averages, octaves)

    def apply(self, window: Window, settings: Settings) -> Frame:
        (y, u, v), octaves = settings
        least = FROZEN * _lifted(window)
        shares = [np.maximum(each.share, least) for each in (y, u, v)]
        return window.current.with_planes(
            texture.shrink_sparing(y.plane, octaves[0], shares[0]),
            shrink.shrink(u.plane, octaves[1] * CHROMA_STRENGTH, shares[1]),
            shrink.shrink(v.plane, octaves[2] * CHROMA_STRENGTH, shares[2]),
        )

    def _average(self, window: Window, brightness: Plane | None, octaves: list[Array]) -> None:
        frame = window.current
        luma = self._tonal.variances(
            tonal.brightness(frame.y) if brightness is None else brightness
        )
        chroma = sample_plane(luma, cells.grid(frame.u))
        if self._averages and self._averaged == window[-1].index:
            y, u, v = self._averages
            if moves := _moves(frame, window[-1]):
                y, u, v = y.followed(moves, frame.y), u.followed(moves), v.followed(moves)
            y, fresh = y.added(frame.y, octaves[0], luma, np.zeros(luma.shape, np.float32))
            # Colour is too faint to show its own change, and would trail behind a walker.
            moving = np.square(cv2.resize(cells.around(fresh, 2), chroma.shape[::-1]))
            u, _ = u.added(frame.u, octaves[1], chroma, moving)
            v, _ = v.added(frame.v, octaves[2], chroma, moving)
            self._averages = [y, u, v]
        else:
            self._averages = list(map(Average, frame.planes, (luma, chroma, chroma)))
        self._averaged = frame.index

    def _octaves(self, window: Window, measured: Measured, seconds: float) -> list[Array]:
        """Each plane's noise. Colour's is often blotchy, so its coarse octaves are believed."""
        (y, u, v), self._treated = self._meters, self._treated + 1
        if measured.luma or self._treated <= FIRST_FRAMES:
            details, seconds = measured.details or _details(window), max(seconds, meter.INTERVAL)
            u.update(details.u, seconds)
            v.update(details.v, seconds)
            self._tonal.update(details.tonal, y.levels, seconds)
        octaves = y.spikiness() * y.without_scene(), u.typical, v.typical
        return [self.strength * each for each in octaves]


def _details(window: Window) -> Details:
    frame, previous = window.current, window[-1]
    u, v = (meter.read(frame, previous, channel) for channel in (1, 2))
    return Details(u, v, tonal.measured(frame.y, previous.y))


def _moves(frame: Frame, previous: Frame) -> motion.Motion | None:
    return None if motion.camera_is_fixed(frame, previous) else motion.between(frame, previous)


def _lifted(window: Window) -> float:
    return score(window.current.shadow_gain, LIFTED)
