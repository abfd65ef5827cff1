"""Tests the excerpts on which the encoder's quality is tried."""

import numpy as np
import pytest

from tests import clips
from vidfix.frame import Frame, TenBitPlanes
from vidfix.media.reading import excerpts, open_source

SIZE = 64, 320  # width and height


def taken(path):
    with open_source(str(path)) as source:
        return source.excerpts()


def test_the_excerpts_cover_the_image_once_and_share_its_bytes(tmp_path):
    ramp = (
        np.linspace(0, 255, SIZE[1], dtype=np.uint8)[:, None, None].repeat(SIZE[0], 1).repeat(3, 2)
    )
    path = clips.write(tmp_path / "a.mp4", 100, size=SIZE, draw=lambda *_: ramp)
    found = taken(path)
    with open_source(str(path)) as source:
        whole = next(iter(source)).y
    assert [len(each.frames) for each in found] == [excerpts.LENGTH] * len(found) and len(found) > 1
    assert np.abs(np.vstack([each.frames[0].y for each in found]) - np.int16(whole)).max() <= 2
    shares = [each.keyframe_bytes / each.frames[0].height for each in found]
    assert shares == pytest.approx([shares[0]] * len(found))


def test_a_short_clip_gives_short_excerpts(tmp_path):
    path = clips.write(tmp_path / "a.mp4", 30, size=SIZE, options={"crf": "35"})
    assert {len(each.frames) for each in taken(path)} == {6}


@pytest.mark.parametrize(
    ("sizes", "end"), [([900] + [10] * 99, 4), ([900] + [1] * 49 + [10] * 50, 53), ([900, 5], 2)]
)
def test_only_as_much_is_decoded_as_it_takes_to_reach_frames_like_the_last(sizes, end):
    packets = [np.empty(size) for size in sizes]
    assert len(excerpts._shortened(packets, 4)) == end


@pytest.mark.parametrize("chroma", [(5, 4), (9, 4), (9, 7)])
def test_a_crop_takes_the_same_place_from_every_plane(chroma):
    y, u = (np.arange(np.prod(shape), dtype=np.uint8).reshape(shape) for shape in ((9, 7), chroma))
    frame = Frame(y, u, u, ten_bit=TenBitPlanes(y * 1, u * 1, u * 1, 16), alpha=y)
    crop, (down, across) = frame.cropped(4, 2, (5, 3)), frame.chroma_shift
    assert np.array_equal(crop.y, y[4:, 2:5]) and np.array_equal(crop.alpha, crop.y)
    assert crop.u[0, 0] == u[4 >> down, 2 >> across] and crop.chroma_shift == frame.chroma_shift
    assert all(map(np.array_equal, crop.ten_bit[:3], crop.planes))
