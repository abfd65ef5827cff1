"""What a small camera makes of too little light."""

import numpy as np

from vidfix.colour import NEUTRAL, Colour
from vidfix.frame import Array
from vidfix.lazy import cv2
from vidfix.stages.simulate import air

MOST_STOPS = 5
# In levels, in the deepest night:
BLACK = (5.0, 1.5, 1.5)  # by which Y, U and V are off where no light falls: raised, and purple
READ_NOISE, SHOT_NOISE = 1.5, 0.4  # the second grows with the root of the light
GRAIN = (0.6, 1.2, 1.2)  # pixels, over which the camera's own filter has smeared the noise


def underexpose(
    planes: list[Array], amount: float, colour: Colour, random: np.random.Generator
) -> None:
    air.scale_about(planes, (colour.black, NEUTRAL, NEUTRAL), np.array(2 ** (-MOST_STOPS * amount)))
    light = np.maximum(planes[0] - colour.black, 0)
    deviations = np.sqrt(READ_NOISE**2 + SHOT_NOISE**2 * light), READ_NOISE, READ_NOISE
    for plane, black, deviation, grain in zip(planes, BLACK, deviations, GRAIN, strict=True):
        noise = cv2.GaussianBlur(random.standard_normal(plane.shape, np.float32), (0, 0), grain)
        plane += amount * (black + deviation * noise / max(noise.std(), 1e-6))
