"""Implements the default method of `denoise`."""

from typing import NamedTuple

import numpy as np

from vidfix.analysis import motion, noise, probe
from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.smoothing import soft_step
from vidfix.filter import Schedule, Treatment
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import Window, param
from vidfix.stages.denoise import average, cells, meter, shrink, tonal
from vidfix.stages.denoise.average import Average
from vidfix.stages.denoise.meter import Meter, Reading, pixel_variance

# The need for denoising rises from 0 to 1 over each of these ranges.
VISIBLE_NOISE = (3.5, 5.0)  # levels
LIFTED = (1.5, 3.0)  # shadow gain of an earlier `tone`, which lifts the noise too
# In shadows an encoder repeats its noise from frame to frame, where averaging cannot reach it.
FROZEN = 0.6  # the share of the variance that is then taken to be left
GRAINY = 0.03  # the share of dark spikes that noise of 4 levels gives
CLEAN_ENOUGH = 0.7  # levels of noise; 8 bits cannot hold an image that is much cleaner
FIRST_FRAMES = 8  # of a scene, which are all measured
CHROMA_STRENGTH = 1.4  # multiplies chroma's thresholds, since it has less fine detail to lose


class Details(NamedTuple):
    """Holds the measurements that are taken only while the stage acts."""

    u: Reading
    v: Reading
    tonal: Array


class Measured(NamedTuple):
    luma: Reading | None
    details: Details | None = None
    brightness: Plane | None = None  # of each cell


class DenoiseSettings(NamedTuple):
    """Holds each plane's running average and noise."""

    averages: list[Average]
    octaves: list[Array]


class Temporal(Treatment):
    """Averages each pixel along its motion, then filters what noise is left within the frame.

    The average forgets wherever the image changes by more than the noise explains, so nothing
    leaves a trail. There, and on a still image, the spatial filter does all the work.
    """

    behind = ahead = 1  # a scene's first frame measures its noise against the second
    condition = "noise"
    can_idle = True
    measures = ("noise_sigma",)
    kernel_modules = noise, *motion.KERNEL_MODULES, average, cells, meter, shrink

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

    def should_wake(self, window: Window) -> bool:
        return (
            bool(_lifted(window))
            or probe.spikes(window.current, window[-1], window[1]).dark > GRAINY
        )

    def analyse(self, window: Window, due: bool, hint: None) -> Measured:
        frame = window.current
        luma = meter.read(frame, window[-1], 0) if due else None
        if self.when == "needed" and not _lifted(window):  # It will most likely stay idle.
            return Measured(luma)
        if window.past:
            # This caches the motion with the frame, where `update` finds it.
            _motion(frame, window[-1])
        return Measured(luma, _details(window) if due else None, tonal.brightness(frame.y))

    def update(self, window: Window, measured: Measured, seconds: float) -> DenoiseSettings | None:
        self._meters[0].update(measured.luma, seconds, _lifted(window))
        window.record(noise_sigma=self._meters[0].sigma)
        # Lifted shadows are noisy even where an encoder has smoothed the flat patches.
        visible = soft_step(self._meters[0].visible(), VISIBLE_NOISE)
        if not self.fade(max(_lifted(window), visible), seconds):
            return None
        octaves = self._octaves(window, measured, seconds)
        if max(map(pixel_variance, octaves)) < CLEAN_ENOUGH**2:
            return None
        self._average(window, measured.brightness, octaves)
        return DenoiseSettings(self._averages, octaves)

    def apply(self, window: Window, settings: DenoiseSettings) -> Frame:
        (y, u, v), octaves = settings
        least = FROZEN * _lifted(window)
        shares = [np.maximum(each.share, least) for each in (y, u, v)]
        return window.current.with_planes(
            shrink.shrink_sparing_texture(y.plane, octaves[0], shares[0]),
            shrink.shrink(u.plane, octaves[1] * CHROMA_STRENGTH, shares[1]),
            shrink.shrink(v.plane, octaves[2] * CHROMA_STRENGTH, shares[2]),
        )

    def _average(self, window: Window, brightness: Plane | None, octaves: list[Array]) -> None:
        """Add the frame to each plane's running average, or start anew after a gap."""
        frame = window.current
        luma = self._tonal.variances(
            tonal.brightness(frame.y) if brightness is None else brightness
        )
        chroma = sample_plane(luma, cells.grid(frame.u))
        if self._averages and self._averaged == window[-1].index:
            y, u, v = self._averages
            if moves := _motion(frame, window[-1]):
                y, u, v = y.compensated(moves, frame.y), u.compensated(moves), v.compensated(moves)
            elif _lifted(window):
                pulse = y.noise_pulse(frame.y, octaves[0], luma)
                luma, chroma = luma * pulse, chroma * pulse
            y, fresh = y.added(frame.y, octaves[0], luma, np.zeros(luma.shape, np.float32))
            # Chroma is too faint to show its own change, and would trail behind a moving object.
            moving = np.square(cv2.resize(cells.around(fresh, 2), chroma.shape[::-1]))
            u, _ = u.added(frame.u, octaves[1], chroma, moving)
            v, _ = v.added(frame.v, octaves[2], chroma, moving)
            self._averages = [y, u, v]
        else:
            self._averages = list(map(Average, frame.planes, (luma, chroma, chroma)))
        self._averaged = frame.index

    def _octaves(self, window: Window, measured: Measured, seconds: float) -> list[Array]:
        """Return each plane's noise.

        Chroma noise is often blotchy, so its coarse octaves are trusted.
        """
        (y, u, v), self._treated = self._meters, self._treated + 1
        if measured.luma or self._treated <= FIRST_FRAMES:
            details, seconds = measured.details or _details(window), max(seconds, meter.INTERVAL)
            u.update(details.u, seconds)
            v.update(details.v, seconds)
            self._tonal.update(details.tonal, y.levels, seconds)
        octaves = y.spikiness() * y.without_detail(), u.typical, v.typical
        return [self.strength * each for each in octaves]


def _details(window: Window) -> Details:
    frame, previous = window.current, window[-1]
    u, v = (meter.read(frame, previous, channel) for channel in (1, 2))
    return Details(u, v, tonal.measured(frame.y, previous.y))


def _motion(frame: Frame, previous: Frame) -> motion.Motion | None:
    return None if motion.camera_is_fixed(frame, previous) else motion.between(frame, previous)


def _lifted(window: Window) -> float:
    """Return, from 0 to 1, how far earlier stages have lifted the shadows."""
    return soft_step(window.current.shadow_gain, LIFTED)
