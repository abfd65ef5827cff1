"""Provides certificate checks and retry delays for network reading and publishing."""

import contextlib
import socket
import ssl
import sys
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from vidfix.errors import UsageError
from vidfix.media import addresses
from vidfix.vocabulary import spelled

FIRST_WAIT = 0.25  # seconds before connecting again
MAX_WAIT = 8.0  # seconds
HANDSHAKE_TIMEOUT = 5.0  # seconds
TLS_PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "tls": 443}


class BackOff:
    """Gives the delay in seconds before each retry, doubling it every time."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._wait = FIRST_WAIT

    def next_wait(self) -> float:
        wait, self._wait = self._wait, min(2 * self._wait, MAX_WAIT)
        return wait


@dataclass(frozen=True)
class Tls:
    """Says how a server's certificate is checked."""

    verify: bool = True
    ca_file: Path | None = None  # These certificate authorities replace the system's.

    @property
    def authorities(self) -> str:
        """Return the path of the trusted certificates, or of Mozilla's if the system has none."""
        import certifi

        if self.ca_file and not self.ca_file.is_file():
            raise UsageError(f"{self.ca_file}: no such file of certificates")
        return str(self.ca_file or ssl.get_default_verify_paths().cafile or certifi.where())

    def options(self, url: str) -> dict[str, str]:
        """Return FFmpeg's options for an address."""
        if not self.verify:
            return {"tls_verify": "0"}
        if self.ca_file and sys.platform == "win32" and _is_encrypted(url):
            raise UsageError(  # FFmpeg's schannel backend would ignore the file.
                "--ca-file has no effect on Windows; add the certificate to its trusted roots"
            )
        return {"tls_verify": "1", "ca_file": self.authorities}

    def refusal(self, url: str) -> str | None:
        """Return why the server's certificate is rejected, or None if it is not.

        FFmpeg reports a bad certificate as a generic I/O error, so this repeats the TLS handshake.
        """
        if not (self.verify and _is_encrypted(url)):
            return None
        with contextlib.suppress(OSError, ValueError):
            parts = urlsplit(addresses.escaped(url))
            endpoint = parts.hostname, parts.port or TLS_PORTS[parts.scheme]
            context = ssl.create_default_context(cafile=self.authorities)
            try:
                with socket.create_connection(endpoint, HANDSHAKE_TIMEOUT) as plain:
                    context.wrap_socket(plain, server_hostname=parts.hostname).close()
            except ssl.SSLCertVerificationError as error:
                return certificate_refusal(error)
        return None


def certificate_refusal(error: ssl.SSLCertVerificationError) -> str:
    return (
        f"its certificate is not trusted ({error.verify_message.rstrip('.')}); "
        f"give it with {spelled('ca_file')}, or skip the check with {spelled('no_verify_tls')}"
    )


def _is_encrypted(url: str) -> bool:
    return url.partition(":")[0].lower() in TLS_PORTS
