"""The default denoiser."""

from functools import partial

import numpy as np

from vidfix.analysis import motion
from vidfix.analysis.noise import STEADY_FRAMES
from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Frame, Plane
from vidfix.lazy import cv2
from vidfix.stage import Painter, Painting, Treatment, Window, param
from vidfix.stages.denoise import cells
from vidfix.stages.denoise.average import Average
from vidfix.stages.denoise.meter import Meter, pixel_variance
from vidfix.stages.denoise.shrink import INVISIBLE, shrink
from vidfix.stages.denoise.tonal import TonalCurve

CLEAN, NOISY = 3.5, 5.0  # levels of visible noise between which the need rises
LIFTED = (1.5, 3.0)  # the gain of an earlier `tone` over which it rises too
CLEAN_ENOUGH = 0.7  # levels of noise; 8 bits cannot hold a picture that is much cleaner
INTERVAL = 7  # frames between measurements, once settled; out of step with repeated frames
CHROMA_STRENGTH = 1.4  # colour has less fine detail to lose
LEAST_SMOOTHING = 0.3  # the part of the spatial filter that the roughest texture gets


class Temporal(Treatment, Painter):
    """Averages each pixel along its motion, then filters what noise is left within the frame.

    The average forgets wherever the picture changes by more than the noise explains, so nothing
    leaves a trail. There, and on a still picture, the spatial filter does all the work.
    """

    behind = ahead = 1  # a scene's first frame measures its noise against the second
    condition = "noise"
    measures = ("noise_sigma",)

    strength: float = param(1.0, "Multiplies the measured noise: more is smoother.", 0, 4)

    def reset(self) -> None:
        self._meters = [Meter(channel) for channel in range(3)]
        self._tonal = TonalCurve()
        self._averages: list[Average] = []
        self._averaged = -1  # the index of the last frame in them
        self._seen = self._treated = 0  # frames

    def analyse(self, frame: Frame, previous: Frame) -> None:
        _moves(frame, previous)

    def need(self, window: Window) -> float:
        if _is_due(self._seen):
            self._meters[0].update(window.current, window[-1], _lifted(window))
        else:
            self._meters[0].glide()
        self._seen += 1
        window.record(noise_sigma=self._meters[0].sigma)
        # Lifted shadows are noisy even where an encoder has wiped the flat patches clean.
        visible = float(np.interp(self._meters[0].visible(), (CLEAN, NOISY), (0, 1)))
        return max(_lifted(window), visible)

    def prepare(self, window: Window) -> Painting | None:
        frame, noise = window.current, self._noise(window)
        if max(map(pixel_variance, noise)) < CLEAN_ENOUGH**2:
            return None
        luma = self._tonal.variances(frame.y)
        chroma = sample_plane(luma, cells.grid(frame.u))
        if self._averages and self._averaged == window[-1].index:
            self._follow(frame, window[-1])
            y, u, v = self._averages
            fresh = y.add(frame.y, noise[0], luma, np.zeros_like(luma))
            # Colour is too faint to show its own change, and would trail behind a walker.
            moving = np.square(cv2.resize(cells.around(fresh, 2), chroma.shape[::-1]))
            u.add(frame.u, noise[1], chroma, moving)
            v.add(frame.v, noise[2], chroma, moving)
        else:
            self._averages = list(map(Average, frame.planes, (luma, chroma, chroma)))
        self._averaged = frame.index
        return partial(_smoothed, frame, [each.frozen() for each in self._averages], noise)

    def _noise(self, window: Window) -> list[Array]:
        """Each plane's octaves. Colour noise is often blotchy, so its coarse ones are believed."""
        y, u, v = self._meters
        if _is_due(self._treated, turn=INTERVAL // 2):
            u.update(window.current, window[-1])
            v.update(window.current, window[-1])
            self._tonal.update(window.current.y, window[-1].y, y.levels)
        self._treated += 1
        octaves = y.spikiness() * y.without_scene(), u.typical, v.typical
        return [self.strength * each for each in octaves]

    def _follow(self, frame: Frame, previous: Frame) -> None:
        if moves := _moves(frame, previous):
            y, u, v = self._averages
            y.follow(moves, frame.y)
            u.follow(moves)
            v.follow(moves)


def _moves(frame: Frame, previous: Frame) -> motion.Motion | None:
    return None if motion.camera_is_fixed(frame, previous) else motion.between(frame, previous)


def _is_due(count: int, turn: int = 0) -> bool:
    return count < STEADY_FRAMES or count % INTERVAL == turn


def _lifted(window: Window) -> float:
    return float(np.interp(window.current.shadow_gain, LIFTED, (0, 1)))


def _smoothed(frame: Frame, averages: list[Average], noise: list[Array]) -> Frame:
    y, u, v = averages
    return frame.with_planes(
        _sparing_texture(y, noise[0]),
        shrink(u.plane, noise[1] * CHROMA_STRENGTH, u.share),
        shrink(v.plane, noise[2] * CHROMA_STRENGTH, v.share),
    )


def _sparing_texture(average: Average, octaves: Array) -> Plane:
    """Shrinking cannot tell dense texture from noise, so take only the noise's share (Wiener)."""
    smooth = shrink(average.plane, octaves, average.share)
    if smooth is average.plane:
        return smooth
    rough = cells.around(cells.roughness(average.plane) / np.sqrt(average.share), 5)
    noise = np.float32(max(octaves[0], INVISIBLE))
    weights = np.square(noise / np.clip(rough, noise, noise / LEAST_SMOOTHING**0.5))
    return cells.blend(average.plane, smooth, weights)
