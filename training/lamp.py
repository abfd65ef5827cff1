"""A street lamp at night. Weather shows in its beam alone, a small part of the picture."""

import numpy as np

from training.rng import Rng
from training.scenes import BLACK
from training.sprites import covered
from vidfix.frame import Array


def under_lamp(frames: list[Array], rng: Rng) -> tuple[list[Array], Array]:
    """The frames, dimmed and with its halo, and how well it lights what falls at each pixel."""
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
