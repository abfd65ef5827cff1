from pathlib import Path

import numpy as np

from sample_videos import make, scene
from tests.helpers import luma


def test_the_clips_are_there_and_small():
    clips = list(Path(make.__file__).parent.glob("*.mp4"))
    assert {clip.stem for clip in clips} == set(make.CLIPS)
    assert sum(clip.stat().st_size for clip in clips) <= 4_000_000


def test_only_the_traffic_moves_unless_the_camera_pans():
    fixed, panning = (luma(scene.frames(241, 135, 4, pan=pan)) for pan in (False, True))
    assert fixed.shape == panning.shape == (4, 135, 241)
    assert 0.005 < np.mean(fixed[0] != fixed[3]) < 0.1
    assert np.mean(panning[0] != panning[3]) > 0.5
