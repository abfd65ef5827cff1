"""What the default methods do for the sample scene at 720p, where the clean picture is known."""

from collections.abc import Iterator

import numpy as np

from benchmarks.common import FOLDER, SIZES, encode, read, table, through
from sample_videos import scene
from vidfix.frame import Frame
from vidfix.quality import fidelity

FRAMES = 40
SETTLED = slice(5, -2)
RAIN, SNOW = "rain=0.5", "snow=0.4"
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
FAINT = 2  # levels: the soft rim of a particle, which nobody sees


def psnr(frames: list[Frame], clean: list[Frame]) -> float:
    pairs = zip(frames[SETTLED], clean[SETTLED], strict=True)
    return float(np.mean([min(60, fidelity.psnr(frame.y, truth.y)) for frame, truth in pairs]))


def compressed(frames: list[Frame]) -> list[Frame]:
    FOLDER.mkdir(parents=True, exist_ok=True)
    encode(FOLDER / "compressed.mp4", frames)
    return read(FOLDER / "compressed.mp4")


def restoration(fixed: list[Frame], panning: list[Frame]) -> Iterator[list[str]]:
    for weather, stage in CASES:
        wet, wet_pan = (through([f"simulate:{weather}"], clean) for clean in (fixed, panning))
        inputs = (wet, fixed), (compressed(wet), fixed), (wet_pan, panning)
        cells = [
            f"{psnr(given, clean):.1f} → {psnr(through([stage], given), clean):.1f}"
            for given, clean in inputs
        ]
        yield ["none" if weather == "noise=0" else f"`{weather}`", f"`{stage}`", *cells]


def detection(clean: list[Frame]) -> Iterator[list[str]]:
    for weather, stage in ((RAIN, "derain"), (SNOW, "desnow")):
        wet = through([f"simulate:{weather}"], clean)
        for method in ("rules", "adaptive"):
            masks = through([f"{stage}:method={method},show=mask"], wet)
            triples = [[frame.y for frame in each] for each in zip(masks, wet, clean, strict=True)][
                SETTLED
            ]
            means = [
                np.mean(
                    [list(fidelity.detection(*planes, tolerance).values()) for planes in triples], 0
                )
                for tolerance in (0, FAINT)
            ]
            yield [
                f"`{weather}`",
                f"`{method}`",
                *(" / ".join(f"{v:.2f}" for v in m) for m in means),
            ]


if __name__ == "__main__":
    still, pan = (
        list(scene.frames(*SIZES["720p"], FRAMES, pan=moving)) for moving in (False, True)
    )
    table(["weather", "stage", "fixed camera", "fixed, H.264", "panning"], restoration(still, pan))
    table(
        ["weather", "method", "K1 / K2 / power, %", f"with `--tolerance {FAINT}`"], detection(still)
    )
