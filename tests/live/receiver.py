"""Waits for one publisher at an address, and copies its stream into a file, as a recorder does."""

import contextlib
import sys

import av

LISTENING = {
    "rtsp": {"rtsp_flags": "listen", "listen_timeout": "60"},
    "rtmp": {"listen": "1"},
    "tcp": {"listen": "1"},
    "udp": {},
}

url, file = sys.argv[1:]
options = LISTENING[url.partition(":")[0]] | {"analyzeduration": "500000"}
muxing = {"flush_packets": "1", "cluster_time_limit": "200"}
with (
    av.open(
        url, container_options=options, timeout=(60, 2 if url.startswith("udp") else 60)
    ) as source,
    av.open(file, "w", container_options=muxing) as output,
    contextlib.suppress(OSError, av.error.ExitError),
):
    streams = [output.add_stream_from_template(each, opaque=True) for each in source.streams]
    for packet in source.demux():
        if packet.size:
            packet.pts = packet.dts = packet.pts or 0
            packet.stream = streams[packet.stream.index]
            output.mux(packet)
