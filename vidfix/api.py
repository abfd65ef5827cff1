"""Defines the Python API, which processes files, cleans streams of arrays and scores images."""

import contextlib
import functools
import os
from collections.abc import Iterable, Iterator, Mapping, Sized
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from vidfix.config import ConfigSource
from vidfix.engine.chain import Chain
from vidfix.errors import UsageError
from vidfix.frame import DEFAULT_DURATION, BgrImage, Frame, Plane
from vidfix.media import images
from vidfix.options import RunOptions
from vidfix.quality import catalogue

if TYPE_CHECKING:
    from vidfix.engine.runner import Result


def run(
    input: str | os.PathLike[str] | int,
    output: str | os.PathLike[str],
    config: ConfigSource = None,
    **options: Any,
) -> "Result":
    """Do what `vidfix run` does, and return what it did. Its flags are keywords here.

    `config` is a file, a bundled config's name, a config as a dict, or just its list of stages.
    A failure raises `VidfixError`. Damaged input raises nothing: see the result's `damage`.
    """
    from vidfix.engine import runner

    given = RunOptions.parse("python", options | {"config": config})
    name = str(input) if isinstance(input, Integral) else _name(input, "input")
    destination = given.destination(_name(output, "output"))
    return runner.run(
        name,
        destination,
        given.load_config(),
        given.span,
        given.input_options,
        threads=given.threads,
    )


run.__signature__ = RunOptions.as_keywords(run, "python")  # type: ignore[attr-defined]


class Pipeline:
    """Runs a chain of stages on BGR arrays, such as OpenCV's, for use in front of a detector.

    Every image comes out, in order, but up to `delay` images late. With `masks`, each result is a
    pair: the image, and a mask that is 255 where rain or snow was removed.
    """

    def __init__(
        self,
        config: ConfigSource = None,
        *,
        quality: str | None = None,
        device: str | None = None,
        fps: float = 25,
        live: bool = False,
        threads: int | None = None,
        masks: bool = False,
    ) -> None:
        chain_options = {"config": config, "quality": quality, "device": device}
        given = RunOptions.parse("python", chain_options | {"fps": fps, "threads": threads})
        self._config, self._masks = given.load_config(), masks
        self._new_chain = functools.partial(
            Chain,
            self._config.stages,
            live=live,
            threads=given.threads,
            marks_weather=masks,
        )
        self._chain: Chain | None = self._new_chain()  # It is None while `process` holds it.
        self._duration = 1 / given.fps if given.fps else DEFAULT_DURATION
        self._has_stages = bool(self._config.entries)
        self._count = 0
        self._is_pushing = False
        self.delay = self._chain.delay
        self.measurements: Mapping[str, float] = {}  # of the image that was returned last

    def __getstate__(self) -> dict[str, object]:
        """Leave out the chain, so that a copy starts a new scene with threads of its own."""
        return vars(self) | {"_chain": None}

    def process(
        self, pictures: Iterable[BgrImage], *, overlap: bool | None = None
    ) -> Iterator[Any]:
        """Yield one result for each image. The next call starts a new scene.

        With `overlap`, it takes images further ahead and works on several at once. That is the
        default for a list or an array, whose images are all there already.
        """
        inputs = images.sequence(pictures)
        if overlap is None:
            overlap = isinstance(inputs, Sized)
        return self._processed(inputs, overlap) if self._has_stages else map(self._copy, inputs)

    def push(self, picture: BgrImage) -> list[Any]:
        """Take one image, and return the results that are now finished."""
        if not self._has_stages:
            return [self._copy(picture)]
        with self._pushing() as chain:
            return [self._result(frame) for frame in chain.push(self._frame(picture))]

    def flush(self) -> list[Any]:
        """Return the results that are still held back."""
        with self._pushing() as chain:
            return [self._result(frame) for frame in chain.drain()]

    def _processed(self, inputs: Iterable[BgrImage], overlap: bool) -> Iterator[Any]:
        """Yield the results. The chain is put back last, so an abandoned call leaves no trace."""
        chain = self._chain or self._new_chain()
        self._chain = None
        chain.drain()
        for frame in chain.stream(map(self._frame, inputs), overlap=overlap):
            yield self._result(frame)
        self._chain = self._chain or chain

    @contextlib.contextmanager
    def _pushing(self) -> Iterator[Chain]:
        if self._is_pushing:
            raise UsageError("two threads are using one Pipeline; give each a Pipeline of its own")
        self._chain = self._chain or self._new_chain()
        self._is_pushing = True
        try:
            yield self._chain
        finally:
            self._is_pushing = False

    def _frame(self, image: BgrImage) -> Frame:
        bgr, alpha = images.split(image)
        time = self._count * self._duration
        self._count += 1
        return replace(Frame.from_bgr(bgr), time=time, duration=self._duration, alpha=alpha)

    def _result(self, frame: Frame) -> Any:
        return self._packed(frame.bgr, frame.alpha, frame.measurements, frame.weather_mask)

    def _copy(self, image: BgrImage) -> Any:
        """Return the result of an empty chain, which needs no conversion to YUV."""
        return self._packed(*images.split(image), {}, None)

    def _packed(
        self, bgr: BgrImage, alpha: Plane | None, measured: Mapping[str, float], mask: Plane | None
    ) -> Any:
        """Return arrays that are the caller's own, and publish their measurements."""
        self.measurements = {**measured, **catalogue.measure(self._config.metrics, bgr)}
        image = bgr.copy() if alpha is None else np.dstack([bgr, alpha])
        if not self._masks:
            return image
        return image, np.zeros(bgr.shape[:2], np.uint8) if mask is None else mask


def score(
    picture: BgrImage, reference: BgrImage | None = None, *, names: Iterable[str] | None = None
) -> dict[str, float]:
    """Return a BGR array's quality scores by name: `names`, or those of `vidfix compare`."""
    wanted = [names] if isinstance(names, str) else names
    chosen = catalogue.choose(wanted, has_reference=reference is not None)
    image = images.split(picture)[0]
    reference = None if reference is None else images.split(reference)[0]
    if reference is not None and reference.shape != image.shape:
        raise UsageError(f"the image is {image.shape} but the reference is {reference.shape}")
    return catalogue.measure(chosen, image, reference)


def _name(path: object, role: str) -> str:
    if not isinstance(path, str | bytes | os.PathLike):
        raise UsageError(
            f"the {role} must be a name, not {type(path).__name__}; for arrays, use Pipeline"
        )
    return os.fsdecode(path)
