"""Serves an RTSP camera on loopback, with G.711 audio and a password.

The system's Python runs it, with the port, width, height and frame rate as arguments. Once a second
a corner flashes white, and a beep plays at the same moment. It prints the monotonic time at which
each stream starts.
"""

import array
import math
import os
import random
import sys
import time

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtsp, GstRtspServer  # noqa: E402

WIDTH, HEIGHT, FPS = map(int, sys.argv[2:] or (160, 120, 25))
SAMPLE_RATE = 8000  # Hz
# The flashes cycle through these levels, so that a delay of up to four seconds can be measured.
FLASHES = 235, 205, 175, 145
PIPELINE = (
    f"( appsrc name=video format=time caps=video/x-raw,format=I420,width={WIDTH},height={HEIGHT},"
    f"framerate={FPS}/1 ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=10 "
    # With more threads, each slice of a keyframe gets headers and is read as a frame.
    "threads=1 "
    "pass=qual quantizer=23 bitrate=8000 ! rtph264pay name=pay0 config-interval=-1 "
    f"appsrc name=audio format=time caps=audio/x-raw,format=S16LE,rate={SAMPLE_RATE},channels=1,"
    "layout=interleaved ! mulawenc ! rtppcmupay name=pay1 )"
)


def rainy(corner):
    luma = bytearray(bytes(60 + x * 7 % 50 for x in range(WIDTH)) * HEIGHT)
    for _ in range(WIDTH * HEIGHT // 1500):
        start = random.randrange(WIDTH * HEIGHT * 9 // 10)
        luma[start : start + WIDTH * (HEIGHT // 20) : WIDTH] = b"\xc8" * (HEIGHT // 20)
    for row in range(HEIGHT // 3):
        luma[row * WIDTH : row * WIDTH + WIDTH // 3] = bytes([corner]) * (WIDTH // 3)
    return bytes(luma) + b"\x80" * (WIDTH * HEIGHT // 2)


def feed(source, buffers, rate):
    count = 0

    def push(*_):
        nonlocal count
        buffer = Gst.Buffer.new_wrapped(buffers[count % len(buffers)])
        buffer.pts, buffer.duration = count * Gst.SECOND // rate, Gst.SECOND // rate
        count += 1
        source.emit("push-buffer", buffer)

    source.connect("need-data", push)


def started(_, state):
    if state == Gst.State.PLAYING:
        print(time.monotonic(), flush=True)


def configure(_, media):
    media.connect("new-state", started)
    tone = array.array(
        "h", (int(9000 * math.sin(n * math.pi / 8)) for n in range(SAMPLE_RATE // 50))
    )
    audio = [tone.tobytes()] * 10 + [bytes(2 * len(tone))] * 40
    feed(media.get_element().get_by_name("video"), FRAMES, FPS)
    feed(media.get_element().get_by_name("audio"), audio, len(audio))


Gst.init(None)
Gst.parse_launch(PIPELINE)  # This fails if a plug-in is missing.
if len(sys.argv) > 1:
    DARK = [rainy(16) for _ in range(FPS - FPS // 5)]
    FRAMES = []
    for level in FLASHES:
        FRAMES += [rainy(level) for _ in range(FPS // 5)] + DARK
    factory = GstRtspServer.RTSPMediaFactory(launch=PIPELINE)
    if os.environ.get("ONLY_UDP"):
        factory.set_protocols(GstRtsp.RTSPLowerTrans.UDP)
    factory.connect("media-configure", configure)
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("viewer", permission, True)
    factory.set_permissions(permissions)
    token, auth = GstRtspServer.RTSPToken(), GstRtspServer.RTSPAuth()
    token.set_string("media.factory.role", "viewer")
    for password in ("hunter2", "hun#ter/2?"):
        auth.add_basic(GstRtspServer.RTSPAuth.make_basic("admin", password), token)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=sys.argv[1])
    server.set_auth(auth)
    server.get_mount_points().add_factory("/camera", factory)
    server.attach(None)
    print("serving", file=sys.stderr, flush=True)
    GLib.MainLoop().run()
