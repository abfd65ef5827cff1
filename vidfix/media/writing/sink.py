"""Defines the interface of every frame sink, and the Y4M and image sinks, which need no encoder."""

import logging
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vidfix.colour import assumed_matrix
from vidfix.errors import UsageError, VidfixError
from vidfix.frame import BgrImage, Frame, resize
from vidfix.lazy import cv2
from vidfix.media import names
from vidfix.media.source import VideoInfo
from vidfix.media.writing import losses
from vidfix.media.writing.staging import StagedFile, check_free, identity, write_atomically, writing

log = logging.getLogger(__name__)

JPEG_QUALITY = 95
VIEWING_QUALITY = 85  # the JPEG quality of images that are only displayed
MAX_Y4M_DRIFT = 0.5  # seconds
_JPEG_SUFFIXES = (".jpg", ".jpeg")
_Y4M_CHROMA = {(1, 1): "420mpeg2", (0, 1): "422", (0, 0): "444"}


class Sink(ABC):
    file: StagedFile | None = None  # for the caller to publish, keep as partial, or discard
    damaged_packets = 0
    dropped = 0  # frames that a receiver was not there to take
    problem: str | None = None  # why the receiver is unavailable now

    @property
    def shortened(self) -> Fraction:
        """Return the seconds taken out of gaps that the output cannot hold."""
        return Fraction(0)

    @abstractmethod
    def write(self, frame: Frame) -> None: ...

    def write_trailing_audio(self, until: Fraction) -> Fraction | None:
        """Write the audio that continues after the last frame, up to `until` seconds.

        Return the time of the first packet that is left, or None.
        """
        return None

    @abstractmethod
    def close(self, *, whole: bool) -> None:
        """Leave a playable file. If the source was read `whole`, audio may outlast the video."""


class Y4mSink(Sink):
    def __init__(self, file: StagedFile | None, info: VideoInfo) -> None:
        """Write to `file`, or to standard output if it is None."""
        self.file, self._info, self._started = file, info, False
        self._name = file.final if file else "standard output"
        self._due: Fraction | None = None  # the time that the next frame will seem to have
        self._is_even = True
        with writing(self._name):
            self._stream = file.path.open("wb") if file else os.fdopen(os.dup(1), "wb")

    def write(self, frame: Frame) -> None:
        due = frame.time if self._due is None else self._due
        if self._is_even and abs(frame.time - due) > MAX_Y4M_DRIFT:
            log.info(
                "%s: Y4M has no timestamps, so uneven frames and gaps are evened out", self._name
            )
            self._is_even = False
        self._due = due + 1 / self._info.rate
        with writing(self._name):
            header = b"" if self._started else self._header(frame)
            self._stream.write(header + b"FRAME\n")
            self._started = True
            for plane in frame.planes:
                self._stream.write(plane.data)
            self._stream.flush()

    def close(self, *, whole: bool) -> None:
        with writing(self._name):
            self._stream.close()
        if self.file and self._started:
            losses.report_losses(self._name, self._info, None)

    def _header(self, frame: Frame) -> bytes:
        if frame.colour.matrix != assumed_matrix(*frame.y.shape):
            log.info(
                "Y4M has no colour tags: tell whatever reads it that it is %s", frame.colour.matrix
            )
        rate, aspect = self._info.rate, self._info.pixel_aspect
        return (
            f"YUV4MPEG2 W{frame.width} H{frame.height} F{rate.numerator}:{rate.denominator} Ip "
            f"A{aspect.numerator}:{aspect.denominator} C{_Y4M_CHROMA[subsampling(frame)]} "
            f"XCOLORRANGE={'FULL' if frame.colour.full_range else 'LIMITED'}\n"
        ).encode()


class StandardOutput:
    """Lets a muxer write to standard output. Once the reader has gone, only one write fails."""

    def __init__(self) -> None:
        self._stream: BinaryIO | None = os.fdopen(os.dup(1), "wb", buffering=0)

    def write(self, data: bytes) -> None:
        stream, unsent = self._stream, memoryview(data)
        self._stream = None  # it stays None if the write fails
        while stream and unsent:
            unsent = unsent[stream.write(unsent) :]
        self._stream = stream


class ImageSink(Sink):
    file: StagedFile

    def __init__(self, file: StagedFile, info: VideoInfo) -> None:
        self.file, self._info, self._written = file, info, False

    def write(self, frame: Frame) -> None:
        if self._written:
            raise single_image_error(self.file.final)
        name = self.file.final
        image = stored_image(frame, self._info, name.suffix)
        tags = self._info.photo_tags.fitting(name.suffix)
        tagged = tags.encoded_with(image, name.suffix, JPEG_QUALITY)
        self.file.write(tagged or encoded(image, name.suffix))
        losses.report_losses(name, self._info, None, tags if tagged else None, held=_held(name))
        self._written = True

    def close(self, *, whole: bool) -> None:
        """Do nothing, because `write` has already written the whole image."""


class NumberedSink(Sink):
    """Writes one image per frame, numbered from 1. Each gets its name when it is complete."""

    def __init__(
        self, pattern: Path, info: VideoInfo, inputs: Iterable[Path], *, overwrite: bool
    ) -> None:
        self._pattern, self._info, self._overwrite, self._count = pattern, info, overwrite, 0
        self._existing = set(names.image_sequence(pattern))
        identities = {identity(path) for path in inputs} - {None}
        for path in (names.numbered(pattern, 1), *self._existing):
            is_input = identity(path) in identities
            check_free(path, overwrite=overwrite, inputs=[path] if is_input else [])

    def write(self, frame: Frame) -> None:
        self._count += 1
        path = names.numbered(self._pattern, self._count)
        data = encoded(stored_image(frame, self._info, path.suffix), path.suffix)
        write_atomically(path, data, overwrite=self._overwrite)
        self._existing.discard(path)

    def close(self, *, whole: bool) -> None:
        losses.report_losses(self._pattern, self._info, None, held=_held(self._pattern))
        if whole and self._existing:
            log.warning("%s: %d older images are still there", self._pattern, len(self._existing))


def subsampling(frame: Frame) -> tuple[int, int]:
    """Return the chroma shift. A side of one pixel counts as subsampled if the other side is."""
    down, across = frame.chroma_shift
    if down or (frame.height == 1 and (across or frame.width == 1)):
        return 1, 1
    return 0, across


def square_pixels(frame: Frame, info: VideoInfo, longest: int | None = None) -> BgrImage:
    """Return the image at its display aspect ratio, with no side above `longest` pixels."""
    sides = float(frame.height), float(frame.width * info.pixel_aspect)
    scale = min(1, (longest or max(sides)) / max(sides))
    rows, columns = (max(1, round(side * scale)) for side in sides)
    return frame.resized((rows, columns)).bgr


def stored_image(frame: Frame, info: VideoInfo, suffix: str) -> BgrImage:
    """Return BGR, or BGRA if the frame has alpha and this format can hold it."""
    image = square_pixels(frame, info)
    if frame.alpha is None or suffix.lower() in _JPEG_SUFFIXES:
        return image
    return np.dstack([image, resize(frame.alpha, image.shape)])


def _held(path: Path) -> list[str]:
    return [] if path.suffix.lower() in _JPEG_SUFFIXES else [losses.ALPHA]


def jpeg(frame: Frame, info: VideoInfo, longest: int | None = None) -> bytes:
    """Return a JPEG that is good enough for a web page or a viewer, but not for archiving."""
    return encoded(square_pixels(frame, info, longest), ".jpg", VIEWING_QUALITY)


def encoded(image: BgrImage, suffix: str, quality: int = JPEG_QUALITY) -> bytes:
    options = [cv2.IMWRITE_JPEG_QUALITY, quality] if suffix.lower() in _JPEG_SUFFIXES else []
    done, data = cv2.imencode(suffix.lower(), image, options)
    if not done:
        raise VidfixError(f"an image of this size cannot be stored as {suffix}")
    return data.tobytes()


def single_image_error(path: Path) -> UsageError:
    pattern = path.with_stem(f"{path.stem}-%05d")
    return UsageError(
        f"{path.suffix} holds one image; write {pattern.name}, a video, or use --frames 1"
    )
