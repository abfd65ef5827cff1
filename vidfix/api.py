"""vidfix from Python: whole files, streams of arrays, and scores."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from vidfix.config import ConfigSource, load
from vidfix.engine.chain import Chain
from vidfix.errors import UsageError
from vidfix.frame import DEFAULT_DURATION, Frame, Picture, check_size
from vidfix.media import notation
from vidfix.quality import catalogue

if TYPE_CHECKING:
    from vidfix.engine.runner import Result


def run(
    input: str | os.PathLike[str] | int,
    output: str | os.PathLike[str],
    config: ConfigSource = None,
    *,
    quality: str | None = None,
    metrics: str | os.PathLike[str] | bool = True,
    start: float | str | None = None,
    end: float | str | None = None,
    frames: int | None = None,
    fps: float | str | None = None,
    audio: bool = True,
    overwrite: bool = False,
    track: int | None = None,
    size: str | None = None,
    rate: float | str | None = None,
    segment: float | str | None = None,
    format: str | None = None,
    hardware: str | None = None,
    verify_tls: bool = False,
    ca_file: str | os.PathLike[str] | None = None,
    transport: str | None = None,
) -> "Result":
    """Do what `vidfix run` does, and return what it did.

    `config` is a file, a bundled config's name, a config as a dict, or just its list of stages.
    Raises `VidfixError`. Damaged input raises nothing: see the result's `damage`.
    """
    from vidfix.engine import runner
    from vidfix.engine.outputs import Destination
    from vidfix.media.writing import OutputTarget

    table = Path(metrics) if isinstance(metrics, str | os.PathLike) else bool(metrics)
    input_options = notation.parse_input_options(
        fps=fps,
        track=track,
        size=size,
        rate=rate,
        verify_tls=verify_tls,
        ca_file=ca_file,
        transport=transport,
    )
    target = OutputTarget(os.fspath(output), format, overwrite, audio, input_options.tls)
    destination = Destination(target, table, segment=notation.parse_segment(segment))
    name = str(input) if isinstance(input, int) else os.fspath(input)
    span = notation.parse_span(start, end, None, frames)
    loaded = load(config, output={"hardware": hardware}, quality=quality)
    return runner.run(name, destination, loaded, span, input_options)


class Pipeline:
    """A chain of stages for BGR arrays, such as OpenCV's, to put in front of a detector.

    Every picture comes out, in order, but a few pictures late if a stage looks ahead. With
    `live`, each such stage holds back only one.
    """

    def __init__(
        self,
        config: ConfigSource = None,
        *,
        quality: str | None = None,
        fps: float = 25,
        live: bool = False,
        threads: int | None = None,
    ) -> None:
        if threads is not None and not (isinstance(threads, int) and threads > 0):
            raise UsageError("threads must be a whole number, 1 or more")
        self._config = load(config, quality=quality)
        self._chain = Chain(self._config.stages, live=live, threads=threads)
        self._duration = 1 / (notation.parse_rate(fps) or 1 / DEFAULT_DURATION)
        self._count = 0
        self._has_read_ahead = False
        self.measurements: Mapping[str, float] = {}  # of the picture handed out last

    def process(
        self, pictures: Iterable[Picture], *, overlap: bool | None = None
    ) -> Iterator[Picture]:
        """Yield one result for each picture. The next call starts a new scene.

        With `overlap`, it takes pictures further ahead and works on several at once. That is the
        default for a list or an array, whose pictures are all there already.
        """
        self._chain.drain()  # whatever an abandoned call left behind
        overlap = isinstance(pictures, Sized) if overlap is None else overlap
        self._has_read_ahead = overlap
        for frame in self._chain.stream(map(self._frame, pictures), overlap=overlap):
            yield self._picture(frame)

    def push(self, picture: Picture) -> list[Picture]:
        """Take one picture, and return those that are now finished."""
        if self._has_read_ahead:  # or results of an abandoned `process` would come out here
            self._has_read_ahead = False
            self._chain.drain()
        return [self._picture(frame) for frame in self._chain.push(self._frame(picture))]

    def flush(self) -> list[Picture]:
        """Return the pictures that are still held back."""
        return [self._picture(frame) for frame in self._chain.drain()]

    def _frame(self, picture: Picture) -> Frame:
        frame = Frame.from_bgr(_checked(picture))
        self._count += 1
        return replace(frame, time=(self._count - 1) * self._duration, duration=self._duration)

    def _picture(self, frame: Frame) -> Picture:
        self.measurements = {
            **frame.measurements,
            **catalogue.measure(self._config.metrics, frame.bgr),
        }
        return frame.bgr.copy()


def score(
    picture: Picture, reference: Picture | None = None, *, names: Iterable[str] | None = None
) -> dict[str, float]:
    """Quality scores of a BGR array, by name: those that `vidfix compare` prints, or `names`."""
    wanted = [names] if isinstance(names, str) else names
    chosen = catalogue.choose(wanted, has_reference=reference is not None)
    picture, reference = _checked(picture), None if reference is None else _checked(reference)
    if reference is not None and reference.shape != picture.shape:
        raise UsageError(f"the picture is {picture.shape} but the reference is {reference.shape}")
    return catalogue.measure(chosen, picture, reference)


def _checked(picture: Picture) -> Picture:
    if not isinstance(picture, np.ndarray):
        raise UsageError(f"a picture must be a numpy array, not {type(picture).__name__}")
    if (
        picture.dtype != np.uint8
        or not picture.size
        or picture.ndim < 2
        or picture.shape[2:] not in ((), (3,))
    ):
        raise UsageError(
            f"a picture must be uint8, rows × columns × BGR; not {picture.dtype} {picture.shape}"
        )
    check_size(picture.shape[1], picture.shape[0], "the picture")
    return np.dstack([picture] * 3) if picture.ndim == 2 else np.ascontiguousarray(picture)
