"""Sends a source's frames through a chain. Runs, chunks, the preview and the service use this."""

import contextlib
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from vidfix.config import Config
from vidfix.engine.chain import Chain
from vidfix.engine.pace import Decimator
from vidfix.frame import Array, Frame, TenBitPlanes
from vidfix.media import depth
from vidfix.media.source import Source, VideoInfo


class Cleaned(NamedTuple):
    """Pairs a source frame with the chain's result for it."""

    before: Frame
    after: Frame
    arrival: float  # when a live frame arrived, in seconds of `time.monotonic`

    def starting_at(self, start: Fraction) -> "Cleaned":
        """Return a copy in which the result's timestamp is relative to `start`, in seconds."""
        return self._replace(after=replace(self.after, time=self.after.time - start))

    def composed(self, info: VideoInfo, *, side_by_side: bool) -> Frame:
        """Return the frame to encode: the result, plus the data that bypassed the stages."""
        before, after, _ = self
        if before.ten_bit:
            after = depth.with_changes(before, after, info.mastering.ceiling)
        after = replace(
            after, captions=before.captions, user_data=before.user_data, alpha=before.alpha
        )
        return beside(before, after) if side_by_side else after


class FrameLoop:
    """Decimates a source to a frame rate, and yields each frame with the chain's result for it."""

    def __init__(
        self,
        source: Source,
        config: Config,
        rate: Fraction | None = None,
        threads: int | None = None,
        *,
        tolerant: bool = False,
    ) -> None:
        """Build the loop and its chain. A `tolerant` loop bypasses a stage that fails."""
        self.source, self.config = source, config
        self._threads, self._is_tolerant = threads, tolerant
        self.chain = self.new_chain(config)
        self._decimator = Decimator(source.info, rate)
        self._arrivals = deque[float]()

    def info(self, *, side_by_side: bool = False) -> VideoInfo:
        """Return the description of the frames that come out."""
        info = self._decimator.info
        if self.config.entries:
            info = replace(info, mastering=info.mastering.treated())
        return replace(info, projection=None, stereo_mode=None) if side_by_side else info

    def new_chain(self, config: Config) -> Chain:
        return Chain(
            config.stages,
            live=self.source.live,
            source_shape=self.source.info.shape,
            threads=self._threads,
            tolerant=self._is_tolerant,
        )

    def switch(self, config: Config, chain: Chain) -> None:
        """Change the chain between two frames. Any thread may call this."""
        self.config, self.chain = config, chain

    def run(self, frames: Iterable[Frame] | None = None) -> Generator[Cleaned, None, None]:
        """Process the source's frames, or else `frames`, which the caller reads from it."""
        remaining = iter(self.source if frames is None else frames)
        chain = None
        while chain is not self.chain:
            chain = self.chain
            given = self._until_switched(chain, remaining)
            with contextlib.closing(chain.pool):
                for before, after in chain.pairs(given, self._kept, self.source.has_more):
                    yield Cleaned(before, after, self._arrivals.popleft())

    def _until_switched(self, chain: Chain, frames: Iterator[Frame]) -> Iterator[Frame]:
        while chain is self.chain and (frame := next(frames, None)):
            yield frame

    def _kept(self, frame: Frame) -> Frame | None:
        if kept := self._decimator.kept(frame):
            self._arrivals.append(self.source.arrival)
        return kept


def beside(left: Frame, right: Frame) -> Frame:
    """Return both frames side by side, with the timestamp and the alpha of the right one."""
    # An odd width is made even first, or the right half's chroma would slip by a pixel.
    padding = left.width % 2 if left.chroma_shift[1] else 0

    def joined(first: Sequence[Array], second: Sequence[Array]) -> tuple[Array, Array, Array]:
        even = np.pad(first[0], ((0, 0), (0, padding)), "edge")
        y, u, v = map(np.hstack, zip((even, *first[1:]), second, strict=True))
        return y, u, v

    ten_bit = None
    if left.ten_bit and right.ten_bit:
        ten_bit = TenBitPlanes(*joined(left.ten_bit[:3], right.ten_bit[:3]), right.ten_bit.transfer)
    alpha = None if right.alpha is None else joined([right.alpha] * 3, [right.alpha] * 3)[0]
    return replace(
        right.with_planes(*joined(left.planes, right.planes)), ten_bit=ten_bit, alpha=alpha
    )
