"""Tests that objects which look like snow are kept."""

import cv2
import pytest

from tests.helpers import apply, luma
from tests.stages.weather import SETTLED, scene, wet

PALE = 215


def pale_level(draw, camera="fixed"):
    """Return the mean level, after cleaning in snow, of what was drawn pale."""
    dry = scene(camera, draw)
    result = luma(apply("desnow", wet(dry, "snow")))[SETTLED]
    return result[luma(dry)[SETTLED] == PALE].mean()


@pytest.mark.parametrize("speed", [2, 5, 12])
def test_a_dark_car_keeps_its_lamp_and_hubs(speed):
    def car(image, i):
        x = 20 + speed * i
        cv2.rectangle(image, (x, 110), (x + 90, 140), 45, -1)
        for wheel in x + 18, x + 72:
            cv2.circle(image, (wheel, 140), 9, 25, -1)
            cv2.circle(image, (wheel, 140), 4, PALE, -1)
        cv2.circle(image, (x + 84, 120), 3, PALE, -1)

    assert pale_level(car) > PALE - 15


@pytest.mark.parametrize("speed", [1, 3])
def test_a_far_white_car_stays(speed):
    def car(image, i):
        x, y = 100 + speed * i, 80 + speed * i
        image[y : y + 6, x : x + 8], image[y + 6 : y + 8, x : x + 8] = PALE, 35
        image[y + 1 : y + 3, x + 1 : x + 7] = 70

    assert pale_level(car) > PALE - 15


@pytest.mark.parametrize("camera", ["fixed", "panning"])
@pytest.mark.parametrize("speed", [3, 9])
def test_a_pale_head_stays_on_a_dark_coat(speed, camera):
    def pedestrian(image, i):
        x = 60 + speed * i
        cv2.line(image, (x, 104), (x, 150), 35, 14)
        cv2.circle(image, (x, 92), 4, PALE, -1)

    assert pale_level(pedestrian, camera) > PALE - 15
