"""Reads sources made of still images: an image sequence, or one photo stored in tiles."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from vidfix.errors import VidfixError
from vidfix.frame import DEFAULT_DURATION, Frame, check_size
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.metadata import photo
from vidfix.media.reading.decoder import Decoder
from vidfix.media.reading.files import frames_hint, open_file, started, within
from vidfix.media.reading.pixels import Converter
from vidfix.media.source import Source, VideoInfo

log = logging.getLogger(__name__)


class ImageSequence(Source):
    replayable = True

    def __init__(
        self, paths: list[Path], name: str, span: Span, input_options: InputOptions
    ) -> None:
        self.name, self.span, self.files = name, span, tuple(paths)
        self._duration = 1 / input_options.fps if input_options.fps else DEFAULT_DURATION
        self._size = input_options.size
        self._unreadable: list[Path] = []
        log.info("%s: %d images at %.5g fps (see --fps)", name, len(paths), 1 / self._duration)
        self._frames = started(within(span, self._all_frames()), self)
        rate = 1 / self._duration
        hint = frames_hint(len(paths), rate, span)
        self.info = replace(
            self._image_info, rate=rate, time_base=self._duration, frames_hint=hint, still=False
        )

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def damage(self) -> str | None:
        bad = self._unreadable
        return f"{len(bad)} of the images are damaged, first {bad[0].name}" if bad else None

    def close(self) -> None:
        """Do nothing, because each image is closed as soon as it is read."""

    def _all_frames(self) -> Iterator[Frame]:
        converter = Converter(self.name, self._size, still=True)
        for number, path in enumerate(self.files):
            try:
                with open_file(path) as container:
                    decoder = Decoder(container, str(path), InputOptions())
                    decoder.converter = converter
                    frame = next(decoder.frames(), None)
            except VidfixError:
                frame = None
            if frame is None or decoder.damage.describe():
                self._unreadable.append(path)
            if frame is not None:
                self._image_info = decoder.info
                yield replace(frame, time=number * self._duration, duration=self._duration)


class TiledPhoto(Source):
    """Reads a HEIC or AVIF photo. Phones store a grid of tiles, which FFmpeg sees as videos."""

    replayable = True

    def __init__(self, path: Path, span: Span, input_options: InputOptions) -> None:
        from PIL import ImageOps

        self.name, self.span, self.files = str(path), span, (path,)
        try:
            with photo.opened(path) as image:
                check_size(image.width, image.height, self.name)
                self._image_count = getattr(image, "n_frames", 1)
                upright = ImageOps.exif_transpose(image)
                frame = Frame.from_bgr(np.asarray(upright.convert("RGB"))[..., ::-1])
                if image.has_transparency_data:
                    alpha = np.asarray(upright.convert("RGBA").getchannel("A"))
                    frame = replace(frame, alpha=alpha)
        except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
            raise VidfixError(f"{path}: the image cannot be decoded: {error}") from error
        size = input_options.size
        self._frame = frame.resized(size.shape_for(frame.y.shape)) if size else frame
        self.info = VideoInfo(
            shape=frame.y.shape,
            frames_hint=1,
            still=True,
            rgb=True,
            has_alpha=frame.alpha is not None,
            photo_tags=photo.PhotoTags.of(path),
            unwritable=tuple(photo.auxiliary_images(path)),
        )

    def __iter__(self) -> Iterator[Frame]:
        yield self._frame

    def damage(self) -> str | None:
        count = self._image_count
        return f"only the first of its {count} images can be read" if count > 1 else None

    def close(self) -> None:
        """Do nothing, because the photo was read in one go."""
