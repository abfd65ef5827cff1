"""Tells which GPU this machine may have, without importing torch, which takes seconds."""

import functools
import importlib.util
import os
import platform
import sys
from pathlib import Path
from typing import Literal

from vidfix.errors import UsageError

Device = Literal["auto", "cpu", "cuda", "mps"]  # `--device` sets a `device` of this type

GPU_EXTRA = "torch", "onnx"
# Linux has one of these if it has a driver for NVIDIA, for ROCm, for WSL or for a Jetson.
_DRIVER_FILES = "/dev/nvidiactl", "/dev/kfd", "/dev/dxg", "/dev/nvmap"
_FIRST_PID = os.getpid()


def possible_gpu(device: str) -> str | None:
    """Return torch's name for the GPU that `device` may lead to here, or None for the CPU."""
    gpu = _platform_gpu()
    return gpu if device in ("auto", gpu) and _has_extra() and not _is_forked_on(gpu) else None


def check(device: str) -> None:
    """Raise an error if `device` names a GPU that certainly cannot be used here."""
    if device not in ("auto", "cpu") and not possible_gpu(device):
        raise UsageError(f"the device {device} is missing: {obstacle(device)}")


def obstacle(device: str) -> str:
    """Return why `possible_gpu` finds none."""
    gpu = _platform_gpu()
    if device in ("auto", gpu) and _is_forked_on(gpu):
        return "Apple's GPU cannot be used by a forked process, such as a served camera's"
    if gpu and device in ("auto", gpu):
        return 'install the gpu extra, with pip install ".[gpu]" in vidfix\'s folder'
    return f"this machine has no driver for {'a' if device == 'auto' else 'such a'} GPU"


def _is_forked_on(gpu: str | None) -> bool:
    """Return whether this is a forked process on a Mac, where opening the GPU may abort it."""
    return gpu == "mps" and os.getpid() != _FIRST_PID


@functools.cache
def _platform_gpu() -> str | None:
    if sys.platform == "darwin":
        return "mps" if platform.machine() == "arm64" else None
    has_driver = sys.platform != "linux" or any(Path(each).exists() for each in _DRIVER_FILES)
    return "cuda" if has_driver else None


@functools.cache
def _has_extra() -> bool:
    return all(map(importlib.util.find_spec, GPU_EXTRA))
