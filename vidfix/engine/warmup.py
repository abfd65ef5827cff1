"""Compiles a chain's kernels ahead of a live source, which would not wait for them."""

from collections.abc import Iterator

import numpy as np

from vidfix import stages
from vidfix.config import Config
from vidfix.engine.chain import Chain
from vidfix.frame import Frame, resize
from vidfix.stage import Stage, Treatment

ROWS, COLUMNS = 144, 256
FRAMES = 8


def warm_up(config: Config) -> None:
    """Send the chain weather and noise under a fixed and a panning camera, to take every path."""
    if not config.entries:
        return
    forced: list[tuple[str, Stage]] = [
        (name, stage.model_copy(update={"when": "always"}))
        for name, stage in config.stages
        if isinstance(stage, Treatment) and stage.when == "needed"
    ]
    simulate = stages.find("simulate").methods[stages.ONLY_METHOD]
    for chosen in (config.stages, forced)[: 1 + bool(forced)]:
        for weather in ({"rain": 0.8, "snow": 0.5}, {"noise": 10, "fog": 0.6}, {"dark": 0.6}):
            for pan in (0, 3):
                chain = Chain([("simulate", simulate.model_validate(weather)), *chosen], live=True)
                for _ in chain.stream(_scene(pan)):
                    pass


def _scene(pan: int) -> Iterator[Frame]:
    blobs = np.random.default_rng(0).integers(30, 180, (ROWS // 8, COLUMNS // 4), np.uint8)
    world = resize(blobs, (ROWS, 2 * COLUMNS))
    chroma = resize(blobs, (ROWS // 2, COLUMNS // 2))
    for index in range(FRAMES):
        yield Frame(world[:, index * pan :][:, :COLUMNS], chroma, chroma)
