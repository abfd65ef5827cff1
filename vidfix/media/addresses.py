"""Escapes network addresses as people type them, and hides their secrets for display."""

import re
from urllib.parse import quote

HIDDEN = "***"
ESCAPE_HINT = "if the password holds / or ?, write them as %2F and %3F"

_URL = re.compile(r"[a-z][a-z0-9+]+://", re.IGNORECASE)
_MISTYPED = re.compile(r"(?i)(rtsp|rtmp|http)s?(:/|//|:\S*@)")
_LOGIN = re.compile(r"(?s)(\w+://)([^:/?#\[]*):(.*)@([^@]*)")
_PORT_THEN_PATH = re.compile(r"\d{1,5}[/?]")
_AUTHORITY = re.compile(r"(?s)([^/?#]*@)?((?:[\w.-]*|\[[\w:.%]+\])(?::\d{1,5})?)([/?#].*)?")


def is_url(name: str) -> bool:
    return bool(_URL.match(name))


def is_mistyped(name: str) -> bool:
    """Return whether a name is meant as a URL but lacks its colon or a slash."""
    return not is_url(name) and bool(_MISTYPED.match(name))


def shown(url: str) -> str:
    """Return the scheme, host and port of a URL, with everything else masked.

    Cameras also take passwords and keys in the path and the query, under any name or none.
    """
    scheme, _, rest = escaped(url).partition("://")
    found = _AUTHORITY.fullmatch(rest)
    # If the last @ may belong to a query, the text after it may be part of a password.
    if not found or is_ambiguous(url) or re.search(r"(?s)@.*[/?#].*@", url):
        return f"{scheme}://{HIDDEN}"
    login, host, path = found.groups()
    prefix = f"{HIDDEN}@" if login else ""
    suffix = "" if path in (None, "/") else f"/{HIDDEN}"
    return f"{scheme}://{prefix}{host}{suffix}"


def escaped(url: str) -> str:
    """Percent-encode the characters of the password that would otherwise end the host name."""
    found = _LOGIN.fullmatch(url)
    if not found or is_ambiguous(url):
        return url
    scheme, user, password, rest = found.groups()
    password = re.sub("[#/?]", lambda character: quote(character[0], ""), password)
    return f"{scheme}{user}:{password}@{rest}"


def literal(password: str) -> str:
    """Percent-encode a password so that the server receives exactly these characters."""
    return re.sub("[%#/?@]", lambda character: quote(character[0], ""), password)


def is_ambiguous(url: str) -> bool:
    """Return whether the login could also be read as a host, a port and a path containing @."""
    found = _LOGIN.fullmatch(url)
    if not found:
        return False
    password = found[3]
    # After an earlier @, a / or ? may well begin the path.
    return bool(_PORT_THEN_PATH.match(password) or re.search(r"@[^/?]*[.:][^/?]*[/?]", password))
