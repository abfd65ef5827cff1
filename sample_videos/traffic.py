"""Draws the moving objects: people and cars. Each comes round again after it has left the frame."""

# ruff: noqa: RUF005  (these sums are of arrays, not of sequences)

import itertools
import math
from dataclasses import dataclass

import numpy as np

from sample_videos.canvas import ACROSS, ALONG, FACING, UP, Canvas, Card, rgb
from vidfix.frame import Array

ROUTE = (-4.0, 70.0)  # metres along the street
STRIDE = 1.45  # metres for two steps
SKIN = rgb(0xD6A280)
DARK = rgb(0x16171A)
GLASS = rgb(0x22323F)


@dataclass(frozen=True)
class MovingObject:
    x: float
    z: float
    speed: float  # metres a second along the street
    colour: int

    def place(self, time: float) -> tuple[float, float, float]:
        start, end = ROUTE
        return start + (self.x + self.speed * time - start) % (end - start), 0, self.z


@dataclass(frozen=True)
class Pedestrian(MovingObject):
    trousers: int = 0x27303F
    hair: int = 0x2B1E16

    def draw(self, canvas: Canvas, time: float) -> None:
        foot = self.place(time)
        phase = 2 * math.pi * (self.x + abs(self.speed) * time / STRIDE)
        card, coat = canvas.card(1.3, 1.85, foot), rgb(self.colour)
        hip = np.array([0.65, 0.92 + 0.015 * math.cos(2 * phase)])
        self._arm(card, hip, phase + math.pi, 0.6)
        self._leg(card, hip, phase + math.pi, 0.65)
        self._leg(card, hip, phase, 1)
        body = [
            (-0.16, -0.14),
            (0.16, -0.14),
            (0.15, 0.42),
            (0.08, 0.59),
            (-0.08, 0.6),
            (-0.15, 0.46),
        ]
        card.polygon(hip + body, coat)
        card.line(hip + (-0.11, -0.1), hip + (-0.1, 0.46), 0.08, 0.78 * coat)
        card.line(hip + (0.01, 0.62), hip + (0.02, 0.7), 0.08, 0.8 * SKIN)
        card.oval(hip + (0.01, 0.765), 0.108, 0.112, rgb(self.hair))
        card.oval(hip + (0.052, 0.725), 0.072, 0.088, SKIN)
        self._arm(card, hip, phase, 0.85)
        if self.speed < 0:
            card.pixels = card.pixels[:, ::-1].copy()
        canvas.shadow(card, foot)
        canvas.stand(card, foot, (ALONG + FACING) / 2)

    def _leg(self, card: Card, hip: Array, phase: float, light: float) -> None:
        swing, bend = 0.4 * math.sin(phase) + 0.08, 0.8 * max(0, math.cos(phase + 0.5)) + 0.1
        knee = _hanging(hip, swing, 0.44)
        ankle = _hanging(knee, swing - bend, 0.42)
        card.line(hip, knee, 0.17, light * rgb(self.trousers))
        card.line(knee, ankle, 0.125, light * rgb(self.trousers))
        card.line(ankle, _hanging(ankle, swing - bend + 1.4, 0.15), 0.085, DARK)

    def _arm(self, card: Card, hip: Array, phase: float, light: float) -> None:
        shoulder, swing = hip + (0, 0.5), -0.4 * math.sin(phase)
        elbow = _hanging(shoulder, swing, 0.29)
        wrist = _hanging(elbow, swing + 0.4, 0.24)
        card.oval(_hanging(wrist, swing + 0.4, 0.06), 0.04, 0.05, light * SKIN)
        card.line(shoulder, elbow, 0.11, light * rgb(self.colour))
        card.line(elbow, wrist, 0.09, light * rgb(self.colour))


@dataclass(frozen=True)
class Car(MovingObject):
    """Draws a hatchback: its profile extruded across the street, then its near side."""

    LENGTH = 4.1  # metres
    WIDTH = 1.65  # metres
    # The profile runs from the tail over the roof to the nose.
    PROFILE = ((0.05, 0.25), (0, 0.55), (0.08, 0.98), (0.55, 1.42), (1.3, 1.48), (2.25, 1.44),
               (3.0, 0.98), (3.7, 0.88), (4.03, 0.76), (4.1, 0.48), (4.05, 0.25))  # fmt: skip
    WINDSCREENS = (2, 5)

    def draw(self, canvas: Canvas, time: float) -> None:
        forward = math.copysign(1, self.speed) * ALONG
        tail = self.place(time) - forward * self.LENGTH / 2
        self._shadow(canvas, tail, forward)
        panels = list(enumerate(itertools.pairwise(np.array(self.PROFILE))))
        for index, (start, end) in panels[::-1] if self.speed > 0 else panels:
            length = math.dist(start, end)
            along, up = (end - start) / length
            panel = self._panel(canvas.card(self.WIDTH, length + 0.03, tail), index, along)
            canvas.put(
                panel, tail + start[0] * forward + start[1] * UP, ACROSS, along * forward + up * UP
            )
        canvas.put(self._side(canvas.card(self.LENGTH, 1.5, tail), time), tail, forward)

    def _shadow(self, canvas: Canvas, tail: Array, forward: Array) -> None:
        card = canvas.card(self.LENGTH + 0.6, self.WIDTH + 0.6, tail)
        down, across = (1 - np.linspace(-1, 1, side) ** 8 for side in card.pixels.shape[:2])
        card.pixels[..., 3] = 0.75 * np.outer(down, across)
        canvas.put(card, tail - 0.3 * (forward + ACROSS), forward, ACROSS)

    def _panel(self, card: Card, index: int, levelness: float) -> Card:
        card.box(0, 0, card.width, card.height, rgb(self.colour) * 0.8 + 0.16 * levelness**2)
        if index in self.WINDSCREENS:
            card.box(0.09, 0.06, card.width - 0.18, card.height - 0.14, 1.9 * GLASS)
            card.polygon(
                [(0.4, 0.07), (0.8, 0.07), (1.2, card.height - 0.09), (0.8, card.height - 0.09)],
                2.4 * GLASS,
            )
        elif index in (1, 8):
            lamps = rgb(0xC01818) if index == 1 else rgb(0xF4F0DC)
            card.box(0.5, 0.08, card.width - 1, 0.14, DARK)
            for x in (0.06, card.width - 0.4):
                card.box(x, 0.06, 0.34, 0.17, lamps)
        elif index in (0, 9):
            card.box(0, 0, card.width, card.height, 2 * DARK)
            card.box(0.58, 0.06, 0.5, 0.12, rgb(0xE2DFD0))
        return card

    def _side(self, card: Card, time: float) -> Card:
        paint = rgb(self.colour)
        card.polygon(self.PROFILE, paint)
        card.polygon([(0.45, 1), (0.74, 1.34), (1.3, 1.39), (2.2, 1.36), (2.78, 1)], GLASS)
        card.line((0.15, 0.88), (3.5, 0.83), 0.035, 0.8 * paint + 0.2)
        for x, top in [(0.95, 1.38), (1.8, 1.4), (2.85, 0.98)]:
            card.line((x, 0.35), (x, 0.98), 0.015, 0.5 * paint)
            card.line((x, 0.98), (x, top), 0.07, 0.8 * paint)
        card.box(0.05, 0.24, 4, 0.1, 2 * DARK)
        card.shade(np.linspace(0.65, 1.15, len(card.pixels))[:, None])
        for x in (0.78, 3.28):
            for radius, colour in [(0.36, 0.5 * DARK), (0.31, 1.5 * DARK), (0.2, rgb(0xA9ADB3))]:
                card.oval((x, 0.31), radius, radius, colour)
            for turn in np.arange(5) * 2 * math.pi / 5 - abs(self.speed) * time / 0.31:
                card.oval(_hanging(np.array([x, 0.31]), turn, 0.125), 0.04, 0.04, 2 * DARK)
        return card


def _hanging(joint: Array, angle: float, length: float) -> Array:
    """Return the other end of a limb, swung forward from the vertical."""
    return np.array([joint[0] + length * math.sin(angle), joint[1] - length * math.cos(angle)])
