"""The fused picture shows what either source shows."""

import cv2
import numpy as np
import pytest

from tests import clips
from tests.helpers import grey_frame, rows
from vidfix.fusion.blend import fuse


def warm_spot(index, size):
    rgb = np.full((*size[::-1], 3), 60, np.uint8)
    rgb[4:10, 4 + 6 * index : 8 + 6 * index] = 230
    return rgb


def test_a_warm_figure_shows_through_foliage():
    foliage, heat = np.random.default_rng(0).uniform(10, 110, (240, 320)), np.full((240, 320), 100)
    heat[100:140, 150:162] = 160
    result = fuse(grey_frame(foliage), grey_frame(heat)).y
    assert result[104:136, 153:159].min() > 150
    assert np.corrcoef(result[:80].ravel(), foliage[:80].ravel())[0, 1] > 0.98


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (67, 45)])
def test_a_picture_fused_with_itself_is_itself(shape):
    frame = grey_frame(np.random.default_rng(1).uniform(16, 235, shape))
    assert np.array_equal(fuse(frame, frame).y, frame.y)


def test_pictures_of_different_sizes_keep_the_visible_colour(vidfix):
    cv2.imwrite("v.png", clips.image(0, (128, 96)))
    cv2.imwrite("t.png", warm_spot(4, (64, 48)))
    vidfix("fuse", "v.png", "t.png", "out.png")
    result = cv2.imread("out.png").astype(int)
    assert result.shape == (96, 128, 3) and result[14, 60].min() > 200
    assert result[30, 10, 0] - result[30, 10, 2] == pytest.approx(160, abs=4)
    assert list(rows("out.metrics.csv")[0])[2:] == [
        "piella",
        "qabf",
        "mutual_information",
        "fmi",
        "yang_ssim",
    ]


def test_videos_are_paired_by_time(vidfix):
    clips.write("v.mp4", 40, draw=lambda _, size: np.full((48, 64, 3), 70, np.uint8), audio=["aac"])
    clips.write("t.mkv", draw=warm_spot, times=[0, 200, 400])
    assert (
        "the rest is not fused"
        in vidfix("fuse", "-s", "deflicker", "v.mp4", "t.mkv", "out.mp4").stderr
    )
    result = clips.read("out.mp4")
    spots = [int(rgb[7, :, 1].argmax() - 4) // 6 for rgb in result.rgb[:12]]
    assert spots == [0] * 3 + [1] * 5 + [2] * 4
    assert (
        len(result.frames) == 40
        and np.ptp(result.rgb[-1]) < 12
        and result.tracks == [("audio", "aac")]
    )
    assert "is an input" in vidfix("fuse", "-y", "v.mp4", "t.mkv", "t.mkv", code=2).stderr
