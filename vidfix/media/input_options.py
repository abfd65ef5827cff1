"""Says which part of a source is wanted, and how it is to be read."""

from dataclasses import dataclass, field
from fractions import Fraction

from vidfix.media.network import Tls
from vidfix.notation import Size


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
