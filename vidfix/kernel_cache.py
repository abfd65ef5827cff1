"""Hardens numba's disk cache, so that any fault in it costs only a compilation.

By itself numba raises on a file that is cut short or cannot be written, runs machine code without
checking it, and notices edits only in the kernel's own source file.
"""

import functools
import hashlib
import inspect
import logging
import pickle
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from numba.core import caching, config, serialize
from numba.core.runtime import rtsys

log = logging.getLogger(__name__)

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Keys each cached kernel by its source, its constants and the kernels that it calls."""

    def __init__(
        self, function: Callable[..., Any], options: object, report: Callable[[Exception], None]
    ) -> None:
        """Set up the cache of one kernel. `report` is told of each failure to store it."""
        super().__init__(function)
        self._report = report
        fingerprint = _checksum(
            repr((options, config.BOUNDSCHECK)).encode(), *_ingredients(function)
        )
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, fingerprint)

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load a kernel without importing all of numba's compiler, which takes 0.3 s."""
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception as error:  # unpickling raises many kinds
            log.debug("%s: %r; compiling again", self.cache_path, error)
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except (OSError, AttributeError, TypeError) as error:
            self._report(error)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Stores a checksum and a fingerprint with each entry, since the index may be stale."""

    def save(self, key: Any, data: Any) -> None:
        entry = serialize.dumps((self._source_stamp, key, data))
        super().save(key, _checksum(entry) + entry)

    def load(self, key: Any) -> Any:
        stored = super().load(key) or b""
        checksum, entry = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != _checksum(entry):
            return None
        fingerprint, stored_key, data = pickle.loads(entry)
        return data if (fingerprint, stored_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        try:
            return super()._load_index()
        except Exception:  # The next `save` replaces it.
            return {}


def _ingredients(function: Callable[..., Any]) -> Iterator[bytes]:
    """Yield all that a kernel's machine code depends on: its source, constants and callees."""
    yield _source(function.__code__.co_filename)
    names = sorted(_names(function.__code__))
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if isinstance(value, ModuleType):
                is_ours = value.__name__.split(".")[0] == function.__module__.split(".")[0]
                if is_ours and not any(vars(value) is each for each in scopes):
                    scopes.append(vars(value))
            elif inspect.isfunction(called := getattr(value, "__wrapped__", None)):
                if called is not function:
                    yield from _ingredients(called)
            elif not callable(value):
                yield pickle.dumps(value)


def _names(code: CodeType) -> set[str]:
    """Return the global and attribute names that the code uses, nested functions included."""
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


@functools.cache
def _source(file: str) -> bytes:
    return Path(file).read_bytes()


def _checksum(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()
