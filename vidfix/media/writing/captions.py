"""Puts closed captions into an encoded picture, as ATSC A/53 has them.

`av` can read a picture's side data, but cannot give a new picture any.
"""

import re
from typing import Any

import av

TRIPLET, MOST_TRIPLETS = 3, 31  # bytes; in one message
_REGISTERED_DATA = 4  # the kind of SEI message
_IDENTIFIER = b"\xb5\x00\x31GA94\x03"
_START = b"\0\0\1"
# For each codec: the header of an SEI unit, and the start of a unit that holds a part of a picture.
_UNITS = {
    "h264": (b"\x06", re.compile(rb"\0?\0\0\x01[\x01\x05\x21\x25\x41\x45\x61\x65]")),
    "hevc": (b"\x4e\x01", re.compile(rb"\0?\0\0\x01[\x00-\x3f]")),
}
CODECS = tuple(_UNITS)


def captioned(packet: Any, codec: str, captions: bytes) -> Any:
    """The packet with these captions before its picture."""
    header, picture = _UNITS[codec]
    data, size = bytes(packet), TRIPLET * MOST_TRIPLETS
    if not (found := picture.search(data)):
        return packet
    parts = (captions[at : at + size] for at in range(0, len(captions), size))
    unit = b"\0" + _START + header + _escaped(b"".join(map(_message, parts)) + b"\x80")
    result: Any = av.Packet(data[: found.start()] + unit + data[found.start() :])
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(result, name, getattr(packet, name))
    return result


def _message(triplets: bytes) -> bytes:
    body = _IDENTIFIER + bytes([0x40 | len(triplets) // TRIPLET, 0xFF]) + triplets + b"\xff"
    return bytes([_REGISTERED_DATA, len(body)]) + body


def _escaped(payload: bytes) -> bytes:
    """So that no start code appears within it."""
    return re.sub(rb"\0\0(?=[\x00-\x03])", b"\0\0\3", payload)
