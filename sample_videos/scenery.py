"""Draws the background: sky, hills, ground, houses, trees and lamps."""

# ruff: noqa: RUF005  (these sums are of arrays, not of sequences)

import itertools

import numpy as np

from sample_videos.canvas import ACROSS, ALONG, HAZE, HORIZON, UP, Canvas, Card, Place, clouds, rgb
from vidfix.frame import Array

Random = np.random.Generator

LAWN = 9.8  # metres across the street
NEAR_KERB = 14.5  # metres across the street
FAR_KERB = 21.5  # metres across the street
FRONTS = 25.5  # metres across the street
STOREY = 2.7  # metres
HOUSE_DEPTH = 9.0  # metres
WHITE = rgb(0xEDE8DC)
IRON = rgb(0x1C2124)
STONE = rgb(0xB5AEA0)
GLASS = rgb(0x1B2833)
LAMPLIGHT = 4.5 * rgb(0xFFB860)
LEAF = np.array([(-1, 0), (0, 0.7), (1, 0), (0, -0.7)])
LEAVES = 110  # in a clump


def sky(canvas: Canvas, random: Random) -> None:
    """Draw broken cloud over three ranges of hills."""
    rows, columns = canvas.pixels.shape[:2]
    aspect, image = columns / rows, canvas.pixels[..., :3]
    altitude = HORIZON - np.arange(rows, dtype=np.float32)[:, None] / rows
    canvas.pixels[..., 3] = 1
    image[:] = HAZE + (rgb(0x4F82BD) - HAZE) * (altitude[..., None] / HORIZON)
    vapour = clouds(random, (2.5 * aspect, 9), image.shape, 6)
    lit = (vapour - vapour[np.maximum(0, np.arange(rows) - rows // 60)]).clip(-1, 1)
    cloud = rgb(0xD2D6DE) + 0.09 * lit[..., None]
    image += (0.6 + 0.7 * vapour).clip(0, 1)[..., None] * (cloud - image)
    for height, colour in [(0.17, 0x8297B2), (0.1, 0x5F7F8C), (0.04, 0x4A6B58)]:
        crest = height * (1 + 0.2 * clouds(random, (3 * aspect, 0), (1, columns), 6))
        cover = ((crest - altitude) * rows).clip(0, 1)[..., None]
        relief = 1 + 0.035 * clouds(random, (22 * aspect, 22), image.shape, 5)[..., None]
        image += cover * (rgb(colour) * relief - image)


def ground(canvas: Canvas, random: Random) -> None:
    """Draw the ground in sections, so that each is only as fine as its distance needs."""
    for start, end in itertools.pairwise([-3, 12, 24, 42, 70, 130]):
        for near, far, paint in [
            (FRONTS + 1, 90, _lawn),
            (3, LAWN, _lawn),
            (LAWN, NEAR_KERB, _pavement),
            (FAR_KERB, FRONTS + 1, _pavement),
            (NEAR_KERB, FAR_KERB, _road),
        ]:
            card = canvas.card(end - start + 0.3, far - near + 0.05, (end, 0, far))
            paint(card, random, start)
            canvas.put(card, (start, 0, near), ALONG, ACROSS)
        kerb = canvas.card(end - start, 0.14, (start, 0, FAR_KERB))
        kerb.box(0, 0, kerb.width, kerb.height, 0.62 * STONE)
        canvas.put(kerb, (start, -0.1, FAR_KERB))


def _lawn(card: Card, random: Random, _start: float) -> None:
    card.box(0, 0, card.width, card.height, rgb(0x4F7433))
    card.weather(random, (3, 3), 0.09)
    if card.height < LAWN:
        card.weather(random, (0.4, 0.4), 0.08)
        for x, y in random.random((round(25 * card.width), 2)) * (card.width, card.height):
            card.oval((x, y), 0.025, 0.04, rgb(random.choice([0xF2EEDD, 0xE9C63C, 0x35561F])))


def _pavement(card: Card, random: Random, _start: float) -> None:
    card.box(0, 0, card.width, card.height, rgb(0x9A8B7B))
    card.courses(random, (0.6, 0.4), 0.065)
    for y in (0, card.height - 0.28):
        card.box(0, y, card.width, 0.28, STONE)
    card.weather(random, (2, 2), 0.05)


def _road(card: Card, random: Random, start: float) -> None:
    card.box(0, 0, card.width, card.height, rgb(0x45484D))
    for x in np.arange(14, 130, 4.0) - start:
        card.box(x, card.height / 2 - 0.07, 2, 0.14, 0.85 * WHITE)
    for y in np.arange(0.45, card.height - 0.5, 0.95):
        card.box(8.4 - start, y, 3.2, 0.48, 0.85 * WHITE)
    card.oval((5.5 - start, 2.2), 0.4, 0.4, rgb(0x33322F))
    card.weather(random, (7, 0.9), 0.045)
    card.weather(random, (0.6, 0.6), 0.025)


def house(
    canvas: Canvas, random: Random, x: float, width: float, colour: Array, night: bool
) -> None:
    """Draw a gabled house with a shop, and the side and slope of its roof that face the camera."""
    storeys, pitch = random.integers(3, 5), random.uniform(0.85, 1.15)
    eaves, rise = storeys * STOREY + 0.5, pitch * width / 2
    corner = np.array([x, 0, FRONTS])

    side = canvas.card(HOUSE_DEPTH, eaves, corner)
    side.box(0, 0, HOUSE_DEPTH, eaves, 0.7 * colour)
    side.courses(random, (0.4, 0.16), 0.06)
    canvas.put(side, corner, ACROSS)
    roof = canvas.card(HOUSE_DEPTH, width / 2, corner)
    roof.box(0, 0, roof.width, roof.height, rgb(random.choice([0x9A4A30, 0x4A4F58, 0x7C3F2E])))
    roof.courses(random, (0.3, 0.22), 0.1)
    canvas.put(roof, corner + eaves * UP, ACROSS, ALONG + pitch * UP)

    front = canvas.card(width, eaves + rise + 1, corner)
    front.box(0, 0, width, eaves, colour)
    _gable(front, random, eaves, rise, colour)
    front.weather(random, (1.2, 4), 0.04)
    bays = round(width / 1.7)
    shutters = rgb(random.choice([0x27483A, 0x2B3F5C, 0x5C2622]))
    for storey in range(1, storeys):
        front.box(0, storey * STOREY + 0.2, width, 0.1, 0.85 * WHITE)
        for bay in range(bays):
            middle = width * (bay + 0.5) / bays
            _window(front, random, middle, storey * STOREY + 0.95, shutters, night)
    _window(front, random, width / 2, eaves + 0.1, shutters, night)
    _shop(front, random, shutters, night)
    front.box(0, 0, 0.09, eaves, 1.6 * IRON)
    canvas.put(front, corner)
    _awning(canvas, random, corner + (0.3, 2.1, -1.1), width - 2)


def _gable(front: Card, random: Random, eaves: float, rise: float, colour: Array) -> None:
    """Draw a stepped or pointed gable, in the same bricks as the wall below."""
    width, stepped = front.width, random.random() < 0.5
    steps = [(width * step / 11, eaves + rise * (step + 1) / 5) for step in range(5)]
    peak = [(0, eaves), (width / 2, eaves + rise), (width, eaves)]
    front.polygon(peak, colour)
    for inset, top in steps if stepped else []:
        front.box(inset, eaves, width - 2 * inset, top + 0.3 - eaves, colour)
    front.courses(random, (0.36, 0.14), random.choice([0.025, 0.075]))
    if stepped:
        front.box(width * 5 / 11, steps[-1][1] + 0.25, width / 11, 0.12, WHITE)
        for inset, top in steps:
            for x in (inset, width * 10 / 11 - inset):
                front.box(x, top + 0.25, width / 11, 0.12, WHITE)
    else:
        for start, end in itertools.pairwise(peak):
            front.line(start, end, 0.22, WHITE)


def _window(
    front: Card, random: Random, middle: float, sill: float, shutters: Array, night: bool
) -> None:
    width, height = 0.8, 1.45
    x, lit = middle - width / 2, random.random() < 0.3 and night
    front.box(x - 0.36, sill, width + 0.72, height, shutters)
    front.box(x - 0.08, sill - 0.08, width + 0.16, height + 0.2, WHITE)
    front.box(x, sill, width, height, LAMPLIGHT if lit else GLASS)
    gleam = [
        (x, sill + height * random.uniform(0.2, 0.7)),
        (x + width, sill + height),
        (x, sill + height),
    ]
    front.polygon(gleam, 0.8 * LAMPLIGHT if lit else rgb(0x4C6880))
    front.box(x + width - 0.15, sill, 0.15, height, rgb(0xA79E8C) * random.uniform(0.3, 1))
    front.box(middle - 0.025, sill, 0.05, height, WHITE)
    front.box(x, sill + 0.95, width, 0.05, WHITE)
    front.box(x - 0.1, sill - 0.17, width + 0.26, 0.08, 2 * IRON)
    if random.random() < 0.4:
        for dx, dy in random.uniform((0, -0.2), (width, 0.15), (40, 2)):
            bloom = rgb(random.choice([0x2F5A25, 0x447A30, 0xD8364A]))
            front.oval((x + dx, sill + dy), 0.055, 0.055, bloom)


def _shop(front: Card, random: Random, paint: Array, night: bool) -> None:
    window = front.width - 2.2
    front.box(0, 0, front.width, STOREY + 0.15, paint)
    front.box(0.4, 0.55, window, 1.8, 0.45 * LAMPLIGHT if night else GLASS)
    for shelf in (0.6, 1.15):
        for x in np.arange(0.5, window + 0.2, 0.26):
            front.box(
                x,
                shelf,
                0.17,
                random.uniform(0.12, 0.4),
                random.uniform(0.1, 0.5, 3) + (0, 0.1, 0.25),
            )
        front.box(0.4, shelf - 0.04, window, 0.04, STONE)
    for x in np.linspace(0.4, 0.4 + window, 4):
        front.box(x - 0.03, 0.55, 0.06, 1.8, 0.8 * WHITE)
    door = front.width - 1.35
    front.box(door - 0.08, 0, 1.11, 2.4, 0.8 * WHITE)
    front.box(door, 0.08, 0.95, 2.24, 0.7 * paint)
    front.box(door + 0.17, 1.1, 0.6, 1.05, rgb(0x3B5164))


def _awning(canvas: Canvas, random: Random, corner: Array, width: float) -> None:
    colour = rgb(random.choice([0xB3302B, 0x276B4C, 0xD9982B, 0x2C568C]))
    for height, light, up in [(1.1, 1, ACROSS + 0.6 * UP), (0.2, 0.75, -UP)]:
        cloth = canvas.card(width, height, corner)
        for stripe, x in enumerate(np.arange(0, width, 0.28)):
            cloth.box(x, 0, 0.28, height, light * (WHITE if stripe % 2 else colour))
        canvas.put(cloth, corner, ALONG, up)


def tree(canvas: Canvas, random: Random, foot: Place, height: float, colour: Array) -> Card:
    """Return a card with clumps of leaves on branches, each lit from the upper left."""
    card = canvas.card(0.9 * height, height, foot)
    middle, bark = card.width / 2, rgb(0x3A2E24)
    trunk = [(-0.022, 0), (0.022, 0), (0.01, 0.6), (-0.01, 0.6)]
    card.polygon(np.multiply(trunk, height) + (middle, 0), bark)
    clumps = _in_disc(random, 46)
    centres = (middle, 0.65 * height) + clumps * (0.27 * height, 0.25 * height)
    for centre in centres[:14]:
        card.line((middle, random.uniform(0.25, 0.45) * height), centre, 0.008 * height, bark)
    for depth, clump, centre in zip(np.linspace(0.5, 1, len(clumps)), clumps, centres, strict=True):
        leaves = _in_disc(random, LEAVES)
        light = depth * (0.95 + 0.3 * (clump + leaves) @ (-0.5, 0.9)) + random.normal(
            0, 0.09, LEAVES
        )
        tints = colour * light.clip(0.15)[:, None] ** np.array([0.7, 1, 1.25])
        blades = 0.009 * random.normal(LEAF, 0.35, (LEAVES, 4, 2)) + leaves[:, None] * (0.095, 0.07)
        for blade, tint in zip(centre + height * blades, tints, strict=True):
            card.polygon(blade, tint)
    return card


def lamp(canvas: Canvas, foot: Place, night: bool) -> Card:
    card = canvas.card(0.6, 4.3, foot)
    card.box(0.255, 0, 0.09, 3.6, IRON)
    card.polygon([(0.18, 0), (0.42, 0), (0.36, 0.9), (0.24, 0.9)], IRON)
    card.polygon([(0.2, 3.5), (0.4, 3.5), (0.53, 4.03), (0.3, 4.28), (0.07, 4.03)], IRON)
    pane = [(0.225, 3.57), (0.375, 3.57), (0.47, 3.98), (0.13, 3.98)]
    card.polygon(pane, 1.5 * LAMPLIGHT if night else rgb(0xC9CFC8))
    return card


def _in_disc(random: Random, count: int) -> Array:
    radius, turn = np.sqrt(random.random(count)), random.uniform(0, 2 * np.pi, count)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn)])
