"""What the service and a worker tell each other, over a socket that only those two hold.

The end of the socket is a message too. It tells a worker to finish, even if the service was killed;
and it tells the service that a worker has gone.
"""

import asyncio
import pickle
import socket
import struct
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from vidfix.frame import Frame
from vidfix.media.source import VideoInfo
from vidfix.media.track import Samples
from vidfix.serve.settings import CameraSettings

_LENGTH = struct.Struct("!I")


class Assignment(NamedTuple):
    """The first message to a worker."""

    camera: CameraSettings
    threads: int
    log_level: int


class Demand(NamedTuple):
    """Whether anyone is watching. If not, a worker sends one picture a second."""

    is_watched: bool


class Started(NamedTuple):
    pid: int


class Logged(NamedTuple):
    level: int
    text: str


class Failed(NamedTuple):
    """A worker's last words."""

    cause: str
    is_of_cleaning: bool = False  # whether it might have worked without its stages


@dataclass(frozen=True)
class Report:
    """How a worker is doing. It comes twice a second, and so is its heartbeat."""

    frames: int = 0  # since it started
    dropped: int = 0
    trouble: str | None = None  # why the camera gives no picture
    output_trouble: str | None = None
    cleaning_trouble: str | None = None  # why a stage is passed by
    fps: float = 0.0
    load: float = 0.0  # seconds of work for each second of video
    delay: float = 0.0  # seconds from a frame's arrival to the end of the chain
    stepped_down: bool = False
    overloaded: bool = False
    conditions: dict[str, bool] = field(default_factory=dict)  # whether each is being treated


@dataclass(frozen=True)
class CleanedFrame:
    """A cleaned frame, with all that is needed to show it."""

    frame: Frame
    info: VideoInfo
    lifetime: float  # seconds without another, after which it no longer counts as live
    audio: list[Samples] | None = None  # None if the camera has none
    before: Frame | None = None  # comes once a second, for the page


Message: TypeAlias = Assignment | Demand | Started | Logged | Failed | Report | CleanedFrame


def packed(message: Message) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def receive(connection: socket.socket) -> Message | None:
    """None once the other side has finished. Reads nothing ahead, so a fork loses nothing."""
    try:
        (length,) = _LENGTH.unpack(_exactly(connection, _LENGTH.size))
        message: Message = pickle.loads(_exactly(connection, length))
    except (EOFError, ConnectionError):
        return None
    return message


async def read(reader: asyncio.StreamReader) -> Message | None:
    """Like `receive`."""
    try:
        (length,) = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
        message: Message = pickle.loads(await reader.readexactly(length))
    except (EOFError, ConnectionError):
        return None
    return message


def _exactly(connection: socket.socket, count: int) -> bytes:
    data = b""
    while len(data) < count:
        if not (more := connection.recv(count - len(data))):
            raise EOFError
        data += more
    return data
