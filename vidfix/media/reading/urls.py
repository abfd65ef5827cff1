"""Opens network addresses, and tells a stream from a file on a server."""

from typing import Any

import av

from vidfix.errors import VidfixError
from vidfix.media import names, network
from vidfix.media.reading.decoder import SEGMENTED, STALL_SECONDS, patience
from vidfix.media.reading.opening import open_input

_OPTIONS = {
    "protocol_whitelist": "http,https,tcp,tls,udp,rtp,srtp,rtmp,rtmps,crypto,httpproxy",
    "rtsp_flags": "prefer_tcp",  # over UDP, lost packets smear the picture
    "overrun_nonfatal": "1",
    "analyzeduration": "1000000",
}


def open_url(url: str, tls: dict[str, str]) -> Any:
    container = _open(url, tls, patience("hls" if ".m3u8" in url.lower() else ""))
    if container.read_timeout < (needed := patience(container.format.name)):
        container.close()
        return _open(url, tls, needed)
    return container


def has_an_end(container: Any) -> bool:
    """A live playlist has a size, but it is only the list's."""
    sized = container.format.name not in SEGMENTED and (container.size or 0) > 0
    return bool(container.duration or sized)


def _open(url: str, tls: dict[str, str], read_seconds: float) -> Any:
    try:
        timeout = 2 * STALL_SECONDS, read_seconds
        return open_input(network.escaped(url), _OPTIONS | tls, timeout=timeout)
    except av.FFmpegError as error:
        cause = "no answer" if isinstance(error, av.error.ExitError) else str(error.strerror)
    if network.is_ambiguous(url):
        cause += f"; {network.ESCAPE_HINT}"
    elif tls.get("tls_verify") == "1" and url.lower().startswith(network.ENCRYPTED):
        cause += "; its certificate may not be trusted, see --ca-file"
    # Raised out here: FFmpeg's own error quotes the URL, password and all.
    raise VidfixError(f"{names.shown(url)}: cannot be opened: {cause}")
