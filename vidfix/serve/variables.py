"""Expands ${NAME} in the service file to the value of an environment variable.

Each is expanded after the YAML has been parsed, so that no password can be read as YAML. Until then
it is marked with private-use characters, since its braces would end a `{key: value}` around it.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import replace

from vidfix.config.document import Node
from vidfix.media import addresses

# Shorter values are not redacted: hiding every "1" or "80" would reveal more than it hid.
MIN_SECRET_LENGTH = 4  # characters
_ADDRESS = re.compile(r"(?i)[a-z][a-z0-9+]+://\S*[^\s:;,]")
_WRITTEN = re.compile(r"(\$?)\$\{([^{}\s]*)\}")
_MARKED = re.compile("(\\$?)\ue000([^\ue001]*)\ue001")
_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def marked(text: str) -> str:
    """Return the text with the braces of each ${NAME} replaced by private-use characters."""
    return _WRITTEN.sub("\\1\ue000\\2\ue001", text)


def as_written(text: str) -> str:
    """Return marked text with its ${NAME} restored."""
    return _MARKED.sub(r"\1${\2}", text)


def expanded(node: Node) -> Node:
    """Return the node with every variable in its values expanded. `$${NAME}` gives `${NAME}`."""
    if isinstance(node.value, dict):
        return replace(node, value={key: expanded(each) for key, each in node.value.items()})
    if isinstance(node.value, list):
        return replace(node, value=list(map(expanded, node.value)))
    if node.value is None:
        return node
    return replace(node, value=_MARKED.sub(lambda found: _inserted(found, node), node.value))


def values_in(node: Node) -> set[str]:
    """Return the values that a scalar node takes from the environment."""
    text = node.value if isinstance(node.value, str) else ""
    return {_value(found, node) for found in _MARKED.finditer(text) if not found[1]}


def redacted(text: str, secrets: Iterable[str]) -> str:
    """Return a message from any source without these secrets or the passwords in addresses."""
    text = _ADDRESS.sub(lambda address: addresses.shown(address[0]), text)
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= MIN_SECRET_LENGTH:
            text = text.replace(secret, addresses.HIDDEN)
    return text


def _inserted(found: re.Match[str], node: Node) -> str:
    """Return a variable's value. In a URL's login it is the literal password, so it is escaped."""
    before, after = found.string[: found.start()], found.string[found.end() :]
    is_login = re.fullmatch(r"\w+://[^/?]*", before) and re.match(r"[^/?]*@", after)
    return addresses.literal(_value(found, node)) if is_login else _value(found, node)


def _value(found: re.Match[str], node: Node) -> str:
    is_escaped, name = found.groups()
    if is_escaped:
        return f"${{{name}}}"
    if not _NAME.fullmatch(name):
        raise node.error("a variable is written ${NAME}, with letters, digits and _ only")
    if not os.environ.get(name):
        raise node.error(f"the variable {name} is {'empty' if name in os.environ else 'not set'}")
    return os.environ[name]
