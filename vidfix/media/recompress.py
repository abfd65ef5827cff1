"""Sends frames through H.264 and back, to give them the marks of a camera's encoder."""

from fractions import Fraction
from typing import Any

import av
import numpy as np

from vidfix.frame import Frame, chroma_shape, resize
from vidfix.media.planes import plane_views


class Recompressor:
    """For frames of one size, in order."""

    def __init__(self, shape: tuple[int, ...], crf: float, *, reorder: bool = False) -> None:
        """With `reorder` it makes B-frames, as a phone does, and so returns frames late."""
        self._shape = shape[0] + shape[0] % 2, shape[1] + shape[1] % 2
        self._encoder: Any = av.CodecContext.create("libx264", "w")
        self._encoder.height, self._encoder.width = self._shape
        self._encoder.pix_fmt, self._encoder.time_base = "yuv420p", Fraction(1, 25)
        self._encoder.thread_count = 1  # slices would make the result depend on the machine
        self._encoder.options = {
            "crf": str(crf),
            "preset": "veryfast",
            "x264-params": "cpu-independent=1",
            **({} if reorder else {"tune": "zerolatency"}),
        }
        self._decoder: Any = av.CodecContext.create("h264", "r")
        self._decoder.thread_count = 1
        self._waiting: list[Frame] = []
        self._count = 0

    def push(self, frame: Frame) -> list[Frame]:
        picture = av.VideoFrame(*self._shape[::-1], "yuv420p")
        padding = (0, frame.height % 2), (0, frame.width % 2)
        chroma = (resize(plane, chroma_shape(self._shape, (1, 1))) for plane in frame.planes[1:])
        planes = np.pad(frame.y, padding, "edge"), *chroma
        for view, plane in zip(plane_views(picture), planes, strict=True):
            view[:] = plane
        picture.pts, self._count = self._count, self._count + 1
        self._waiting.append(frame)
        return self._decoded(self._encoder.encode(picture))

    def drain(self) -> list[Frame]:
        return self._decoded([*self._encoder.encode(None), None])

    def _decoded(self, packets: list[Any]) -> list[Frame]:
        frames = []
        for packet in packets:
            for picture in self._decoder.decode(packet):
                frame, (y, *chroma) = self._waiting.pop(0), plane_views(picture)
                chroma = [resize(plane.copy(), frame.u.shape) for plane in chroma]
                frames.append(frame.with_planes(y[: frame.height, : frame.width].copy(), *chroma))
        return frames
