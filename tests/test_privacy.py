"""Checks that vidfix contacts only the addresses that its user gives."""

import os
import platform
import signal
import sys

import pytest

from tests.helpers import SAMPLES, free_port, require

SOCKET_CALLS = {"x86_64": 41, "aarch64": 198}
# A seccomp filter has the kernel kill the process as it makes an IP socket, from any library.
# Importing ONNX Runtime ends it too, unless its uploader has been forbidden.
WATCHED = """
import ctypes, os, socket, struct, sys

LOAD, JUMP_IF_EQUAL, RETURN, ALLOW, KILL = 0x20, 0x15, 0x06, 0x7FFF0000, 0x80000000
program = [
    (LOAD, 0, 0, 0),
    (JUMP_IF_EQUAL, 0, 3, int(os.environ["SOCKET_CALL"])),
    (LOAD, 0, 0, 16),
    (JUMP_IF_EQUAL, 2, 0, socket.AF_INET),
    (JUMP_IF_EQUAL, 1, 0, socket.AF_INET6),
    (RETURN, 0, 0, ALLOW),
    (RETURN, 0, 0, KILL),
]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *each) for each in program))
prctl, zero = ctypes.CDLL(None).prctl, ctypes.c_ulong(0)
NO_NEW_PRIVILEGES, SECCOMP, FILTER = 38, 22, 2
assert prctl(NO_NEW_PRIVILEGES, ctypes.c_ulong(1), zero, zero, zero) == 0
header = struct.pack("HP", len(program), ctypes.addressof(code))
assert prctl(SECCOMP, ctypes.c_ulong(FILTER), header, zero, zero) == 0

def watch(event, details):
    if event == "import" and details[0] == "onnxruntime":
        print("loaded the network", file=sys.stderr, flush=True)
        if os.environ.get("ORT_DISABLE_TELEMETRY") != "1":
            os._exit(90)

sys.addaudithook(watch)
from vidfix.cli import main
main()
"""


@pytest.fixture
def watched(spawn):
    call = require("Linux", sys.platform == "linux" and SOCKET_CALLS.get(platform.machine()))
    env = {name: value for name, value in os.environ.items() if name != "ORT_DISABLE_TELEMETRY"}
    env["SOCKET_CALL"] = str(call)
    return lambda *words, **more: spawn(
        *words, program=(sys.executable, "-c", WATCHED), env=env | more
    )


@pytest.mark.parametrize("setting", [{}, {"ORT_DISABLE_TELEMETRY": "0"}], ids=["unset", "zero"])
def test_a_run_forbids_the_uploader_and_opens_no_socket(watched, setting):
    words = "run", "-c", "rain", "--frames", 3, "--report", "out.html", SAMPLES / "rain.mp4"
    process = watched(*words, "out.mp4", **setting)
    assert b"loaded the network" in process.communicate()[1] and process.returncode == 0


def test_a_local_playlist_opens_no_socket(watched, tmp_path):
    listed = f"#EXTINF:1,\nhttp://127.0.0.1:{free_port()}/a.ts\n#EXT-X-ENDLIST\n"
    (tmp_path / "in.m3u8").write_text(f"#EXTM3U\n#EXT-X-TARGETDURATION:1\n{listed}")
    assert watched("run", "-c", "none", "in.m3u8", "out.mp4").wait() == 1


def test_the_watch_sees_a_socket_that_ffmpeg_opens(watched):
    process = watched("run", "-c", "none", f"rtsp://127.0.0.1:{free_port()}/a", "out.mp4")
    assert process.wait() == -signal.SIGSYS
