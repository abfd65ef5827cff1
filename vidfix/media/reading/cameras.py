"""Finds and opens cameras through FFmpeg's capture device for this system."""

import contextlib
import logging
import queue
import sys
import threading
from typing import Any

import av

from vidfix.errors import VidfixError
from vidfix.media.opening import open_input
from vidfix.media.reading.connection import STALL_SECONDS, Connection, StallTimer

log = logging.getLogger(__name__)

_HD = {"video_size": "1280x720", "framerate": "30"}
# avfoundation wants the highest rate of one of the camera's modes, to within 0.01.
_MAC_RATES = [{"framerate": rate} for rate in ("30", "60", "25", "50", "24", "20", "15")]
# The modes are tried in turn. MJPEG is first: raw 720p over USB 2 often gives only 10 fps.
_SYSTEMS: dict[str, tuple[str, list[dict[str, str]]]] = {
    "linux": ("v4l2", [{"input_format": "mjpeg", **_HD}, {}]),
    "darwin": ("avfoundation", [_HD, *_MAC_RATES, {}]),
    # dshow has no option for the codec. It picks a format that offers the size and the rate.
    "win32": ("dshow", [_HD, {}]),
}
# These options make each driver log its modes and then refuse to open.
_LIST_MODES = {
    "v4l2": {"list_formats": "all"},
    "dshow": {"list_options": "true"},
    "avfoundation": {"framerate": "1000"},
}
# A blocking read of a camera ignores every timeout. The flag has no name among FFmpeg's options.
_NON_BLOCKING = {"fflags": f"+{av.container.Flags.non_block.value}"}


def open_camera(name: str, timeout: float | None = None) -> Connection:
    """Open camera `0`, `/dev/video2` or `camera:Its Name`."""
    driver, modes = _system()
    address = _address(name.removeprefix("camera:"))
    cause = "not found"
    stall_timer = StallTimer(timeout or STALL_SECONDS)
    for mode in modes if address else ():
        try:
            container = _open_with_timeout(
                address, driver, mode | _NON_BLOCKING, stall_timer.timeout
            )
        except queue.Empty:
            cause = stall_timer.timeout_message
            break
        except (av.FFmpegError, ValueError) as error:
            cause = (getattr(error, "strerror", None) or str(error)).lower()
            continue
        video = container.streams.video[0]
        rate = float(video.guessed_rate or video.average_rate or 0)
        log.info(
            "camera %s: %d×%d %s at %.3g fps", name, video.width, video.height, video.name, rate
        )
        return Connection(container, stall_timer)
    found = ", ".join(f"{number} ({title})" for number, title in listed().items())
    raise VidfixError(f"camera {name}: {cause}; cameras found: {found or 'none'}")


def listed() -> dict[str, str]:
    """Return each camera's description, keyed by its number."""
    return {number: camera.description for number, camera in _cameras().items()}


def modes(number: str) -> list[str]:
    """Return the modes that a camera offers, as its driver describes them."""
    driver, level = _system()[0], av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as records, contextlib.suppress(av.FFmpegError, ValueError):
            open_input(_address(number), _LIST_MODES[driver], format=driver).close()
    finally:
        av.logging.set_level(level)
    lines = "".join(text for _, _, text in records).splitlines()
    return [" ".join(line.split()) for line in lines if "x" in line and any(map(str.isdigit, line))]


def _system() -> tuple[str, list[dict[str, str]]]:
    return _SYSTEMS.get(sys.platform, _SYSTEMS["linux"])


def _open_with_timeout(
    address: str | None, driver: str, options: dict[str, str], timeout: float
) -> Any:
    """Open a camera in a thread that can be abandoned.

    The thread is needed because avfoundation waits forever for its first frame.
    """
    outcome: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def attempt() -> None:
        try:
            outcome.put(open_input(address, options, format=driver, timeout=timeout))
        except Exception as error:
            outcome.put(error)

    threading.Thread(target=attempt, name="vidfix-camera", daemon=True).start()
    result = outcome.get(timeout=3 * timeout)
    if isinstance(result, Exception):
        raise result
    return result


def _cameras() -> dict[str, Any]:
    try:
        devices = av.enumerate_input_devices(_system()[0])
    except (av.FFmpegError, ValueError):
        return {}
    video = (each for each in devices if "video" in each.media_types or not each.media_types)
    # A Mac numbers its screens after its cameras.
    cameras = (each for each in video if not each.description.startswith("Capture screen"))
    return {_number(each, position): each for position, each in enumerate(cameras)}


def _number(camera: Any, position: int) -> str:
    name: str = camera.name
    return name.removeprefix("/dev/video") if name.startswith("/dev/video") else str(position)


def _address(wanted: str) -> str | None:
    driver, cameras = _system()[0], _cameras()
    number = next((n for n, each in cameras.items() if wanted in (n, each.description)), None)
    if number is None:
        unlisted = f"/dev/video{wanted}" if wanted.isdecimal() else wanted
        return unlisted if driver == "v4l2" else None
    device: str = cameras[number].name
    # avfoundation takes the microphone after the colon.
    return {"avfoundation": f"{number}:none", "dshow": f"video={device}"}.get(driver, device)
