"""Names a recording's segments by number or by time, so that new ones sort after old ones."""

import glob
import itertools
import re
import time
from collections.abc import Iterator
from pathlib import Path

from vidfix.engine import metrics

_STRFTIME_CODE = re.compile("%.")


class SegmentNames:
    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        # A plain %d is a counter only if it is alone. Beside other strftime codes it is the day.
        counter = r"%0\d{1,2}d|%d" if pattern.count("%") == 1 else r"%0\d{1,2}d"
        self._counter = re.search(counter, pattern)
        self._numbers = itertools.count(self._highest_number() + 1)

    def unused(self, seconds: float) -> Path:
        """Return the next free name for a segment that begins at this Unix time."""
        return next(filter(_is_unused, self._candidates(seconds)))

    def _candidates(self, seconds: float) -> Iterator[Path]:
        if counter := self._counter:
            head, tail = (_strftime(half, seconds) for half in _split_at(counter))
            yield from (Path(head + counter[0] % number + tail) for number in self._numbers)
        path = Path(_strftime(self._pattern, seconds))
        yield path
        yield from (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))

    def _highest_number(self) -> int:
        """Return the highest number of any segment, finished or partial, that earlier runs left."""
        if not self._counter:
            return 0
        head, tail = _split_at(self._counter)
        suffix = Path(self._pattern).suffix
        tail = tail.removesuffix(suffix)
        endings = f"{re.escape(suffix)}|{re.escape(metrics.DEFAULT_SUFFIX)}"
        name = re.compile(
            rf"{_as_regex(head)}([0-9]+){_as_regex(tail)}(\.partial(-\d+)?)?({endings})"
        )
        wildcard = re.sub(r"\*+", "*", "*".join(map(_as_glob, (head, tail, ""))))
        paths = glob.glob(wildcard, include_hidden=True)  # noqa: PTH207 (it may be absolute)
        found = (name.fullmatch(each.replace("\\", "/")) for each in paths)
        return max((int(each[1]) for each in found if each), default=0)


def _split_at(counter: re.Match[str]) -> tuple[str, str]:
    """Return the pattern's text before and after the counter."""
    return counter.string[: counter.start()], counter.string[counter.end() :]


def _strftime(pattern: str, seconds: float) -> str:
    """Expand the codes one at a time, since strftime may refuse a name's other characters."""
    return _STRFTIME_CODE.sub(lambda code: time.strftime(code[0], time.localtime(seconds)), pattern)


def _as_glob(pattern: str) -> str:
    """Return a glob that matches the pattern at any time."""
    return "*".join(map(glob.escape, _STRFTIME_CODE.split(pattern)))


def _as_regex(pattern: str) -> str:
    """Return a regular expression that matches the pattern at any time.

    Numeric codes keep their number of digits, so that a counter next to them can be told apart.
    """

    def expression(piece: str) -> str:
        if not _STRFTIME_CODE.fullmatch(piece):
            return re.escape(piece.replace("\\", "/"))
        example = _strftime(piece, time.time())
        return f"[0-9]{{{len(example)}}}" if example.isdigit() else ".+?"

    return "".join(map(expression, re.split("(%.)", pattern)))


def _is_unused(path: Path) -> bool:
    partials = (path.with_stem(f"{path.stem}.partial"), metrics.default_path(path))
    return not any(each.exists() for each in (path, *partials))
