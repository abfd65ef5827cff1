"""Compiles a chain's kernels ahead of time: before a live source opens, or during a first run.

numba compiles on one core. So while this process starts from the front of the chain, a helper
starts from its end, and leaves its work in the cache. If it fails or is late, nothing is lost.
"""

import contextlib
import importlib
import os
import subprocess
import sys
from collections.abc import Collection, Iterable, Iterator
from types import ModuleType

from vidfix import cores, kernel
from vidfix.filter import Filter
from vidfix.stage import Stage

Stages = Collection[tuple[str, Stage]]


def precompile(stages: Stages) -> None:
    """Compile the stages' kernels and load their networks, so that no frame waits for either."""
    load_kernels(stages)
    for stage in _filters(stages):
        stage.prepare()


def load_kernels(stages: Stages) -> None:
    """Compile the kernels only. They survive a fork, which an ONNX Runtime session may not."""
    _compile(_kernel_modules(stages))


@contextlib.contextmanager
def helper(stages: Stages, threads: int | None) -> Iterator[None]:
    """Compile in a second process during the block. It starts only if a kernel is not cached."""
    modules = [module.__name__ for module in _kernel_modules(stages)]
    started: list[subprocess.Popen[bytes]] = []

    def start(number: int) -> None:
        if number == 1 and (threads or cores.count()) > 1:
            command = sys.executable, "-P", "-m", __name__, *reversed(dict.fromkeys(modules))
            quiet = subprocess.DEVNULL
            with contextlib.suppress(OSError):
                started.append(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))

    try:
        with kernel.watching(start):
            yield
    finally:
        for process in started:
            process.kill()
            process.wait()


def _filters(stages: Stages) -> list[Filter]:
    return [stage for _, stage in stages if isinstance(stage, Filter)]


def _kernel_modules(stages: Stages) -> list[ModuleType]:
    return [module for stage in _filters(stages) for module in stage.kernel_modules]


def _compile(modules: Iterable[ModuleType]) -> None:
    for module in modules:
        for each in kernel.typed_kernels(module):
            _ = each.compiled


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(10)
    _compile(map(importlib.import_module, sys.argv[1:]))
