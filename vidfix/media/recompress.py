"""Encodes frames as H.264 and decodes them again, to add a camera's compression artefacts."""

from fractions import Fraction
from typing import Any

import av
import numpy as np

from vidfix.frame import Frame, chroma_shape, resize
from vidfix.media.planes import plane_views


class Recompressor:
    """Recompresses a sequence of frames, which must have one size and come in order."""

    def __init__(self, shape: tuple[int, ...], crf: float, *, reorder: bool = False) -> None:
        """Set up the codecs. `reorder` adds B-frames, as a phone does, which delays the output."""
        self._shape = shape[0] + shape[0] % 2, shape[1] + shape[1] % 2
        self._encoder: Any = av.CodecContext.create("libx264", "w")
        self._encoder.height, self._encoder.width = self._shape
        self._encoder.pix_fmt, self._encoder.time_base = "yuv420p", Fraction(1, 25)
        self._encoder.thread_count = 1  # Slices would make the result depend on the machine.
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
        av_frame = av.VideoFrame(*self._shape[::-1], "yuv420p")
        padding = (0, frame.height % 2), (0, frame.width % 2)
        chroma = (resize(plane, chroma_shape(self._shape, (1, 1))) for plane in frame.planes[1:])
        planes = np.pad(frame.y, padding, "edge"), *chroma
        for view, plane in zip(plane_views(av_frame), planes, strict=True):
            view[:] = plane
        av_frame.pts = self._count
        self._count += 1
        self._waiting.append(frame)
        return self._decode(self._encoder.encode(av_frame))

    def drain(self) -> list[Frame]:
        return self._decode([*self._encoder.encode(None), None])

    def _decode(self, packets: list[Any]) -> list[Frame]:
        frames = []
        for packet in packets:
            for av_frame in self._decoder.decode(packet):
                frame = self._waiting.pop(0)
                y, *chroma = plane_views(av_frame)
                chroma = [resize(plane.copy(), frame.u.shape) for plane in chroma]
                frames.append(frame.with_planes(y[: frame.height, : frame.width].copy(), *chroma))
        return frames
