"""Names the parts of a recording by number or by the clock, so that new ones sort after old."""

import glob
import itertools
import re
import time
from collections.abc import Iterator
from pathlib import Path

from vidfix.engine import metrics

_CLOCK_CODE = re.compile("%.")


class SegmentNames:
    def __init__(self, pattern: str) -> None:
        self._pattern = pattern
        # Beside the clock's other codes, a plain %d is the day.
        self._counter = re.search(r"%0\d{1,2}d" + "|%d" * (pattern.count("%") == 1), pattern)
        self._numbers = itertools.count(self._highest_number() + 1)

    def unused(self, seconds: float) -> Path:
        """The next name, for a part that begins at this time of the clock."""
        return next(filter(_is_unused, self._candidates(seconds)))

    def _candidates(self, seconds: float) -> Iterator[Path]:
        if counter := self._counter:
            head, tail = (_stamped(half, seconds) for half in _halves(counter))
            yield from (Path(head + counter[0] % number + tail) for number in self._numbers)
        path = Path(_stamped(self._pattern, seconds))
        yield path
        yield from (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))

    def _highest_number(self) -> int:
        """Among the parts that earlier runs left at any time, finished or not."""
        if not self._counter:
            return 0
        head, tail = _halves(self._counter)
        tail, suffix = tail.removesuffix(Path(self._pattern).suffix), Path(self._pattern).suffix
        endings = f"{re.escape(suffix)}|{re.escape(metrics.ENDING)}"
        name = re.compile(
            rf"{_any_time(head)}([0-9]+){_any_time(tail)}(\.partial(-\d+)?)?({endings})"
        )
        wildcard = re.sub(r"\*+", "*", "*".join(map(_any_name, (head, tail, ""))))
        paths = glob.glob(wildcard, include_hidden=True)  # noqa: PTH207 (it may be absolute)
        found = (name.fullmatch(each.replace("\\", "/")) for each in paths)
        return max((int(each[1]) for each in found if each), default=0)


def _halves(counter: re.Match[str]) -> tuple[str, str]:
    return counter.string[: counter.start()], counter.string[counter.end() :]


def _stamped(pattern: str, seconds: float) -> str:
    """Code by code, since strftime may refuse the other characters of a name."""
    return _CLOCK_CODE.sub(lambda code: time.strftime(code[0], time.localtime(seconds)), pattern)


def _any_name(pattern: str) -> str:
    return "*".join(map(glob.escape, _CLOCK_CODE.split(pattern)))


def _any_time(pattern: str) -> str:
    """A regular expression. Digits keep their count, so that a number beside them can be told."""

    def expression(piece: str) -> str:
        if not _CLOCK_CODE.fullmatch(piece):
            return re.escape(piece.replace("\\", "/"))
        example = _stamped(piece, time.time())
        return f"[0-9]{{{len(example)}}}" if example.isdigit() else ".+?"

    return "".join(map(expression, re.split("(%.)", pattern)))


def _is_unused(path: Path) -> bool:
    partials = (path.with_stem(f"{path.stem}.partial"), metrics.default_path(path))
    return not any(each.exists() for each in (path, *partials))
