"""Scores the default methods on the sample scene at 720p, where the clean frames are known."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import FOLDER, SIZES, encode, read, table, through
from sample_videos import scene
from vidfix.frame import Frame, Plane
from vidfix.quality import fidelity

FRAMES = 40
SETTLED = slice(5, -2)  # Only these frames are scored.
RAIN = "rain=0.5"
SNOW = "snow=0.4"
CASES = [
    (RAIN, "derain"),
    (RAIN, "derain:method=rules"),
    (SNOW, "desnow"),
    (SNOW, "desnow:method=rules"),
    ("fog=0.5", "dehaze"),
    ("noise=10", "denoise"),
    ("noise=10", "denoise:method=sigma"),
    ("stripes=20", "destripe"),
    ("noise=0", "derain"),
]
FAINT = 2  # levels; a particle's soft rim is this faint, and nobody sees it


def psnr(frames: list[Frame], clean: list[Frame]) -> float:
    pairs = zip(frames[SETTLED], clean[SETTLED], strict=True)
    return float(np.mean([min(60, fidelity.psnr(frame.y, truth.y)) for frame, truth in pairs]))


def compressed(frames: list[Frame]) -> list[Frame]:
    FOLDER.mkdir(parents=True, exist_ok=True)
    encode(FOLDER / "compressed.mp4", frames)
    return read(FOLDER / "compressed.mp4")


def restoration(fixed: list[Frame], panning: list[Frame]) -> Iterator[list[str]]:
    for weather, stage in CASES:
        degraded, degraded_pan = (
            through([f"simulate:{weather}"], clean) for clean in (fixed, panning)
        )
        inputs = (degraded, fixed), (compressed(degraded), fixed), (degraded_pan, panning)
        cells = [
            f"{psnr(given, clean):.1f} → {psnr(through([stage], given), clean):.1f}"
            for given, clean in inputs
        ]
        yield ["none" if weather == "noise=0" else f"`{weather}`", f"`{stage}`", *cells]


def mean_detection(triples: list[list[Plane]], tolerance: int) -> str:
    """Return a table cell of mean detection scores, from (mask, degraded, clean) luma planes."""
    scores = [list(fidelity.detection(*planes, tolerance).values()) for planes in triples]
    return " / ".join(f"{mean:.2f}" for mean in np.mean(scores, axis=0))


def detection(clean: list[Frame]) -> Iterator[list[str]]:
    for weather, stage in ((RAIN, "derain"), (SNOW, "desnow")):
        degraded = through([f"simulate:{weather}"], clean)
        for method in ("rules", "adaptive"):
            masks = through([f"{stage}:method={method},show=mask"], degraded)
            settled = list(zip(masks, degraded, clean, strict=True))[SETTLED]
            triples = [[frame.y for frame in each] for each in settled]
            cells = [mean_detection(triples, tolerance) for tolerance in (0, FAINT)]
            yield [f"`{weather}`", f"`{method}`", *cells]


if __name__ == "__main__":
    still = list(scene.frames(*SIZES["720p"], FRAMES, pan=False))
    pan = list(scene.frames(*SIZES["720p"], FRAMES, pan=True))
    table(["weather", "stage", "fixed camera", "fixed, H.264", "panning"], restoration(still, pan))
    table(
        ["weather", "method", "K1 / K2 / power, %", f"with `--tolerance {FAINT}`"], detection(still)
    )
