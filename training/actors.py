"""Draws the moving objects that cleaning must keep: people, animals, vehicles, balls and birds.

Lengths are in pixels, and times in ticks of 1/25 s. Points are complex: x + y·i, with y down.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import cv2
import numpy as np

from training.cutouts import Gait
from training.material import Material
from training.rng import Rng
from training.sprites import Sprite, patterned, shaded
from vidfix.frame import Array, resize

# It draws on a canvas, given a time and the camera's shift.
Actor = Callable[[Array, float, complex], None]
Pose = list[tuple[complex, complex]]  # each part's centre and axis
UP = -1j


class Cast:
    """Makes the actors of one scene."""

    def __init__(
        self, material: Material, rng: Rng, side: int, scale: float, *, negative: bool, stark: bool
    ) -> None:
        """Set up a scene's cast. `negative` says that the scene will be shown as a grey negative.

        A `stark` cast wears flat black and has little blur. In a negative, that is what looks most
        like a streak of rain.
        """
        self._negative, self._stark = negative, stark
        self._material, self._rng, self._side, self._scale = material, rng, side, scale
        self._shutter = rng.between(0.02, 0.25) if stark else rng.between(0.05, 0.8)
        self._haste = rng.between(0.4, 1.6) if rng.happens(0.7) else rng.between(1.6, 4)
        # Plain actors are all in one shade, as infrared light shows clothes.
        self._plain = rng.happens(0.8 if stark else 0.5 if negative else 0.2)

    def pedestrian(self, height: float) -> Actor:
        rng = self._rng
        heading, pace = self._heading(), self._haste * rng.between(0.6, 1.6)
        velocity = 0.03 * height * pace * complex(heading.real, heading.imag / 2)
        phase, swing = rng.uniform(0, 6.3), rng.uniform(0.25, 0.8) * heading.real
        lean, girth = np.exp(1j * rng.normal(0, 0.12)), rng.between(0.6, 1.6)
        coat = self._cloth()
        trousers, shoes = (coat if self._plain else self._cloth() for _ in range(2))
        skin = np.array([rng.uniform(70, 210), rng.normal(114, 5), rng.normal(146, 6)])
        skin = coat if self._plain and rng.happens(0.6) else skin
        hat = self._cloth()
        if rng.happens(0.2):  # a head, hands and shins that stand out alone, as flakes would
            coat, skin = self._dark(), self._pale()
            hat = skin if rng.happens(0.7) else hat
        elif rng.happens(0.2):  # fair hair or a helmet
            hat = self._pale()
        sleeve, shin = (skin if rng.happens(0.3) else each for each in (coat, trousers))

        def part(length: float, width: float, colour: Array) -> Sprite:
            width *= height * girth * rng.uniform(0.8, 1.25)
            return self._sprite(length * height, width, colour, corners=rng.uniform(2, 3.5))

        leg = part(0.3, 0.1, trousers), part(0.28, 0.07, shin), part(0.11, 0.05, shoes)
        arm = part(0.21, 0.065, coat), part(0.19, 0.05, sleeve), part(0.07, 0.045, skin)
        if rng.happens(0.3):  # a bag, a stick or a racket
            arm = *arm, part(rng.uniform(0.12, 0.4), rng.between(0.015, 0.16), self._cloth())
        hem = rng.uniform(0.42, 0.65) if rng.happens(0.3) else 0.42  # of a long coat
        trunk = (  # a coat, a rucksack, a badge or a reflector, a head, and a hat or an umbrella
            *self._patterned([part(hem, 0.23, coat)], 0.2),
            part(rng.uniform(0.1, 0.3), 0.13, self._cloth() if rng.happens(0.35) else coat),
            part(0.05, rng.between(0.04, 0.2), self._pale() if rng.happens(0.15) else coat),
            part(rng.uniform(0.12, 0.17), 0.11 / girth, skin),
            part(0.09, (0.5 if rng.happens(0.06) else 0.1) / girth, hat),
        )
        path = self._path(velocity, height)

        def pose(time: float) -> Pose:
            turn = phase + 0.24 * pace * time
            hip = 0.012j * height * math.cos(2 * turn)

            def leg_at(side: int) -> Pose:
                thigh = -side * swing * math.sin(turn)
                calf = thigh + 2 * swing * max(0, side * math.cos(turn + 0.5))
                lengths = [0.25, 0.24, 0.06]
                return _limb(
                    hip + side * 0.04 * height, lean * height, [thigh, calf, calf - 1.3], lengths
                )

            def arm_at(side: int) -> Pose:
                upper = side * (swing * math.sin(turn) - 0.12)
                shoulder = hip + lean * height * (0.3 * UP + side * 0.1 * girth * heading.imag)
                angles = [upper, *[1.5 * upper - swing] * 3]
                return _limb(shoulder, lean * height, angles, [0.17, 0.15, 0.05, 0.15])

            heights = 0.37 - hem / 2, 0.2, 0.26, 0.42, 0.47
            body = [(hip + lean * UP * height * up, lean * 1j) for up in heights]
            return [*arm_at(-1)[:3], *leg_at(-1), *leg_at(1), *body, *arm_at(1)]

        return self._jointed((*arm[:3], *leg, *leg, *trunk, *arm), pose, path, velocity)

    def animal(self) -> Actor:
        """Make a four-legged animal, such as a cat, a fox or a deer."""
        rng = self._rng
        length, heading = rng.between(14, 400) * self._scale, rng.sign()
        pace = self._haste * (rng.between(0.6, 3) if rng.happens(0.5) else rng.between(0.04, 0.6))
        tall, fur = rng.uniform(0.15, 0.4), self._cloth()
        velocity = 0.04 * length * pace * heading * np.exp(1j * rng.normal(0, 0.3))
        sizes = [(1.2 * tall, 0.07)] * 8 + [(1, rng.uniform(0.25, 0.45)), (0.4, 0.2), (0.5, 0.08)]
        sprites = [
            self._sprite(long * length, wide * length, fur, corners=2.3) for long, wide in sizes
        ]
        sprites = self._patterned(sprites, 0.7)
        neck, tail = (heading * np.exp(1j * heading * rng.uniform(-1, 0.6)) for _ in range(2))

        def pose(time: float) -> Pose:
            parts: Pose = []
            for number, root in enumerate((-0.38, -0.3, 0.3, 0.38)):
                swing = 0.6 * math.sin(0.35 * pace * time + 2.4 * number)
                parts += _limb(root * length, length, [swing, 1.6 * swing], [tall, tall])
            head = (0.45 * heading + 0.2 * neck) * length
            rear = -(0.48 * heading + 0.2 * tail) * length
            return [*parts, (0j, 1), (head, neck), (rear, tail)]

        return self._jointed(sprites, pose, self._path(velocity, length), velocity)

    def cutout(self, height: float) -> Actor:
        """Make a real person, or now and then a vehicle or an animal, moving at a steady pace."""
        rng, cutouts = self._rng, self._material.cutouts
        upright = [each for each in cutouts if each.is_upright]
        pixels = rng.one_of(upright if upright and rng.happens(0.6) else cutouts).pixels
        zoom = height / max(pixels.shape[:2])
        shape = tuple(max(1, round(side * zoom)) for side in pixels.shape[:2])
        gain = rng.uniform(0.6, 1.4) * rng.sign()  # a negative shows dark clothes as pale
        recolour = np.diag([gain, 1, 1, 1])
        recolour[0, 3] = rng.uniform(190, 255) if gain < 0 else rng.uniform(0, 40)
        if self._plain:
            recolour[0, 0] = gain = rng.between(0.03, 0.6)
            recolour[0, 3] = self._cloth()[0] - gain * pixels[..., 0].sum() / pixels[..., 3].sum()
        gait = Gait(cv2.transform(resize(pixels, shape)[:, :: rng.sign()], recolour), rng)
        pace, phase = self._haste * rng.between(0.6, 1.6), rng.uniform(0, 6.3)
        velocity = 0.03 * height * pace * self._heading()
        path, smear = self._path(velocity, height), velocity * self._shutter

        def draw(canvas: Array, time: float, shift: complex) -> None:
            Sprite(gait.at(phase + 0.24 * pace * time)).draw(canvas, path(time) + shift, 1j, smear)

        return draw

    def vehicle(self, width: float) -> Actor:
        """Make a vehicle seen from the side or from one end. In spray it is faint and soft."""
        rng = self._rng
        height = width * (rng.uniform(0.3, 0.6) if rng.happens(0.45) else rng.uniform(0.6, 1.2))
        colour = self._pale() if rng.happens(0.25) else self._cloth()
        paint = colour, rng.between(0.05, 2), rng.uniform(3, 8)
        body = self._sprite(height, width, *paint).pixels
        body = cv2.copyMakeBorder(body, *[math.ceil(width / 5)] * 4, cv2.BORDER_CONSTANT)
        middle = complex(*body.shape[1::-1]) / 2
        for across, down, piece in self._fittings(width, height):
            layer = np.zeros_like(body)
            piece.draw(layer, middle + complex(across * width, down * height))
            body += layer - body * layer[..., 3:]
        if rng.happens(0.3):
            body = cv2.GaussianBlur(body, (0, 0), rng.between(0.5, 2.5) * self._scale**0.5)
            spray = cv2.GaussianBlur(body[..., 3], (0, 0), width / 10)[..., None]
            spray *= rng.uniform(0, 0.6)
            body *= rng.uniform(0.25, 0.9)
            body += spray * (np.float32([rng.uniform(130, 210), 128, 128, 1]) - body)
        velocity = self._heading() * self._haste * width * rng.between(0.01, 0.25)
        path, axis = self._path(velocity, width), 1j * np.exp(1j * rng.normal(0, 0.15))
        sprite, smear = Sprite(body), velocity * self._shutter
        return lambda canvas, time, shift: sprite.draw(canvas, path(time) + shift, axis, smear)

    def ball(self, least_white: float) -> Actor:
        """Make a ball.

        A white one is at least `least_white` pixels wide, or it would be a flake.
        """
        rng = self._rng
        width, colour = rng.between(5, 26) * self._scale, self._cloth()
        if rng.happens(0.65):
            colour = np.array([rng.uniform(190, 240), *rng.normal(128, 3, 2)])
        if colour[0] > 110 and (self._negative or np.hypot(*(colour[1:] - 128)) < 25):
            width = max(width, least_white * rng.uniform(1, 1.5))
        colour = self._shown_as(colour)
        sprite = self._sprite(width, width, colour, rng.between(0.01, 0.2), 2)
        if rng.happens(0.5):  # a little out of focus
            padded = cv2.copyMakeBorder(sprite.pixels, *[6] * 4, cv2.BORDER_CONSTANT)
            sprite = Sprite(
                cv2.GaussianBlur(padded, (0, 0), min(2, width * rng.uniform(0.02, 0.1)))
            )
        velocity = self._heading() * min(width * rng.between(0.3, 4), self._side / 6)
        path, smear = self._path(velocity, width), velocity * self._shutter / 2
        return lambda canvas, time, shift: sprite.draw(canvas, path(time) + shift, 1j, smear)

    def bird(self) -> Actor:
        rng = self._rng
        span = rng.between(6, 60) * self._scale
        level = rng.uniform(18, 80) if span < 16 * self._scale else rng.uniform(18, 230)
        colour = self._shown_as(np.array([level, *rng.normal(128, 4, 2)]))
        body, wing = (
            self._sprite(span / 2, span / 4, colour),
            self._sprite(span / 2, span / 6, colour),
        )
        heading = np.exp(1j * rng.normal(0, 0.5)) * rng.sign()
        velocity, beat = heading * rng.between(2, 20) * self._scale, rng.uniform(0.5, 2)
        path = self._path(velocity, span)

        def draw(canvas: Array, time: float, shift: complex) -> None:
            centre, smear = path(time) + shift, velocity * self._shutter / 2
            body.draw(canvas, centre, heading, smear)
            for side in (-1, 1):
                axis = side * np.exp(1j * side * math.sin(beat * time))
                wing.draw(canvas, centre + axis * span / 4, axis, smear)

        return draw

    def halting(self, actor: Actor, at: float) -> Actor:
        """Return the actor stopping at time `at`, or standing still until then."""
        limit = self._rng.one_of([min, max])
        return lambda canvas, time, shift: actor(canvas, limit(time, at), shift)

    def _fittings(self, width: float, height: float) -> Iterator[tuple[float, float, Sprite]]:
        """Yield a vehicle's parts, each with its offset from the middle. Many look like flakes."""
        rng = self._rng
        dark = self._dark()
        if rng.happens(0.6):  # its shadow on the road
            yield 0, 0.55, self._sprite(max(0.15 * height, 1.5), width, dark, 0.1, 4)
        yield 0, -0.25, self._sprite(0.3 * height, 0.75 * width, self._cloth(), 0.2, 4)
        tyre, from_side = rng.uniform(0.14, 0.24) * width, height < 0.6 * width
        hub = self._sprite(*[tyre * rng.uniform(0.4, 0.75)] * 2, self._pale(), corners=2)
        for across in (-0.32, 0.32):
            yield across, 0.45, self._sprite(tyre, tyre, dark, 0.1, 2)
            if from_side:
                yield across, 0.45, hub
        middle = rng.sign() * rng.uniform(0.25, 0.4) * from_side  # of the end that shows
        apart, size = 0.5 - abs(middle) - 0.1, rng.between(0.04, 0.14) * width
        light = self._pale() + rng.happens(0.3) * np.array([0, -18, 50])
        lamp = self._sprite(size, size * rng.between(0.7, 1.8), light, 0.1, rng.uniform(2, 5))
        down = rng.uniform(0, 0.25)
        yield from ((middle + side * apart, down, lamp) for side in (-1, 1))
        plate = max(0.05 * width, 2), 0.6 * apart * width
        yield middle, down + 0.15, self._sprite(*plate, self._pale(), corners=6)
        for _ in range(rng.integers(1, 6) * rng.happens(0.5)):  # handles, mirrors and glints
            tall, wide = (max(rng.between(0.015, 0.09) * width, 1.5) for _ in range(2))
            yield *rng.uniform(-0.45, 0.45, 2), self._sprite(tall, wide, self._pale(), 0.1)

    def _patterned(self, sprites: list[Sprite], chance: float) -> list[Sprite]:
        """Give some coats pale spots or stripes, of the size of flakes and streaks."""
        rng = self._rng
        if not rng.happens(chance):
            return sprites
        grain = rng.between(2, 9) * self._scale
        colour = self._pale() if rng.happens(0.7) else self._dark()
        return [patterned(each, rng, grain, colour) for each in sprites]

    def _jointed(
        self,
        sprites: Sequence[Sprite],
        pose: Callable[[float], Pose],
        path: Callable[[float], complex],
        velocity: complex,
    ) -> Actor:
        def draw(canvas: Array, time: float, shift: complex) -> None:
            poses = zip(sprites, pose(time), pose(time + self._shutter), strict=False)
            for sprite, (centre, axis), (later, _) in poses:
                smear = later - centre + velocity * self._shutter
                sprite.draw(canvas, path(time) + centre + shift, axis, smear)

        return draw

    def _path(self, velocity: complex, size: float) -> Callable[[float], complex]:
        """Return a straight path. What leaves on one side comes in again on the other."""
        start, margin = self._place(), 0.6 * size

        def place(time: float) -> complex:
            point = start + velocity * time
            x, y = (
                (part + margin) % (self._side + 2 * margin) - margin
                for part in (point.real, point.imag)
            )
            return complex(x, y)

        return place

    def _place(self) -> complex:
        """Choose a point. Many lie on an edge, where only a part of an actor shows."""
        return complex(*self._rng.uniform(-0.08, 1.08, 2).clip(0, 1) * self._side)

    def _heading(self) -> complex:
        return complex(np.exp(2j * math.pi * self._rng.random()))

    def _cloth(self) -> Array:
        rng = self._rng
        level = rng.between(20, 110) if rng.happens(0.6) else rng.uniform(90, 235)
        if self._stark and rng.happens(0.7):
            level = rng.uniform(16, 60)
        return np.array([level, *rng.normal(128, rng.one_of([2, 6, 22]), 2)])

    def _pale(self) -> Array:
        """Choose a colour that is pale in a negative too, as lamps are under infrared."""
        return self._shown_as(np.array([self._rng.uniform(150, 240), *self._rng.normal(128, 3, 2)]))

    def _dark(self) -> Array:
        return self._shown_as(np.array([self._rng.uniform(16, 80), *self._rng.normal(128, 3, 2)]))

    def _shown_as(self, colour: Array) -> Array:
        return np.array([256 - colour[0], *colour[1:]]) if self._negative else colour

    def _sprite(
        self,
        length: float,
        width: float,
        colour: Array,
        texture: float | None = None,
        corners: float = 3,
    ) -> Sprite:
        if texture is None:
            texture = self._rng.between(0.02, 0.4) if self._stark else self._rng.between(0.08, 1.3)
        return shaded(self._material, self._rng, length, width, colour, texture, corners)


def _limb(root: complex, unit: complex, angles: list[float], lengths: list[float]) -> Pose:
    """Return the pose of parts that hang from one another.

    An angle of 0 is `unit` turned downwards.
    """
    steps = 1j * unit * np.exp(1j * np.array(angles)) * lengths
    return list(zip(root + steps.cumsum() - steps / 2, steps, strict=True))
