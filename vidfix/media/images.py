"""Checks the arrays that a program passes as images, and says what is wrong with them."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from vidfix.errors import UsageError
from vidfix.frame import BgrImage, Plane, check_size

MAX_CHANNELS = 4


def sequence(images: Any) -> Iterable[BgrImage]:
    """Return an iterable of images. A single image counts as a list of one."""
    if isinstance(images, str | bytes | PathLike):
        raise UsageError("Pipeline takes arrays; for a file or an address, use vidfix.run")
    if isinstance(images, np.ndarray) and (
        images.ndim <= 2 or (images.ndim == 3 and images.shape[2] <= MAX_CHANNELS)
    ):
        return [images]
    if not isinstance(images, Iterable) or isinstance(images, Mapping):
        raise UsageError(
            f"process takes arrays in a list or a generator, not {type(images).__name__}"
        )
    return images


def split(image: object) -> tuple[BgrImage, Plane | None]:
    """Return the BGR channels of a grey, BGR or BGRA array, and a copy of any alpha channel."""
    if image is None:
        raise UsageError("an image is None, which OpenCV gives for one that it could not read")
    if not isinstance(image, np.ndarray):
        raise UsageError(f"an image must be a numpy array in BGR order, not {type(image).__name__}")
    if image.dtype != np.uint8:
        raise UsageError(
            f"an image must be uint8, not {image.dtype}; scale it to 0–255 and convert it"
        )
    if not image.size or image.ndim < 2 or image.shape[2:] not in ((), (1,), (3,), (4,)):
        is_planar = image.ndim == 3 and image.shape[0] in (1, 3, 4)
        hint = "; put the channels last, with transpose(1, 2, 0)" if is_planar else ""
        raise UsageError(f"an image must be rows × columns × BGR, not {image.shape}{hint}")
    check_size(image.shape[1], image.shape[0], "the image")
    channels = np.atleast_3d(np.asarray(image))
    if channels.shape[2] == 1:
        return channels.repeat(3, 2), None
    alpha = channels[..., 3].copy() if channels.shape[2] == MAX_CHANNELS else None
    return np.ascontiguousarray(channels[..., :3]), alpha
