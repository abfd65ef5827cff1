"""Writes docs/gallery.md and its images, and the README's, from the sample clips."""

import shutil
import statistics
from collections.abc import Iterator
from pathlib import Path

import cv2
import numpy as np

from benchmarks.common import read, through
from vidfix import process, score, stages
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.frame import BgrImage, Frame, resize

DOCS = Path(__file__).parents[1]
SAMPLES = DOCS.parent / "sample_videos"
SHOWN = 34  # index of the frame; late enough for every method to have settled
DETAIL = np.s_[270:486, 200:584]
SMALL = (162, 288)
SCORES = ("psnr", "ssim", "michelson", "colourfulness", "piqe", "q")
# These give each stage's clip, what is added to it, and whether a crop shows the result better.
SUBJECTS = {
    "derain": ("rain", "", True),
    "desnow": ("snow", "", True),
    "dehaze": ("fog", "", False),
    "contrast": ("fog", "", False),
    "denoise": ("clear", "noise=15", True),
    "destripe": ("clear", "stripes=25", True),
    "tone": ("night", "", False),
    "retinex": ("night", "", False),
    "sharpen": ("clear", "", True),
    "edges": ("clear", "", True),
}
INTRODUCTION = f"""\
# Gallery

<!-- Written by `make gallery`. -->

This page shows each method at its defaults, on frame {SHOWN} of a 960×540 sample clip. The
first method of each stage is its default. Some images are crops, but the [scores](scores.md) are of
the whole frame, with `clear.mp4` as the reference. Higher is better, except for `piqe`. The scores
say little about methods that are not meant to restore that image, such as those of `edges`. The
column "ms" is the median time for a frame, on two threads of the machine in [figures](figures.md).
"""


def sample(name: str) -> list[Frame]:
    return read(SAMPLES / f"{name}.mp4")[: SHOWN + 3]


def save(path: Path, image: BgrImage, quality: int) -> None:
    cv2.imwrite(str(path), image, [cv2.IMWRITE_JPEG_QUALITY, quality, cv2.IMWRITE_JPEG_OPTIMIZE, 1])


def section(name: str, truth: BgrImage) -> Iterator[str]:
    clip, added, detail = SUBJECTS[name]
    given = through([f"simulate:{added}"] if added else [], sample(clip))
    yield f"\n## {name}\n"
    yield f"The input is `{clip}.mp4`{f' with `simulate:{added}`' if added else ''}.\n"
    yield f"| method | image | {' | '.join(SCORES)} | ms |\n|{'---|' * (len(SCORES) + 3)}"
    for method in ("input", *stages.find(name).methods):
        frames = given if method == "input" else through([f"{name}:method={method}"], given)
        image, file = frames[SHOWN].bgr, f"gallery/{name}-{method}.jpg"
        save(DOCS / file, resize(image[DETAIL] if detail else image, SMALL), 80)
        scores = " | ".join(f"{value:.3g}" for value in score(image, truth, names=SCORES).values())
        if method == "input":
            yield f"| the input | ![input]({file}) | {scores} | |"
        else:
            spent = statistics.median(frame.measurements[f"{name}_ms"] for frame in frames)
            yield f"| `{method}` | ![{method}]({file}) | {scores} | {spent:.1f} |"


def headline() -> BgrImage:
    """Return a sheet of each kind of weather above what `vidfix run` makes of it."""
    columns = []
    for name in ("rain", "snow", "fog", "night"):
        given = sample(name)
        result = list(Chain(load("auto").stages).stream(given))
        tiles = [_labelled(given[SHOWN], name), _labelled(result[SHOWN], "vidfix")]
        columns.append(np.vstack(tiles))
    return np.hstack(columns)


def _labelled(frame: Frame, label: str) -> BgrImage:
    tile = frame.bgr[170:510, 260:660].copy()
    (width, _), _ = cv2.getTextSize(label, cv2.FONT_HERSHEY_SIMPLEX, 0.7, 1)
    cv2.rectangle(tile, (0, 0), (width + 20, 32), (20, 20, 20), cv2.FILLED)
    cv2.putText(
        tile, label, (10, 23), cv2.FONT_HERSHEY_SIMPLEX, 0.7, (255, 255, 255), 1, cv2.LINE_AA
    )
    return cv2.copyMakeBorder(tile, 2, 2, 2, 2, cv2.BORDER_CONSTANT, value=(255, 255, 255))


def main() -> None:
    cv2.setNumThreads(1)
    process.configure_process()
    shutil.rmtree(DOCS / "gallery", ignore_errors=True)
    (DOCS / "gallery").mkdir()
    truth = sample("clear")[SHOWN].bgr
    lines = [line for name in SUBJECTS for line in section(name, truth)]
    (DOCS / "gallery.md").write_text(INTRODUCTION + "\n".join(lines) + "\n", encoding="utf-8")
    save(DOCS / "before-after.jpg", headline(), 88)


if __name__ == "__main__":
    main()
