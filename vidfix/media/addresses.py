"""Network addresses as people type them: how to send one, and how to show one safely."""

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
    """Return whether a name is meant as an address, but lacks its colon or a slash."""
    return not is_url(name) and bool(_MISTYPED.match(name))


def shown(url: str) -> str:
    """Return the scheme, the host and the port alone.

    Cameras take passwords and keys in the path and the query too, under any name or none.
    """
    scheme, _, rest = escaped(url).partition("://")
    found = _AUTHORITY.fullmatch(rest)
    # Where the last @ may belong to a query, what follows it may be part of a password.
    if not found or is_ambiguous(url) or re.search(r"(?s)@.*[/?#].*@", url):
        return f"{scheme}://{HIDDEN}"
    login, host, path = found.groups()
    prefix = f"{HIDDEN}@" if login else ""
    suffix = "" if path in (None, "/") else f"/{HIDDEN}"
    return f"{scheme}://{prefix}{host}{suffix}"


def escaped(url: str) -> str:
    """Escape those characters of the password that would otherwise end the host's name."""
    found = _LOGIN.fullmatch(url)
    if not found or is_ambiguous(url):
        return url
    scheme, user, password, rest = found.groups()
    return f"{scheme}{user}:{re.sub('[#/?]', lambda sign: quote(sign[0], ''), password)}@{rest}"


def literal(password: str) -> str:
    """Return a password as an address must hold it for the server to get just these characters."""
    return re.sub("[%#/?@]", lambda sign: quote(sign[0], ""), password)


def is_ambiguous(url: str) -> bool:
    """Return whether what may be a login also reads as a host, a port and a path with an @."""
    found = _LOGIN.fullmatch(url)
    if not found:
        return False
    # After a first @, a / or ? may well begin the path.
    return bool(_PORT_THEN_PATH.match(found[3]) or re.search(r"@[^/?]*[.:][^/?]*[/?]", found[3]))
