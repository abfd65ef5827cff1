"""Describes which time range of a source is wanted, and how to read it."""

from dataclasses import dataclass, field
from fractions import Fraction

from vidfix.media.network import Tls
from vidfix.notation import Size


@dataclass(frozen=True)
class Span:
    """Selects a time range of a source, in seconds. Its start becomes time zero."""

    start: Fraction = Fraction(0)
    end: Fraction | None = None
    frames: int | None = None

    @property
    def is_whole(self) -> bool:
        return self == Span()


@dataclass(frozen=True)
class InputOptions:
    """Holds the settings for reading a source."""

    fps: Fraction | None = None  # This is the frame rate of a source without timestamps.
    track: int | None = None  # This picks a video track, counting from 1.
    size: Size | None = None
    rate: Fraction | None = None  # The engine drops frames to reach this frame rate.
    tls: Tls = field(default_factory=Tls)
    transport: str | None = None  # This picks the RTSP transport. None tries TCP, then UDP.
    timeout: float | None = None  # A live source may send nothing for this many seconds.
    # With 10, frames of more than 8 bits keep 10 bits. With None, only HDR frames do.
    depth: int | None = 8
    # If true, the other video tracks are read too, and all share one time origin.
    all_tracks: bool = False
    hardware: str | None = None  # This is `auto` or a family of encoders, whose device decodes.
