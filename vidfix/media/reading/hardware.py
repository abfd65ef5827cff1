"""Chooses a hardware decoder. A listed device may not work, so each gets a trial decode."""

import functools
import io
import logging
from typing import Any

import av
import numpy as np
from av.codec.hwaccel import HWAccel, hwdevices_available

log = logging.getLogger(__name__)

# These are the decoding devices of each family of encoders. `auto` tries them all, in this order.
DEVICES = {
    "nvenc": ("cuda",),
    "videotoolbox": ("videotoolbox",),
    "qsv": ("d3d11va", "vaapi"),
    "amf": ("d3d11va", "vaapi"),
    "mf": ("d3d11va",),
}
MAX_THREADS = 4  # Each takes a surface on the card, and NVDEC has only 32.
MAX_FAILURES = 30  # packets in a row; beyond this, the device has failed rather than the input
TRIAL_SHAPE = (360, 640)  # rows and columns; some decoders refuse small frames


def accelerator(family: str | None) -> HWAccel | None:
    """Return the `hwaccel` with which to open an input, or None to decode in software.

    FFmpeg itself falls back to software for a codec or a profile that the device lacks.
    """
    device = working_device(family) if family else None
    if not device:
        return None
    try:  # The card may have filled up since its trial, and the input would get the blame.
        av.CodecContext.create("h264", "r", HWAccel(device))
    except av.FFmpegError as error:
        log.debug("decoding with %s: %s", device, error)
        return None
    return HWAccel(device)


@functools.cache
def working_device(family: str) -> str | None:
    """Return the first of the family's devices that passes a trial, or None."""
    groups = DEVICES.values() if family == "auto" else [DEVICES.get(family, ())]
    wanted = dict.fromkeys(device for group in groups for device in group)
    return next((each for each in wanted if each in hwdevices_available() and _works(each)), None)


def has_decoded(codec: Any, av_frame: Any) -> bool:
    """Return whether hardware decoded the frame. Its pixel format then changes on download."""
    return bool(codec.is_hwaccel and codec.pix_fmt != av_frame.format.name)


def _works(device: str) -> bool:
    """Return whether the device decodes H.264 exactly as software does, as the standard demands."""
    clip = _trial_clip()
    try:
        decoded = _first_frame(clip, HWAccel(device, allow_software_fallback=False))
    except (av.FFmpegError, RuntimeError, StopIteration) as error:
        log.debug("decoding with %s: %s", device, error)
        return False
    return np.array_equal(decoded, _first_frame(clip, None))


def _trial_clip() -> bytes:
    data = io.BytesIO()
    noise = np.random.default_rng(0).integers(0, 256, TRIAL_SHAPE, np.uint8)
    with av.open(data, "w", "matroska") as output:
        stream: Any = output.add_stream("libx264", 25, {"preset": "ultrafast"})
        stream.height, stream.width = TRIAL_SHAPE
        output.mux(stream.encode(av.VideoFrame.from_ndarray(noise, "gray")))
        output.mux(stream.encode(None))
    return data.getvalue()


def _first_frame(clip: bytes, hwaccel: HWAccel | None) -> Any:
    with av.open(io.BytesIO(clip), "r", hwaccel=hwaccel) as container:
        return next(container.decode(video=0)).to_ndarray(format="yuv420p")
