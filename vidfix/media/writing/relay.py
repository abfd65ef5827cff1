"""A process that passes a NUT stream from its standard input to the network.

`av` connects and disconnects while it holds the interpreter's lock, and nothing can interrupt it.
In a process of its own, a receiver that hangs stops nothing else, and can be killed. The first line
of input gives the address, which would be public as an argument. It answers `ready`, or a cause.
"""

import json
import os
import signal
import sys
from types import SimpleNamespace
from typing import Any, cast

import av

READY = "ready"
_AT_ONCE = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"}


def relay() -> None:
    with open(0, "rb", buffering=0, closefd=False) as unbuffered:
        url, muxer, options = json.loads(unbuffered.readline())
    pipe = SimpleNamespace(read=lambda size: os.read(0, size))
    with (
        av.open(pipe, "r", "nut", container_options=_AT_ONCE, metadata_errors="ignore") as source,
        av.open(url, "w", muxer, container_options=options) as output,
    ):
        streams = [output.add_stream_from_template(each, opaque=True) for each in source.streams]
        output.start_encoding()
        print(READY, flush=True)
        start, packets = None, cast(Any, source).demux()
        for packet in filter(lambda packet: packet.size, packets):
            start = packet.pts * packet.time_base if start is None else start
            if packet.pts * packet.time_base >= start:  # RTMP refuses the audio encoder's run-in
                # Nothing live is reordered, which the demuxer would take some frames to learn.
                packet.stream, packet.dts = streams[packet.stream.index], packet.pts
                output.mux(packet)


if __name__ == "__main__":
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # the parent ends it in good order
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    try:
        relay()
    except av.FFmpegError as error:
        print(error.strerror, flush=True)  # the whole error quotes the address
        sys.exit(1)
