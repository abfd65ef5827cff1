"""Judges by a trained network how foggy and how dark a scene is. `training/judge` makes it."""

import math
from collections import deque
from pathlib import Path
from typing import Any, NamedTuple

from vidfix.analysis import networks
from vidfix.analysis.cache import source_luma
from vidfix.analysis.sampling import sample_plane
from vidfix.analysis.steady import MEMORY_SECONDS, Background, View, has_ticked, medians
from vidfix.frame import Array, BgrImage, Frame, resize

WEIGHTS = Path(__file__).with_name("weights") / "judge.onnx"
SHAPE = 128, 224  # rows and columns of the thumbnail, whatever the frame's shape
OVERSAMPLING = 2  # samples along each side of one of its pixels
BAR = 2  # levels above black, within which a whole line is part of a black bar
MAX_BAR = 0.36  # of the frame's side, as beside a portrait clip
INTERVAL = 1.0  # seconds between verdicts


class Verdict(NamedTuple):
    """Holds the network's log-odds. Zero means that it cannot tell."""

    fog: float
    haze: float  # that an even haze has raised the whole image's black
    darkness: float
    grading: float  # that any fog thickens with distance, and leaves near things clear


class Seen(NamedTuple):
    thumbnail: BgrImage


def probability(odds: float) -> float:
    return (1 + math.tanh(odds / 2)) / 2


def session() -> Any:
    return networks.load(WEIGHTS)


def thumbnail(frame: Frame) -> BgrImage:
    """Return the network's input. Its luma is the source's, whatever earlier stages did."""
    shape = OVERSAMPLING * SHAPE[0], OVERSAMPLING * SHAPE[1]
    planes = [sample_plane(each, shape) for each in (source_luma(frame), frame.u, frame.v)]
    is_lit: Array = planes[0] > frame.colour.black + BAR
    inside = tuple(_between_bars(is_lit.max(axis)) for axis in (1, 0))
    return frame.with_planes(*(resize(each[inside], SHAPE) for each in planes)).bgr


def _between_bars(is_lit: Array) -> slice:
    """Return the lines between two black bars. Black on one side only may be the night sky."""
    bar = min(int(is_lit.argmax()), int(is_lit[::-1].argmax()), int(len(is_lit) * MAX_BAR))
    return slice(bar, len(is_lit) - bar)


def verdict(image: BgrImage) -> Verdict:
    """Return the network's verdict on a `thumbnail`."""
    (odds,) = session().run(None, {"thumbnails": image[None]})
    return Verdict(*odds[0].tolist())


class Judge:
    """Judges a fixed camera's background, or else keeps the median of the recent verdicts."""

    def __init__(self) -> None:
        self._verdicts: deque[tuple[float, Verdict]] = deque()
        self._background: Background[Seen] = Background()
        self._now = 0.0
        self._verdict: Verdict

    def update(self, frame: Frame, seconds: float) -> Verdict:
        """Return the verdict for a frame that comes `seconds` after the previous one."""
        self._now += seconds
        verdicts = self._verdicts
        if not verdicts or has_ticked(frame.time, seconds, INTERVAL):
            seen = Seen(thumbnail(frame))
            background = self._background.of(View.of(frame), seen, self._now)
            latest = verdict((background or seen).thumbnail)
            verdicts.append((self._now, latest))
            while self._now - verdicts[0][0] > MEMORY_SECONDS:
                verdicts.popleft()
            self._verdict = latest if background else medians([each for _, each in verdicts])
        return self._verdict
