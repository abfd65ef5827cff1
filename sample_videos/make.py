"""Writes the sample clips: `python -m sample_videos.make [FOLDER]`, from the project's root."""

import sys
from collections.abc import Iterable
from pathlib import Path

import av
import numpy as np

from sample_videos import scene
from vidfix.engine.chain import Chain
from vidfix.frame import Frame
from vidfix.stages.simulate import Simulate

WIDTH = 960  # pixels
HEIGHT = 540  # pixels
FRAMES = 50
# These give each clip's weather, and the x264 CRF that keeps them all within 4 MB.
CLIPS = {
    "clear": (Simulate(noise=0), 18),
    "rain": (Simulate(rain=0.7, wind=0.25), 21),
    "snow": (Simulate(snow=0.55, wind=-0.2), 23),
    "fog": (Simulate(fog=0.6, foreground=0.05), 17),
    "night": (Simulate(noise=3), 21),
}
BT709 = "colorprim=bt709:transfer=bt709:colormatrix=bt709"


def write(path: Path, frames: Iterable[Frame], crf: int) -> None:
    with av.open(path, "w", options={"movflags": "faststart"}) as file:
        options = {"crf": str(crf), "preset": "slow", "x264-params": BT709}
        stream = file.add_stream("libx264", scene.FPS, options, width=WIDTH, height=HEIGHT)
        for frame in frames:
            planes = np.concatenate([plane.ravel() for plane in frame.planes]).reshape(-1, WIDTH)
            file.mux(stream.encode(av.VideoFrame.from_ndarray(planes, "yuv420p")))
        file.mux(stream.encode())


def main(folder: Path) -> None:
    day, night = (list(scene.frames(WIDTH, HEIGHT, FRAMES, night=dark)) for dark in (False, True))
    for name, (weather, crf) in CLIPS.items():
        path = folder / f"{name}.mp4"
        write(path, Chain([("simulate", weather)]).stream(night if name == "night" else day), crf)
        print(f"{path}: {path.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)
