"""What every source of frames offers."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

from vidfix.frame import DEFAULT_DURATION, Frame

UNSPECIFIED = 2  # FFmpeg's number for an absent colour tag


@dataclass(frozen=True)
class Span:
    """The part of a source that is wanted. Its start becomes time zero."""

    start: Fraction = Fraction(0)
    end: Fraction | None = None
    frames: int | None = None

    @property
    def is_whole(self) -> bool:
        return self == Span()


@dataclass(frozen=True)
class VideoInfo:
    """What an output needs to look and play like its source, beyond the frames themselves."""

    rate: Fraction = 1 / DEFAULT_DURATION
    time_base: Fraction = DEFAULT_DURATION
    pixel_aspect: Fraction = Fraction(1)
    matrix_tag: int = UNSPECIFIED
    primaries_tag: int = UNSPECIFIED
    transfer_tag: int = UNSPECIFIED
    frames_hint: int | None = None  # headers lie: for the progress bar only
    still: bool = False
    rgb: bool = False
    file_tags: dict[str, str] = field(default_factory=dict)
    video_tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Any] = field(default_factory=list)


class Track:
    """A sound or subtitle stream, whose packets wait here with their times in the source."""

    def __init__(self, stream: Any, limit: int | None = None) -> None:
        self.stream = stream
        self.decoder = stream.codec_context  # outlives a connection, unlike the stream
        self.copyable = True  # False if its packets are not all of the kind that it declares
        self.waiting: deque[tuple[Fraction, Any]] = deque(maxlen=limit)

    def take(self, until: Fraction | None) -> Iterator[tuple[Fraction, Any]]:
        """The packets that start before `until`, or all that are left."""
        while (self.waiting or self._fetch(until)) and (
            until is None or self.waiting[0][0] < until
        ):
            yield self.waiting.popleft()

    def _fetch(self, until: Fraction | None) -> bool:
        """Put the next packet in `waiting`, if this track reads for itself."""
        return False


class Source(ABC):
    """Frames of one size and colour, with rising times. Opening one decodes its first frame."""

    name: str  # safe to print
    info: VideoInfo
    span = Span()
    files: tuple[Path, ...] = ()
    live = False
    replayable = False  # whether a failed run can simply be repeated
    dropped = 0
    score_names: tuple[str, ...] = ()

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    @abstractmethod
    def close(self) -> None: ...

    def tracks(self) -> list[Track]:
        return []

    def scores(self, given: Frame, result: Frame) -> dict[str, float]:
        """How well a result keeps what only this source knows of the frame that it gave."""
        return {}

    def damage(self) -> str | None:
        """What could not be read so far, in words."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
