"""Defines the interface of every source of frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Self

from vidfix.frame import DEFAULT_DURATION, Frame
from vidfix.media.input_options import Span
from vidfix.media.metadata.camera import CameraData
from vidfix.media.metadata.covers import Cover
from vidfix.media.metadata.geometry import Projection
from vidfix.media.metadata.mastering import HDR_TRANSFERS, Mastering
from vidfix.media.metadata.photo import PhotoTags
from vidfix.media.track import Track

UNSPECIFIED = 2  # FFmpeg uses this value for an absent colour tag.


class Excerpt(NamedTuple):
    """Holds a band of a few consecutive frames, and its share of their compressed bytes."""

    frames: list[Frame]
    keyframe_bytes: float  # This is the size of the keyframe that the frames depend on.
    other_bytes: float  # This is the total size of all the frames but the first.


@dataclass(frozen=True)
class VideoInfo:
    """Holds what an output needs, besides the frames, to look and play like its source."""

    rate: Fraction = 1 / DEFAULT_DURATION
    time_base: Fraction = DEFAULT_DURATION
    pixel_aspect: Fraction = Fraction(1)
    matrix_tag: int = UNSPECIFIED
    primaries_tag: int = UNSPECIFIED
    transfer_tag: int = UNSPECIFIED
    # The shape is in rows and columns, after rotation and before any downscaling.
    shape: tuple[int, ...] | None = None
    frames_hint: int | None = None  # Headers can be wrong, so only the progress bar uses this.
    still: bool = False
    rgb: bool = False
    file_tags: dict[str, str] = field(default_factory=dict)
    video_tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Any] = field(default_factory=list)
    covers: tuple[Cover, ...] = ()
    mastering: Mastering = field(default_factory=Mastering)
    has_captions: bool = False
    has_user_data: bool = False
    has_alpha: bool = False
    is_chroma_top_left: bool = False
    projection: Projection | None = None
    stereo_mode: str | None = None  # The value is Matroska's name for the mode.
    camera_data: CameraData | None = None
    video_tracks: int = 1  # This counts the source's video tracks.
    seconds: float | None = None  # This is the whole source's duration, as its header declares it.
    photo_tags: PhotoTags = field(default_factory=PhotoTags)
    unwritable: tuple[str, ...] = ()  # These name what the source has but no output can carry.
    # This is the file's modification time in ns, which is a trail camera's only date.
    modified: int | None = None

    @property
    def is_hdr(self) -> bool:
        return self.transfer_tag in HDR_TRANSFERS


class Source(ABC):
    """Yields frames of one size and colour format, with increasing timestamps.

    Opening a source decodes its first frame.
    """

    name: str  # The name is safe to print.
    info: VideoInfo
    span = Span()
    files: tuple[Path, ...] = ()
    live = False
    replayable = False  # If true, a failed run can simply be repeated.
    can_reopen = False  # If true, its other video tracks can be read alongside this one.
    arrival = 0.0  # The last live frame yielded arrived at this `time.monotonic` time.
    dropped = 0
    score_names: tuple[str, ...] = ()

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    @abstractmethod
    def close(self) -> None: ...

    def has_more(self) -> bool:
        """Return whether another frame is available without waiting for it to be captured."""
        return not self.info.still

    def tracks(self) -> list[Track]:
        return []

    def excerpts(self) -> list[Excerpt]:
        """Return samples from across the clip, for choosing the encoder's quality."""
        return []

    def scores(self, given: Frame, result: Frame) -> dict[str, float]:
        """Score how well `result` keeps what only this source knows about the frame `given`."""
        return {}

    def damage(self) -> str | None:
        """Describe what could not be read so far, or return None if nothing was lost."""
        return None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
