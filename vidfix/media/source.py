"""What every source of frames offers."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple, Self

from vidfix.frame import DEFAULT_DURATION, Frame
from vidfix.media.mastering import HDR_TRANSFERS, Mastering
from vidfix.media.metadata.camera import CameraData
from vidfix.media.metadata.geometry import Projection
from vidfix.media.network import Tls
from vidfix.media.track import Track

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
class Size:
    """A box to shrink pictures into. With no width, `height` limits the shorter side."""

    width: int | None
    height: int

    def shape_for(self, shape: tuple[int, ...]) -> tuple[int, int]:
        """Rows and columns, both even if they shrink. Nothing is enlarged."""
        rows, columns = shape
        scale = self.height / min(shape)
        if self.width:
            scale = min(self.height / rows, self.width / columns)
        if scale >= 1:
            return rows, columns
        rows, columns = (2 * max(1, round(side * scale / 2 - 0.01)) for side in shape)
        return rows, columns


@dataclass(frozen=True)
class InputOptions:
    """How a source is to be read."""

    fps: Fraction | None = None  # for one that has no timing
    track: int | None = None  # of the video tracks, from 1
    size: Size | None = None
    rate: Fraction | None = None  # to thin to; the engine does that
    tls: Tls = field(default_factory=Tls)
    transport: str | None = None  # of RTSP; None tries TCP, then UDP
    timeout: float | None = None  # seconds for which a live source may be silent
    depth: int | None = 8  # with 10, deep frames keep ten bits; with None, only HDR frames do
    all_tracks: bool = False  # whether the other video tracks are read too, from the same origin


class Cover(NamedTuple):
    codec: str
    width: int
    height: int
    data: bytes
    name: str | None


class PhotoTags(NamedTuple):
    exif: bytes = b""
    profile: bytes = b""
    xmp: bytes = b""
    clip: bytes = b""  # of a motion photo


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
