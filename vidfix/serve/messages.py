"""Defines the messages between the service and a worker, on a socket that only those two hold.

Closing the socket is a message too. It tells a worker to finish, even if the service was killed,
and it tells the service that a worker has exited.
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
    """Tells a new worker which camera to run. It is the first message that a worker gets."""

    camera: CameraSettings
    threads: int
    log_level: int


class Demand(NamedTuple):
    """Tells a worker whether anyone is watching. If not, it sends one frame a second."""

    is_watched: bool


class Started(NamedTuple):
    pid: int


class Logged(NamedTuple):
    level: int
    text: str


class Failed(NamedTuple):
    """Tells the service why a worker is about to exit."""

    cause: str
    may_be_from_stages: bool = False  # This is true if it might have worked without its stages.


@dataclass(frozen=True)
class StageStatus:
    """Says what one stage is doing. Its fields are keys in /api/cameras, so they are public."""

    name: str
    condition: str | None  # This is what the stage treats, if anything.
    strength: float | None  # It has lately acted this strongly, from 0 to 1; None while it starts.


@dataclass(frozen=True)
class Report:
    """Holds a worker's status. It is sent twice a second, so it also serves as a heartbeat."""

    frames: int = 0  # This counts from the worker's start.
    dropped: int = 0
    problem: str | None = None  # This says why the camera sends no frames.
    output_problem: str | None = None
    cleaning_problem: str | None = None  # This says why a stage is bypassed.
    fps: float = 0.0
    load: float = 0.0  # seconds of work for each second of video
    delay: float = 0.0  # seconds from a frame's arrival to the end of the chain
    stepped_down: bool = False
    overloaded: bool = False
    # This says, for each condition, whether it has been detected.
    conditions: dict[str, bool] = field(default_factory=dict)
    stages: list[StageStatus] | None = None  # This is None until the chain runs.


@dataclass(frozen=True)
class CleanedFrame:
    """Carries a cleaned frame, with everything that is needed to stream it."""

    frame: Frame
    info: VideoInfo
    lifetime: float  # The frame counts as live for this many seconds, unless another follows.
    audio: list[Samples] | None = None  # This is None if the camera has no audio.
    before: Frame | None = None  # The source frame comes once a second, for the status page.


Message: TypeAlias = Assignment | Demand | Started | Logged | Failed | Report | CleanedFrame


def packed(message: Message) -> bytes:
    body = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(body)) + body


def receive(connection: socket.socket) -> Message | None:
    """Return the next message, or None once the other side has closed the socket.

    It reads nothing ahead, so a fork loses no data.
    """
    try:
        (length,) = _LENGTH.unpack(_receive_exactly(connection, _LENGTH.size))
        message: Message = pickle.loads(_receive_exactly(connection, length))
    except (EOFError, ConnectionError):
        return None
    return message


async def read(reader: asyncio.StreamReader) -> Message | None:
    """Return the next message from an asyncio stream, or None once the other side has closed it."""
    try:
        (length,) = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
        message: Message = pickle.loads(await reader.readexactly(length))
    except (EOFError, ConnectionError):
        return None
    return message


def _receive_exactly(connection: socket.socket, count: int) -> bytes:
    data = b""
    while len(data) < count:
        if not (more := connection.recv(count - len(data))):
            raise EOFError
        data += more
    return data
