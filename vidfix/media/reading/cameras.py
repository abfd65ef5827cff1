"""Finds and opens cameras through FFmpeg's capture device for this system."""

import logging
import sys
from typing import Any

import av

from vidfix.errors import VidfixError
from vidfix.media.reading.decoder import STALL_SECONDS

log = logging.getLogger(__name__)

_HD = {"video_size": "1280x720", "framerate": "30"}
# Modes to try in turn. MJPEG comes first: uncompressed 720p over USB 2 often gives only 10 fps.
_SYSTEMS: dict[str, tuple[str, list[dict[str, str]]]] = {
    "linux": ("v4l2", [{"input_format": "mjpeg", **_HD}, {}]),
    # avfoundation's default of 29.97 fps is one that most cameras refuse.
    "darwin": ("avfoundation", [_HD, {"framerate": "30"}, {}]),
    # dshow has no option for the codec. It picks a format that offers the size and the rate.
    "win32": ("dshow", [_HD, {}]),
}


def open_camera(name: str) -> Any:
    """Open camera `0`, `/dev/video2` or `camera:Its Name`."""
    driver, modes = _SYSTEMS.get(sys.platform, _SYSTEMS["linux"])
    cameras = _cameras(driver)
    address = _address(name.removeprefix("camera:"), driver, cameras)
    cause = "not found"
    for mode in modes if address else ():
        try:
            container = av.open(
                address, "r", format=driver, container_options=mode, timeout=STALL_SECONDS
            )
        except (av.FFmpegError, ValueError) as error:
            cause = (getattr(error, "strerror", None) or str(error)).lower()
            continue
        video = container.streams.video[0]
        rate = float(video.guessed_rate or video.average_rate or 0)
        log.info(
            "camera %s: %d×%d %s at %.3g fps", name, video.width, video.height, video.name, rate
        )
        return container
    found = ", ".join(f"{_number(c, n)} ({c.description})" for n, c in enumerate(cameras))
    raise VidfixError(f"camera {name}: {cause}; cameras found: {found or 'none'}")


def _cameras(driver: str) -> list[Any]:
    try:
        devices = av.enumerate_input_devices(driver)
    except (av.FFmpegError, ValueError):
        return []
    return [each for each in devices if "video" in each.media_types or not each.media_types]


def _number(camera: Any, position: int) -> str:
    name: str = camera.name
    return name.removeprefix("/dev/video") if name.startswith("/dev/video") else str(position)


def _address(wanted: str, driver: str, cameras: list[Any]) -> str | None:
    if driver == "avfoundation":
        return f"{wanted}:none"  # it takes an index or a name, then the microphone
    listed = (c.name for n, c in enumerate(cameras) if wanted in (_number(c, n), c.description))
    device: str | None = next(listed, None)
    if driver == "dshow":
        return device and f"video={device}"
    return device or (f"/dev/video{wanted}" if wanted.isdecimal() else wanted)
