"""Configures the whole process: other libraries' threads, and the memory allocator."""

import atexit
import ctypes
import functools
import gc
import os
import signal
import sys

STOP_SIGNALS = [
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    if hasattr(signal, name)
]
_M_TRIM_THRESHOLD = -1  # from malloc.h
_M_MMAP_THRESHOLD = -3  # from malloc.h
_M_ARENA_MAX = -8  # from malloc.h


@functools.cache
def configure_process() -> None:
    """Configure a process that runs only vidfix. As a library, it leaves this to its host."""
    atexit.register(gc.freeze)  # Otherwise, exiting would search all of numba for cycles.
    # The workers already use every core, and idle threads of other pools spin.
    os.environ.setdefault("OPENCV_FOR_THREADS_NUM", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # glibc hands each freed plane back to the system, and the next one pays in page faults.
        libc.mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        libc.mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        # With an arena for each thread, a plane that one has freed is of no use to the others.
        libc.mallopt(_M_ARENA_MAX, 1)


def release_memory(*, cycles: bool = True) -> None:
    """Return freed pages to the system, or fragmentation adds up. Collecting `cycles` is slow."""
    if cycles:
        gc.collect()
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)
