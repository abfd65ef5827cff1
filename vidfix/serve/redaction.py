"""Keeps passwords out of messages, whoever wrote them."""

import re
from collections.abc import Iterable

from vidfix.media import names

SHORTEST_SECRET = 4  # hiding every "1" or "80" would give more away than it kept
_ADDRESS = re.compile(r"(?i)[a-z][a-z0-9+]+://\S*[^\s:;,]")


def redacted(text: str, secrets: Iterable[str]) -> str:
    text = _ADDRESS.sub(lambda address: names.shown(address[0]), text)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return text
