"""Draws what flickers or slides by in a dry scene, and must not be taken for weather."""

import math

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.actors import Actor, Cast
from training.sprites import covered
from vidfix.frame import Array


class FullCast(Cast):
    """Adds clutter to the cast, in the units of the other actors."""

    def post(self) -> Actor:
        """Make a trunk or a pole near a moving camera, which slides across the background."""
        rng = self._rng
        sprite = self._sprite(
            2 * self._side, rng.between(2, 50) * self._scale, self._cloth(), 0.6, 6
        )
        start, axis = self._place(), 1j * np.exp(1j * rng.normal(0, 0.3))
        parallax = rng.uniform(1.2, 2.5)
        return lambda canvas, _, shift: sprite.draw(canvas, start + parallax * shift, axis)

    def lorry(self) -> Actor:
        """Make a large, fast object with a bold pattern, whose pale patches pass by like flakes."""
        rng = self._rng
        height, width = (rng.uniform(0.2, 0.7) * self._side for _ in range(2))
        sprite = self._sprite(height, width, self._cloth(), rng.between(0.3, 2), 8)
        shape = sprite.pixels.shape[:2]
        cells = max(shape) / rng.between(2, 14) / self._scale
        relief = rng.between(15, 70) * clouds(rng, (cells, cells), shape, rng.integers(1, 4))
        alpha = sprite.pixels[..., 3]
        sprite.pixels[..., 0] = (sprite.pixels[..., 0] + alpha * relief).clip(0, 255 * alpha)
        path = self._path(self._heading() * rng.between(0.5, 16) * self._scale, width)
        return lambda canvas, time, shift: sprite.draw(canvas, path(time) + shift)

    def stalks(self) -> Actor:
        """Make grass, twigs or wires in the wind."""
        rng = self._rng
        count, length = round(rng.between(3, 60)), self._side * rng.between(0.15, 1)
        roots = np.array([self._place() for _ in range(count)])
        tips = length * rng.uniform(0.4, 1, count) * self._heading()
        tips *= np.exp(0.3j * rng.normal(size=count))
        width, colour = round(rng.between(1, 3) * self._scale), self._cloth()
        swing, beat = rng.between(0.01, 0.25), rng.between(0.08, 0.8)
        phases = rng.uniform(0, 6.3, count)
        along = np.linspace(0, 1, 6)[:, None]

        def draw(canvas: Array, time: float, shift: complex) -> None:
            bends = np.exp(1j * along * swing * np.sin(phases + beat * time))
            points = shift + roots + along * tips * bends
            lines = np.rint(16 * np.dstack([points.real.T, points.imag.T])).astype(np.int32, "C")
            alpha = np.zeros(canvas.shape[:2], np.uint8)
            cv2.polylines(alpha, list(lines), False, 255, width, cv2.LINE_AA, 4)
            canvas[:] = covered(canvas, alpha / np.float32(255), colour)

        return draw

    def sparks(self) -> Actor:
        """Make a firework: bright points that fly apart from one place, with tails."""
        rng = self._rng
        start, count = self._place(), round(rng.between(20, 200))
        rays = np.exp(2j * math.pi * rng.random(count)) * rng.random(count) ** 0.3
        rays *= rng.between(0.7, 5) * self._scale
        width = round(rng.between(1, 4) * self._scale)
        age, tail = rng.uniform(6, 25), rng.between(0.3, 10)
        colour = [rng.uniform(120, 235), *rng.normal(128, 22, 2)]
        twinkle, phases = rng.uniform(0, 1), rng.uniform(0, 6.3, count)

        def draw(canvas: Array, time: float, shift: complex) -> None:
            alpha = np.zeros(canvas.shape[:2], np.uint8)
            for ray, phase in zip(rays, phases, strict=True):
                ends = (16 * (start + shift + ray * max(0, age + time - lag)) for lag in (0, tail))
                head, back = ((round(end.real), round(end.imag)) for end in ends)
                light = 255 * (1 - twinkle * math.sin(phase + 1.3 * time) ** 2)
                cv2.line(alpha, head, back, light, width, cv2.LINE_AA, 4)
            canvas[:] = covered(canvas, alpha / np.float32(255), colour)

        return draw

    def glitter(self) -> Actor:
        """Make sunlit ripples, surf or leaves:
        a dense patch of highlights that flicker in place.
        """
        rng, shape = self._rng, (self._side, self._side)
        down = self._side / self._scale / rng.between(1.5, 6)
        cells = down / rng.between(1, 6), down
        waves = [clouds(rng, cells, shape, 1) for _ in range(4)]
        where = rng.uniform(0.6, 1.6)
        where += (rng.uniform(0.5, 2) * clouds(rng, (1, 2), shape, 1)).clip(0)
        beats, depth = rng.between(0.15, 1.5) * np.array([1, 1.7]), rng.between(3, 25)
        colour = np.array([rng.uniform(190, 245), *rng.normal(128, 4, 2)])
        opacity = rng.between(0.3, 1)

        def draw(canvas: Array, time: float, _: complex) -> None:
            weights = np.float32([*np.cos(beats * time), *np.sin(beats * time)]) / 2**0.5
            relief = sum(wave * weight for wave, weight in zip(waves, weights, strict=True))
            canvas[..., 0] += depth * relief / (1 + where**4 / 9)
            canvas[:] = covered(canvas, opacity * (2 * (relief - where)).clip(0, 1), colour)

        return draw

    def clock(self) -> Actor:
        """Make a burnt-in clock, which ignores the camera and may change in every frame."""
        rng = self._rng
        place, size = self._place() - self._side / 3, rng.between(0.35, 1) * self._scale
        number, rate = rng.integers(10**7, 10**8), rng.one_of([0, 0.2, 1, 33])
        corner = round(place.real), round(place.imag)

        def draw(canvas: Array, time: float, _: complex) -> None:
            alpha = np.zeros(canvas.shape[:2], np.uint8)
            text = f"{math.floor(number + rate * time):_}".replace("_", ":")
            cv2.putText(alpha, text, corner, cv2.FONT_HERSHEY_SIMPLEX, size, 255, 1, cv2.LINE_AA)
            canvas[:] = covered(canvas, alpha / np.float32(255), np.array([235, 128, 128]))

        return draw
