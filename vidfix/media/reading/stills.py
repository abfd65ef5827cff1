"""Sources made of still images: a run of them, or one photo in tiles."""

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
        self._box = input_options.size
        self._unreadable: list[Path] = []
        log.info("%s: %d pictures at %.5g fps (see --fps)", name, len(paths), 1 / self._duration)
        self._frames = started(within(span, self._all_frames()), self)
        rate = 1 / self._duration
        hint = frames_hint(len(paths), rate, span)
        self.info = replace(
            self._picture_info, rate=rate, time_base=self._duration, frames_hint=hint, still=False
        )

    def __iter__(self) -> Iterator[Frame]:
        return self._frames

    def damage(self) -> str | None:
        bad = self._unreadable
        return f"{len(bad)} of the pictures are damaged, first {bad[0].name}" if bad else None

    def close(self) -> None:
        """Each picture is closed once it is read."""

    def _all_frames(self) -> Iterator[Frame]:
        converter = Converter(self.name, self._box, still=True)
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
                self._picture_info = decoder.info
                yield replace(frame, time=number * self._duration, duration=self._duration)


class TiledPhoto(Source):
    """HEIC or AVIF. Phones store a grid of tiles, which FFmpeg gives as so many videos."""

    replayable = True

    def __init__(self, path: Path, span: Span, input_options: InputOptions) -> None:
        from PIL import ImageOps

        self.name, self.span, self.files = str(path), span, (path,)
        try:
            with photo.opened(path) as image:
                check_size(image.width, image.height, self.name)
                self._pictures = getattr(image, "n_frames", 1)
                upright = ImageOps.exif_transpose(image)
                frame = Frame.from_bgr(np.asarray(upright.convert("RGB"))[..., ::-1])
                if image.has_transparency_data:
                    frame = replace(
                        frame, alpha=np.asarray(upright.convert("RGBA").getchannel("A"))
                    )
        except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
            raise VidfixError(f"{path}: the picture cannot be decoded: {error}") from error
        self._frame = (
            frame.resized(input_options.size.shape_for(frame.y.shape))
            if input_options.size
            else frame
        )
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
        count = self._pictures
        return f"only the first of its {count} pictures can be read" if count > 1 else None

    def close(self) -> None:
        """It was read in one go."""
