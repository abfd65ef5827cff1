"""Draws short dry clips from a background or real footage, a camera, actors and the light."""

import math
from collections.abc import Iterator
from typing import NamedTuple, Self

import cv2
import numpy as np

from sample_videos.canvas import clouds
from training.actors import Actor
from training.clutter import FullCast
from training.material import Material
from training.rng import Rng
from training.sprites import covered
from training.weather import Climate, Weather
from vidfix.frame import Array
from vidfix.stages.simulate import lighting

BLACK = np.float32([16, 128, 128])
MARGIN = 0.3  # of the side, that the background reaches beyond it
TICKS = 25  # in a second
RATES = (5, 5, 25, 30) * 5 + (2, 3, 4, 4, 5, 6, 8, 10, 12.5, 15, 25, 50, 60)  # frames a second
CAMERAS = {"fixed": 0.45, "swaying": 0.11, "moving": 0.19, "filmed": 0.25}
DRY_CAMERAS = {"fixed": 0.24, "swaying": 0.14, "moving": 0.27, "filmed": 0.35}
CROWDED = 0.45  # of the fixed cameras, which look down on small, pale pedestrians under infrared
RUN_IN = 4  # sparse frames, which give the background model its age at little cost
RUN_IN_TICKS = 12  # between those frames
SEEN = 6  # levels by which an actor must differ from the background to count as foreground
MOVED = 10  # levels by which a pixel of real footage must change to count as moving


class Shot(NamedTuple):
    """Describes a clip before anything is drawn."""

    camera: str
    ticks: Array  # each frame's time; 0 is near the end
    side: int
    scale: float  # how much larger than at 360p everything is
    is_dry: bool
    is_infrared: bool
    is_crowded: bool
    is_shaken: bool

    @classmethod
    def draw(cls, material: Material, rng: Rng, side: int, scale: float, climate: Climate) -> Self:
        is_dry = rng.happens(climate.dry_share)
        camera = rng.weighted(DRY_CAMERAS if is_dry else CAMERAS)
        if climate.is_crowded or (camera == "filmed" and not material.clips):
            camera = "fixed"
        if climate.is_shaken:
            camera = rng.one_of(["swaying", "moving"])
        is_crowded = (
            camera == "fixed" and not is_dry and rng.happens(CROWDED if climate.kinds else 0)
        )
        is_crowded |= climate.is_crowded
        is_infrared = is_crowded or not climate.kinds or rng.happens(0.3)
        count = 9 if camera == "moving" else 11
        rate = 5 if is_crowded and rng.happens(0.4) else rng.one_of(RATES)
        ticks = (np.arange(count) - count + 5) * TICKS / rate
        if camera in ("fixed", "swaying") and rng.happens(0.7):
            step = max(RUN_IN_TICKS, ticks[1] - ticks[0])
            ticks = np.r_[ticks[2] - step * np.arange(RUN_IN, 0, -1), ticks[2:]]
        return cls(camera, ticks, side, scale, is_dry, is_infrared, is_crowded, climate.is_shaken)


class DryClip(NamedTuple):
    frames: list[Array]  # square, in YUV
    moving: list[Array]  # masks of the pixels that must not be damaged


def dry_clip(material: Material, rng: Rng, shot: Shot, weather: Weather) -> DryClip:
    infrared, is_stark = shot.is_infrared, shot.is_crowded and rng.happens(0.7)
    cast = FullCast(material, rng, shot.side, shot.scale, negative=infrared, stark=is_stark)
    if shot.camera == "filmed":
        frames = rng.one_of(material.clips).excerpt(rng, len(shot.ticks), shot.side)
        views = [(frame, 0j) for frame in frames]
        moving = [
            _differs(*pair, MOVED) for pair in zip(frames, [frames[1], *frames], strict=False)
        ]
    else:
        views = list(_views(_background(material, rng, shot, infrared), rng, shot))
        moving = [np.zeros((shot.side,) * 2, bool) for _ in views]
    acted = shot.camera != "filmed" or rng.happens(0.3)
    clutter = list(_clutter(cast, rng, weather)) if acted else []
    actors = list(_actors(cast, material, rng, shot, weather)) if acted else []
    hidden = _hiding(rng, shot) if shot.camera == "fixed" and rng.happens(0.35) else None
    is_blurred = not is_stark and rng.happens(0.12)  # the lens is focused on the weather
    softness = (rng.between(1, 3) if is_blurred else rng.between(0.3, 0.9)) * math.sqrt(shot.scale)
    crispness = rng.uniform(0.8, 2) if is_stark else 0  # above 1, sharper than the sprites are
    shade = rng.between(0.08, 0.5) * rng.happens(0.3)
    fall = complex(rng.normal(), abs(rng.normal())) * rng.between(2, 12) * shot.scale

    frames = []
    for (view, shift), tick, mask in zip(views, shot.ticks, moving, strict=True):
        ground = _with(clutter, view, tick, shift)
        canvas = _with(actors, ground, tick, shift)
        if hidden is not None:
            canvas[hidden] = ground[hidden]
        mask |= (foreground := _differs(canvas, ground, SEEN))
        if shade:
            canvas = _shadowed(canvas, foreground, shade, fall)
        if acted:
            canvas = cv2.addWeighted(
                canvas, crispness, cv2.GaussianBlur(canvas, (0, 0), softness), 1 - crispness, 0
            )
        frames.append(canvas)
    return DryClip(_lit(frames, rng, infrared), moving)


def under_sky(frames: list[Array], rng: Rng) -> list[Array]:
    """Return the frames with an overcast sky above a ragged skyline. Dark objects stay in front."""
    side = len(frames[0])
    skyline = rng.uniform(0.3, 1.2) + 0.1 * clouds(rng, (1, 6), (side, side), 2)
    above = np.float32((skyline - np.arange(side)[:, None] / side) * side / 2).clip(0, 1)
    sky = np.float32([rng.uniform(195, 235), *rng.normal(128, 2, 2)])
    darkest = float(np.quantile(frames[0][..., 0], rng.uniform(0, 0.15)))
    return [
        covered(frame, above * ((frame[..., 0] - darkest) / 8).clip(0, 1), sky) for frame in frames
    ]


def _with(actors: list[Actor], image: Array, tick: float, shift: complex) -> Array:
    canvas = image.copy() if actors else image
    for actor in actors:
        actor(canvas, tick, shift)
    return canvas


def _hiding(rng: Rng, shot: Shot) -> Array:
    """Return a mask of walls, posts and hedges that hide the actors, so only a sliver may show."""
    hidden = np.zeros((shot.side,) * 2, np.uint8)
    for _ in range(rng.integers(1, 5)):
        size = rng.between(4, 70) * shot.scale, rng.between(0.25, 1.5) * shot.side
        tilt = rng.normal(90 * rng.happens(0.3), 5)
        corners = cv2.boxPoints((rng.uniform(0, shot.side, 2), size, tilt))
        cv2.fillConvexPoly(hidden, np.int32(corners), 1)
    return hidden.view(bool)


def _shadowed(canvas: Array, actors: Array, shade: float, fall: complex) -> Array:
    """Return the canvas with the actors' shadows. The longer their `fall`, the softer they are."""
    shift = np.array([[1, 0, fall.real], [0, 1, fall.imag]])
    shadow = cv2.blur(
        cv2.warpAffine(np.float32(actors), shift, actors.shape), (1 + int(abs(fall) / 2),) * 2
    )
    return covered(canvas, np.float32(shade) * shadow * ~actors, BLACK)


def _lit(frames: list[Array], rng: Rng, infrared: bool) -> list[Array]:
    """Light the frames.

    Infrared is a grey negative: most clothes are dark by day, and pale under it.
    """
    side = len(frames[0])
    gain = rng.between(0.12, 0.6) if rng.happens(0.15) else rng.uniform(0.85, 1.15)
    gains = np.float32([gain, *[0 if infrared or rng.happens(0.08) else min(gain, 1)] * 2])
    if infrared:
        gains[0] = rng.uniform(0.45, 1.1)
        frames = [
            cv2.transform(frame, np.c_[np.diag([-1.0, 1, 1]), [256, 0, 0]]) for frame in frames
        ]
    if rng.happens(0.12):  # the halo of a lamp
        glow = lighting.lamplight((side, side), rng.between(0.2, 1.5), rng) * rng.uniform(0.5, 1)
        light = BLACK + (np.float32([225, *rng.normal(128, 12, 2)]) - BLACK) / max(gain, 0.3)
        frames = [covered(frame, glow, light) for frame in frames]
    hunting = rng.between(0.003, 0.03) if rng.happens(0.1) else 0
    drift = rng.normal(0, 0.012) * rng.happens(0.1)  # a cloud, or the exposure following one
    exposures = (gains * rng.normal(1 + drift * index, hunting) for index in range(len(frames)))
    return [
        cv2.transform(frame, np.column_stack([np.diag(each), BLACK * (1 - each)]))
        for frame, each in zip(frames, exposures, strict=True)
    ]


def _views(background: Array, rng: Rng, shot: Shot) -> Iterator[tuple[Array, complex]]:
    """Yield each frame's view of the background, and how far the camera moves the actors."""
    side, scale, moving = shot.side, shot.scale, shot.camera == "moving"
    fastest = 40 if rng.happens(0.25) else 10
    pan = complex(rng.normal(), rng.normal(0, 0.4)) * rng.between(0.15, fastest) * scale * moving
    shake = rng.between(2, 20) if shot.is_shaken or rng.happens(0.3) else rng.between(0.03, 1.5)
    shake *= scale * (shot.camera != "fixed")
    rocking = rng.between(0.3, 2) * scale * (shot.camera == "swaying") * np.exp(6.3j * rng.random())
    roll_and_zoom = complex(*rng.normal(0, rng.between(0.0005, 0.015), 2)) * moving
    # Leaves sway, water ripples, and the near ground slides by faster than the far.
    sway = rng.between(0.2, 6) * scale if rng.happens(0.6 if shot.is_dry else 0.3) else 0
    cells, beat = side / scale / rng.between(4, 60), rng.between(0.1, 1.5)
    waves = [clouds(rng, (cells, cells * 1.5), (side, side), 1) for _ in range(4 if sway else 0)]
    swaying = clouds(rng, (1, 1), (side, side), 1).clip(0, 1) * sway
    rows, columns = np.indices((side, side), np.float32) - side // 2
    nearness = 1 + rows / side * (rng.uniform(0, 1.5) if moving and rng.happens(0.5) else 0)
    smear = round(abs(pan.real) * rng.between(0.03, 0.6)) | 1
    # A jolt blurs some frames and not others.
    jolt = min(shake, 6 * scale) * rng.between(0.3, 2)
    if not (shot.is_shaken or rng.happens(0.5)):
        jolt = 0
    wobble = shake * rng.between(0.1, 0.6) * rng.happens(0.4)  # of a rolling shutter
    following = rng.happens(0.4)  # the camera keeps the actors in view

    view = None
    for index, tick in enumerate(shot.ticks, 5 - len(shot.ticks)):
        shift = complex(pan * index + rocking * math.sin(tick / 4))
        shift += shake * complex(*rng.normal(size=2)) * (1 if moving else 0.3)
        if view is None or sway or shift:
            turn = complex(np.exp(roll_and_zoom * index))
            x = (
                turn.real * columns
                - turn.imag * rows
                - shift.real * nearness
                + len(background) // 2
            )
            y = (
                turn.imag * columns
                + turn.real * rows
                - shift.imag * nearness
                + len(background) // 2
            )
            if wobble:
                y += (
                    wobble
                    * rng.normal()
                    * np.sin(rows * rng.uniform(2, 8) / side + 6 * rng.random())
                )
            if sway:
                x += swaying * (waves[0] * math.cos(beat * tick) + waves[1] * math.sin(beat * tick))
                y += swaying * (waves[2] * math.cos(beat * tick) + waves[3] * math.sin(beat * tick))
            view = cv2.remap(background, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT)
            across, down = (2 * int(abs(rng.normal(0, jolt)) / 2) for _ in range(2))
            view = cv2.blur(view, (smear + across, 1 + down))
        yield view, shift - following * pan * index


def _background(material: Material, rng: Rng, shot: Shot, infrared: bool) -> Array:
    side = round(shot.side * (1 + 2 * MARGIN * (shot.camera == "moving"))) + 8
    image = material.texture(rng, side, side, rng.between(0.4, 1.3) * math.sqrt(shot.scale))
    mean = np.float32(cv2.mean(image)[:3])
    is_road = shot.is_shaken and rng.happens(0.7)
    if is_road or shot.is_crowded or rng.happens(0.15 if shot.is_dry else 0.35):  # or a wall
        plain = np.float32([rng.uniform(150 if infrared else 50, 235), *rng.normal(128, 5, 2)])
        ground = np.asarray(plain + (image - mean) * rng.between(0.03, 0.5), np.float32)
        return _marked(ground, rng, shot) if is_road or rng.happens(0.4) else ground
    if rng.happens(0.3):  # sunlit, and sharpened by the camera
        image += rng.uniform(0.3, 1.5) * (image - cv2.GaussianBlur(image, (0, 0), 1.2))
    return np.asarray(mean + (image - mean) * rng.uniform(0.7, 1.4)).clip(10, 245)


def _marked(ground: Array, rng: Rng, shot: Shot) -> Array:
    """Paint a road's markings, which come and go like streaks when the camera shakes."""
    paint = np.zeros(ground.shape[:2], np.uint8)
    tilt, width = rng.uniform(0, 180), rng.between(1.5, 7) * shot.scale
    for _ in range(rng.integers(2, 14)):
        size = width * rng.uniform(0.7, 1.3), rng.between(8, 150) * shot.scale
        corners = cv2.boxPoints((rng.uniform(0, len(ground), 2), size, rng.normal(tilt, 8)))
        cv2.fillConvexPoly(paint, np.int32(corners), 255, cv2.LINE_AA)
    level = rng.uniform(20, 90) if shot.is_infrared else rng.uniform(190, 240)
    return covered(ground, paint / np.float32(255), np.array([level, 128, 128]))


def _clutter(cast: FullCast, rng: Rng, weather: Weather) -> Iterator[Actor]:
    """Yield clutter for the detector to ignore.

    It is not foreground, or similar flakes would stay.
    """
    is_dry = weather.kind == "dry"
    if rng.happens(0.25 if is_dry else 0.01):
        yield cast.glitter()
    if rng.happens(0.25 if is_dry else 0.05):
        yield cast.stalks()
    if is_dry and rng.happens(0.2):
        yield cast.sparks()


def _actors(
    cast: FullCast, material: Material, rng: Rng, shot: Shot, weather: Weather
) -> Iterator[Actor]:
    widths = [rng.between(18, 200) for _ in range(rng.integers(1, 5) * rng.happens(0.45))]
    widths += [rng.between(200, 420) for _ in range(rng.happens(0.06))]  # close by
    widths += [rng.between(9, 24) for _ in range(rng.integers(1, 8) * rng.happens(0.25))]  # far off
    solid = [cast.vehicle(width * shot.scale) for width in widths]
    solid += [cast.animal() for _ in range(rng.integers(1, 4) * rng.happens(0.25))]
    if shot.is_crowded and rng.happens(0.8):
        solid.clear()
    if shot.is_crowded or rng.happens(0.35 if shot.is_dry else 0.7):
        height = (
            rng.between(20, 90) if shot.is_crowded or rng.happens(0.75) else rng.between(90, 300)
        )
        for _ in range(rng.integers(1 + 4 * shot.is_crowded, 2 + min(20, int(700 / height)))):
            make_person = cast.cutout if material.cutouts and rng.happens(0.55) else cast.pedestrian
            solid.append(make_person(height * shot.scale * rng.between(0.75, 1.4)))
    solid += [cast.bird() for _ in range(rng.integers(1, 4) * rng.happens(0.1))]
    for actor in solid:
        yield cast.halting(actor, rng.one_of(shot.ticks)) if rng.happens(0.15) else actor
    for _ in range(rng.integers(2, 7) if weather.has_balls else rng.happens(0.15)):
        yield cast.ball(weather.least_white)
    if rng.happens(0.35 if shot.is_dry else 0.1):
        yield cast.lorry()
    if shot.camera == "moving" and rng.happens(0.3):
        yield from (cast.post() for _ in range(rng.integers(1, 4)))
    if rng.happens(0.05):
        yield cast.clock()


def _differs(one: Array, other: Array, levels: float) -> Array:
    return cv2.absdiff(one, other)[..., 0] > levels


def under_lamp(frames: list[Array], rng: Rng) -> tuple[list[Array], Array]:
    """Return the frames dimmed and with a street lamp's halo, and a map of the lamp's beam."""
    side = len(frames[0])
    rows, columns = np.indices((side, side), np.float32) / side
    places = columns + 1j * rows - complex(rng.uniform(0.2, 0.8), rng.uniform(0.05, 0.6))
    halo = rng.uniform(0.8, 1.6) / (1 + np.abs(places) / rng.between(0.04, 0.3)) ** 2
    light = np.float32([235, *rng.normal(128, 10, 2)])
    gain = np.float32(rng.between(0.15, 0.7))
    lit = [covered(BLACK + gain * (each - BLACK), halo.clip(0, 1), light) for each in frames]

    reach = rng.between(0.1, 0.35)
    aim = reach * rng.random() * complex(rng.normal(0, 0.5), 1)
    beam = np.exp(-((np.abs(places - aim) / reach) ** rng.uniform(2, 4)))
    return lit, beam.astype(np.float32)
