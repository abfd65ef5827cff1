"""Runs as a process that passes a NUT stream from its standard input to the network.

PyAV holds the GIL while it connects and disconnects, and nothing can interrupt it. In a separate
process, a hanging receiver blocks nothing else, and the process can be killed. The first line of
input gives the URL, because other users could read it in a command-line argument. The process
prints `ready`, or the cause of a failure.
"""

import json
import os
import signal
import sys
from types import SimpleNamespace
from typing import Any, cast

import av

READY = "ready"
_MINIMAL_PROBING = {"probesize": "32", "analyzeduration": "1", "fpsprobesize": "0"}


def relay() -> None:
    with open(0, "rb", buffering=0, closefd=False) as unbuffered:
        url, muxer, options = json.loads(unbuffered.readline())
    pipe = SimpleNamespace(read=lambda size: os.read(0, size))
    with (
        av.open(
            pipe, "r", "nut", container_options=_MINIMAL_PROBING, metadata_errors="ignore"
        ) as source,
        av.open(url, "w", muxer, container_options=options) as output,
    ):
        streams = [output.add_stream_from_template(each, opaque=True) for each in source.streams]
        output.start_encoding()
        print(READY, flush=True)
        start, packets = None, cast(Any, source).demux()
        for packet in filter(lambda packet: packet.size, packets):
            start = packet.pts * packet.time_base if start is None else start
            if packet.pts * packet.time_base >= start:  # RTMP rejects the audio encoder's priming
                # Live frames are never reordered, but the demuxer needs some frames to learn that.
                packet.stream, packet.dts = streams[packet.stream.index], packet.pts
                output.mux(packet)


if __name__ == "__main__":
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):  # the parent shuts it down cleanly
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    try:
        relay()
    except av.FFmpegError as error:
        print(error.strerror, flush=True)  # the full message would quote the URL
        sys.exit(1)
