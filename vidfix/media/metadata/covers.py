"""Reads and writes a clip's cover art."""

import itertools
from typing import Any, NamedTuple

import av
from av.stream import Disposition

COVER = "the cover art"
_IMAGE_TYPES = {"mjpeg": ("jpg", "image/jpeg"), "png": ("png", "image/png")}


class Cover(NamedTuple):
    codec: str
    width: int
    height: int
    data: bytes
    name: str | None


def is_cover(stream: Any) -> bool:
    return bool(stream.disposition & (Disposition.attached_pic | Disposition.timed_thumbnails))


def read(container: Any) -> tuple[Cover, ...]:
    """Return the covers stored as attached images. A demuxer yields their packets first."""
    streams = [
        each
        for each in container.streams.video
        if each.disposition & Disposition.attached_pic and each.codec_context
    ]
    covers = []
    for packet in itertools.islice(container.demux(), len(streams)):
        stream = packet.stream
        if stream in streams:
            codec, name = stream.codec_context.name, stream.metadata.get("filename")
            covers.append(Cover(codec, stream.width, stream.height, bytes(packet), name))
    return tuple(covers)


def add(output: Any, covers: tuple[Cover, ...], *, fragmented: bool) -> list[Any]:
    """Add covers before the header is written, and return the packets to write after it."""
    packets = []
    for number, cover in enumerate(each for each in covers if each.codec in _IMAGE_TYPES):
        suffix, mime_type = _IMAGE_TYPES[cover.codec]
        if output.format.name == "matroska":
            name = (cover.name or f"cover{number or ''}.{suffix}").encode(errors="replace").decode()
            output.add_attachment(name, mime_type, cover.data)
        elif output.format.name == "mp4" and not fragmented:
            packet: Any = av.Packet(cover.data)
            packet.stream = output.add_mux_stream(
                cover.codec, width=cover.width, height=cover.height
            )
            packet.stream.disposition = Disposition.attached_pic.value
            packet.pts = packet.dts = 0
            packets.append(packet)
    return packets
