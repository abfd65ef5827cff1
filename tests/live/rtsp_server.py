"""An RTSP camera on loopback, with G.711 sound and a password. Run by the system's Python."""

import sys

import gi

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

PIPELINE = (
    "( videotestsrc is-live=true pattern=ball ! video/x-raw,format=I420,width=160,height=120,"
    "framerate=25/1 ! x264enc tune=zerolatency key-int-max=10 ! rtph264pay name=pay0 "
    "config-interval=-1 audiotestsrc is-live=true ! audio/x-raw,rate=8000,channels=1 ! "
    "mulawenc ! rtppcmupay name=pay1 )"
)

Gst.init(None)
Gst.parse_launch(PIPELINE)  # fails here if a plug-in is missing
if len(sys.argv) > 1:
    factory = GstRtspServer.RTSPMediaFactory(launch=PIPELINE)
    permissions = GstRtspServer.RTSPPermissions()
    for permission in ("media.factory.access", "media.factory.construct"):
        permissions.add_permission_for_role("viewer", permission, True)
    factory.set_permissions(permissions)
    token, auth = GstRtspServer.RTSPToken(), GstRtspServer.RTSPAuth()
    token.set_string("media.factory.role", "viewer")
    auth.add_basic(GstRtspServer.RTSPAuth.make_basic("admin", "hunter2"), token)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service=sys.argv[1])
    server.set_auth(auth)
    server.get_mount_points().add_factory("/camera", factory)
    server.attach(None)
    print("serving", file=sys.stderr, flush=True)
    GLib.MainLoop().run()
