"""Imports OpenCV at first use, so that reading a stage's parameters does not load it."""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["cv2"]


class _LazyModule:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # Introspection must not trigger the import.
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


if TYPE_CHECKING:
    import cv2
else:
    cv2 = _LazyModule("cv2")
