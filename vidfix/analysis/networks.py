"""Loads the trained networks that ship with the package."""

import functools
from pathlib import Path
from typing import Any


@functools.cache
def load(weights: Path) -> Any:
    """Return a session of ONNX Runtime that works in its caller's thread alone."""
    import onnxruntime

    onnxruntime.disable_telemetry_events()  # those that go to the event log of Windows
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return onnxruntime.InferenceSession(weights.read_bytes(), options, ["CPUExecutionProvider"])
