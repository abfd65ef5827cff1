"""Puts closed captions and a camera's own data into an encoded frame, as SEI messages.

`av` can read a frame's side data, but cannot give a new frame any.
"""

import re
from typing import Any

import av

from vidfix.frame import Frame

CAPTION_BYTES = 3 * 31  # in one message of ATSC A/53: 31 triplets
_REGISTERED_DATA = 4
_UNREGISTERED_DATA = 5
_CAPTIONS_IDENTIFIER = b"\xb5\x00\x31GA94\x03"
_START_CODE = b"\0\0\0\1"
# For each codec: the header of an SEI unit, and the start of a unit that holds a slice.
_UNITS = {
    "h264": (b"\x06", re.compile(rb"\0?\0\0\x01[\x01\x05\x21\x25\x41\x45\x61\x65]")),
    "hevc": (b"\x4e\x01", re.compile(rb"\0?\0\0\x01[\x00-\x3f]")),
}
CODECS = tuple(_UNITS)


def messages(frame: Frame) -> bytes:
    """Return all that the frame carries, as the payload of one SEI unit."""
    captions = frame.captions
    parts = (captions[at : at + CAPTION_BYTES] for at in range(0, len(captions), CAPTION_BYTES))
    own = (_message(_UNREGISTERED_DATA, each) for each in frame.user_data)
    return b"".join([*map(_captions_message, parts), *own])


def inserted(packet: Any, codec: str, payload: bytes) -> Any:
    """Return the packet with these messages before its first slice."""
    header, first_slice = _UNITS[codec]
    if not (found := first_slice.search(data := bytes(packet))):
        return packet
    unit = _START_CODE + header + _escaped(payload + b"\x80")
    result: Any = av.Packet(data[: found.start()] + unit + data[found.start() :])
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(result, name, getattr(packet, name))
    return result


def parameter_sets(header: bytes) -> bytes:
    """Return an encoder's header up to its SEI units, in which x265 can describe the machine."""
    return header.partition(_START_CODE[1:] + _UNITS["hevc"][0])[0].rstrip(b"\0")


def _captions_message(triplets: bytes) -> bytes:
    flags = bytes([0x40 | len(triplets) // 3, 0xFF])
    return _message(_REGISTERED_DATA, _CAPTIONS_IDENTIFIER + flags + triplets + b"\xff")


def _message(kind: int, body: bytes) -> bytes:
    whole, rest = divmod(len(body), 255)
    return bytes([kind, *[255] * whole, rest]) + body


def _escaped(payload: bytes) -> bytes:
    """Keep any start code from appearing within the payload."""
    return re.sub(rb"\0\0(?=[\x00-\x03])", b"\0\0\3", payload)
