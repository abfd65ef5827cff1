"""What reading and publishing over a network share: addresses and certificates."""

import functools
import logging
import re
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from vidfix.errors import UsageError
from vidfix.media import names

log = logging.getLogger(__name__)

BACK_OFF_SECONDS = (0.25, 8.0)  # the first wait before connecting again, and the longest
ENCRYPTED = ("https://", "rtsps://", "rtmps://", "tls://")
ESCAPE_HINT = "if the password holds / or ?, write them as %2F and %3F"

_LOGIN = re.compile(r"(?s)(\w+://)([^:/?#]*):(.*)@([^@]*)")
_PORT_THEN_PATH = re.compile(r"\d{1,5}[/?]")


class BackOff:
    """The waits between tries, each twice as long as the last."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._wait = BACK_OFF_SECONDS[0]

    def next_wait(self) -> float:
        wait, self._wait = self._wait, min(2 * self._wait, BACK_OFF_SECONDS[1])
        return wait


@dataclass(frozen=True)
class Tls:
    """Most cameras sign their own certificates, so by default none is checked."""

    verify: bool = False
    ca_file: Path | None = None  # implies `verify`

    def options(self, url: str) -> dict[str, str]:
        """FFmpeg's options for an address. Warns if a password is at risk."""
        if not (self.verify or self.ca_file):
            if url.lower().startswith(ENCRYPTED) and names.shown(url) != url:
                _warn_unchecked(names.shown(url))
            return {"tls_verify": "0"}
        if self.ca_file and not self.ca_file.is_file():
            raise UsageError(f"{self.ca_file}: no such file of certificates")
        if self.ca_file and sys.platform == "win32":  # FFmpeg's schannel would pass it over
            raise UsageError(
                "--ca-file has no effect on Windows; "
                "add the certificate to its trusted roots, and use --verify-tls"
            )
        # The wheel's own library looks where the machine that built it kept them.
        trusted = self.ca_file or ssl.get_default_verify_paths().cafile
        return {"tls_verify": "1"} | ({"ca_file": str(trusted)} if trusted else {})


@functools.cache  # once, however often the address is tried
def _warn_unchecked(shown: str) -> None:
    log.warning(
        "%s: the password goes to a server whose certificate is not checked; "
        "see --verify-tls and --ca-file",
        shown,
    )


def escaped(url: str) -> str:
    """The address with the signs in its password that would end the host's name escaped."""
    found = _LOGIN.fullmatch(url)
    if not found or is_ambiguous(url):
        return url
    scheme, user, password, rest = found.groups()
    return f"{scheme}{user}:{re.sub('[#/?]', lambda sign: quote(sign[0], ''), password)}@{rest}"


def is_ambiguous(url: str) -> bool:
    """Whether what may be a login also reads as a host, a port and a path that holds an @."""
    found = _LOGIN.fullmatch(url)
    if not found:
        return False
    # After a first @, a / or ? may well begin the path.
    return bool(_PORT_THEN_PATH.match(found[3]) or re.search(r"@[^/?]*[.:][^/?]*[/?]", found[3]))
