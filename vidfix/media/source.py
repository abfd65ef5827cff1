"""What every source of frames offers."""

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

UNSPECIFIED = 2  # FFmpeg's number for an absent colour tag


class Excerpt(NamedTuple):
    """A few consecutive frames of a file, and the bytes that the file spends on them."""

    frames: list[Frame]
    keyframe_bytes: int  # of the keyframe that they depend on
    other_bytes: int  # of all the frames but the first


@dataclass(frozen=True)
class VideoInfo:
    """What an output needs to look and play like its source, beyond the frames themselves."""

    rate: Fraction = 1 / DEFAULT_DURATION
    time_base: Fraction = DEFAULT_DURATION
    pixel_aspect: Fraction = Fraction(1)
    matrix_tag: int = UNSPECIFIED
    primaries_tag: int = UNSPECIFIED
    transfer_tag: int = UNSPECIFIED
    shape: tuple[int, ...] | None = None  # rows and columns, upright and before any shrinking
    frames_hint: int | None = None  # headers lie: for the progress bar only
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
    stereo_mode: str | None = None  # by Matroska's name for it
    camera_data: CameraData | None = None
    video_tracks: int = 1  # that the source has
    seconds: float | None = None  # the whole source's length, as its header declares it
    photo_tags: PhotoTags = field(default_factory=PhotoTags)
    unwritable: tuple[str, ...] = ()  # what the source has, and no output can be given
    modified: int | None = None  # the file's time, in ns: a trail camera's only date

    @property
    def is_hdr(self) -> bool:
        return self.transfer_tag in HDR_TRANSFERS


class Source(ABC):
    """Frames of one size and colour, with rising times. Opening one decodes its first frame."""

    name: str  # safe to print
    info: VideoInfo
    span = Span()
    files: tuple[Path, ...] = ()
    live = False
    replayable = False  # whether a failed run can simply be repeated
    can_reopen = False  # whether its other video tracks can be read beside this one
    arrival = 0.0  # of the live frame that was handed out last, by `time.monotonic`
    dropped = 0
    score_names: tuple[str, ...] = ()

    @abstractmethod
    def __iter__(self) -> Iterator[Frame]: ...

    @abstractmethod
    def close(self) -> None: ...

    def has_more(self) -> bool:
        """Whether the next frame can be had without waiting for it to happen."""
        return not self.info.still

    def tracks(self) -> list[Track]:
        return []

    def excerpts(self) -> list[Excerpt]:
        """Return samples from across the clip, for choosing the encoder's quality."""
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
