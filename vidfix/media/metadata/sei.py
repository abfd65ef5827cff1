"""Puts closed captions and a camera's own data into an encoded frame, as SEI messages.

PyAV can read a frame's side data, but cannot attach any to a new frame.
"""

import re
from typing import Any

import av

from vidfix.frame import Frame

MAX_CAPTION_BYTES = 3 * 31  # one ATSC A/53 message holds at most 31 triplets
_REGISTERED_DATA = 4
_UNREGISTERED_DATA = 5
_CAPTIONS_IDENTIFIER = b"\xb5\x00\x31GA94\x03"
_START_CODE = b"\0\0\0\1"
# Each codec has the header of an SEI NAL unit, and a pattern for the start of a slice NAL unit.
_NAL_UNITS = {
    "h264": (b"\x06", re.compile(rb"\0?\0\0\x01[\x01\x05\x21\x25\x41\x45\x61\x65]")),
    "hevc": (b"\x4e\x01", re.compile(rb"\0?\0\0\x01[\x00-\x3f]")),
}
CODECS = tuple(_NAL_UNITS)


def messages(frame: Frame) -> bytes:
    """Return the frame's captions and user data as the payload of one SEI NAL unit."""
    captions = frame.captions
    groups = (
        captions[at : at + MAX_CAPTION_BYTES] for at in range(0, len(captions), MAX_CAPTION_BYTES)
    )
    user_data = (_message(_UNREGISTERED_DATA, each) for each in frame.user_data)
    return b"".join([*map(_captions_message, groups), *user_data])


def inserted(packet: Any, codec: str, payload: bytes) -> Any:
    """Return the packet with these messages before its first slice."""
    header, first_slice = _NAL_UNITS[codec]
    data = bytes(packet)
    if not (found := first_slice.search(data)):
        return packet
    unit = _START_CODE + header + _escaped(payload + b"\x80")
    result: Any = av.Packet(data[: found.start()] + unit + data[found.start() :])
    for name in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
        setattr(result, name, getattr(packet, name))
    return result


def parameter_sets(header: bytes) -> bytes:
    """Return an encoder's header up to its SEI units, in which x265 can describe the machine."""
    return header.partition(_START_CODE[1:] + _NAL_UNITS["hevc"][0])[0].rstrip(b"\0")


def _captions_message(triplets: bytes) -> bytes:
    flags = bytes([0x40 | len(triplets) // 3, 0xFF])
    return _message(_REGISTERED_DATA, _CAPTIONS_IDENTIFIER + flags + triplets + b"\xff")


def _message(kind: int, body: bytes) -> bytes:
    full_bytes, rest = divmod(len(body), 255)
    return bytes([kind, *[255] * full_bytes, rest]) + body


def _escaped(payload: bytes) -> bytes:
    """Insert emulation prevention bytes, so that no start code appears within the payload."""
    return re.sub(rb"\0\0(?=[\x00-\x03])", b"\0\0\3", payload)
