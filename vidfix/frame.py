"""Defines the frame that travels from the reader, through the stages, to the writer."""

import operator
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from vidfix.colour import JPEG_COLOUR, Colour
from vidfix.errors import VidfixError
from vidfix.lazy import cv2

# OpenCV's stubs do not track element types, so these aliases are only documentation.
Array: TypeAlias = NDArray[Any]
Plane: TypeAlias = NDArray[Any]  # rows × columns of uint8
BgrImage: TypeAlias = NDArray[Any]  # rows × columns × BGR of uint8

MAX_PIXELS = 120_000_000
OPAQUE = 255  # alpha
DEFAULT_DURATION = Fraction(1, 25)  # seconds


class TenBitPlanes(NamedTuple):
    """Holds a frame's 10-bit planes, with the same layout as its 8-bit ones."""

    y: Array
    u: Array
    v: Array
    transfer: int  # FFmpeg's code for the transfer characteristic


@dataclass(frozen=True, eq=False)
class Frame:
    """Holds an upright image in planar 8-bit YUV, with its timestamp and its measurements.

    Planes are contiguous and read-only, since the decoder and other stages still hold them.
    `u` and `v` have the size of `y`, or half of it (rounded up) in width or in both dimensions.
    """

    y: Plane
    u: Plane
    v: Plane
    colour: Colour = field(default_factory=Colour)
    time: Fraction = Fraction(0)  # seconds
    duration: Fraction = DEFAULT_DURATION
    index: int = 0
    starts_scene: bool = False
    measurements: Mapping[str, float] = field(default_factory=dict)
    # This holds the BGR image that the frame was made from, and then its Y, U and V planes.
    _origin: tuple[Array, ...] = field(default=(), repr=False)
    shadow_gain: float = 1.0  # by which earlier stages have lifted the shadows, and their noise
    # This caches results computed from the pixels, while they stay valid; see `analysis.cache`.
    analysis: dict[Any, Any] = field(default_factory=dict, repr=False)
    strengths: tuple[float, ...] = ()  # with which each stage so far has acted on it, from 0 to 1
    weather_mask: Plane | None = field(default=None, repr=False)  # 255 where weather was removed
    # These fields bypass the stages, and go from the source's frame to the encoder.
    ten_bit: TenBitPlanes | None = field(default=None, repr=False)
    captions: bytes = field(default=b"", repr=False)  # closed captions, as CEA-708 triplets
    user_data: tuple[bytes, ...] = field(default=(), repr=False)  # a camera's own SEI messages
    alpha: Plane | None = field(default=None, repr=False)  # None means opaque.

    def __post_init__(self) -> None:
        for name in "yuv":
            plane = getattr(self, name)
            if plane.dtype != np.uint8 or plane.ndim != 2:
                raise VidfixError(f"plane {name} must be a two-dimensional uint8 array")
            object.__setattr__(self, name, frozen(plane))

    @classmethod
    def from_bgr(cls, picture: BgrImage) -> Self:
        """Return a 4:4:4 frame. Pixels that no stage changes come back from `bgr` bit-exact."""
        y, u, v = map(frozen, _to_yuv(picture, JPEG_COLOUR))
        return cls(y, u, v, JPEG_COLOUR, _origin=(frozen(picture.copy()), y, u, v))

    @property
    def planes(self) -> tuple[Plane, Plane, Plane]:
        return self.y, self.u, self.v

    @property
    def height(self) -> int:
        return int(self.y.shape[0])

    @property
    def width(self) -> int:
        return int(self.y.shape[1])

    @property
    def chroma_shift(self) -> tuple[int, int]:
        """Return the right shifts that turn a luma (row, column) into its chroma position."""
        return int(self.u.shape[0] < self.height), int(self.u.shape[1] < self.width)

    @property
    def bgr(self) -> BgrImage:
        """Return the frame as a read-only BGR image, which is converted once, on demand."""
        # Before Python 3.12, a `cached_property` would make all frames' conversions take turns.
        if "_bgr" not in vars(self):
            vars(self)["_bgr"] = self._to_bgr()
        image: BgrImage = vars(self)["_bgr"]
        return image

    def _to_bgr(self) -> BgrImage:
        if self._origin and all(map(operator.is_, self.planes, self._origin[1:])):
            return self._origin[0]
        planes = [resize(plane, self.y.shape) for plane in self.planes]
        image: BgrImage = cv2.transform(cv2.merge(planes), self.colour.yuv_to_bgr)
        if self._origin and self._origin[1].shape == self.y.shape:
            source, y, u, v = self._origin
            untouched = (planes[0] == y) & (planes[1] == u) & (planes[2] == v)
            cv2.copyTo(source, untouched.view(np.uint8), image)
        return frozen(image)

    def with_planes(self, y: Plane, u: Plane | None = None, v: Plane | None = None) -> Self:
        """Return a copy with these planes. A chroma plane that is not given is kept."""
        return replace(self, y=y, u=self.u if u is None else u, v=self.v if v is None else v)

    def with_bgr(self, picture: BgrImage) -> Self:
        """Return a copy with the pixels of a BGR image of the same size."""
        y, u, v = _to_yuv(picture, self.colour)
        return self.with_planes(y, resize(u, self.u.shape), resize(v, self.v.shape))

    def resized(self, shape: tuple[int, int]) -> Self:
        """Return the frame scaled to (rows, columns), with the same chroma subsampling."""
        if shape == self.y.shape:
            return self
        chroma = chroma_shape(shape, self.chroma_shift)
        shapes = shape, chroma, chroma
        ten_bit = self.ten_bit
        if ten_bit:
            y, u, v = map(scaled, ten_bit[:3], shapes)
            ten_bit = TenBitPlanes(y, u, v, ten_bit.transfer)
        alpha = None if self.alpha is None else scaled(self.alpha, shape)
        return replace(
            self.with_planes(*map(scaled, self.planes, shapes)), ten_bit=ten_bit, alpha=alpha
        )

    def cropped(self, top: int, left: int, shape: tuple[int, int]) -> Self:
        """Return a copy of (rows, columns) of the frame. `top` and `left` must be even."""
        shift, chroma = self.chroma_shift, chroma_shape(shape, self.chroma_shift)

        def crop(plane: Array) -> Array:
            if plane.shape == self.y.shape:
                return plane[top:, left:][: shape[0], : shape[1]].copy()
            return plane[top >> shift[0] :, left >> shift[1] :][: chroma[0], : chroma[1]].copy()

        ten_bit = self.ten_bit
        if ten_bit:
            ten_bit = ten_bit._replace(y=crop(ten_bit.y), u=crop(ten_bit.u), v=crop(ten_bit.v))
        alpha = None if self.alpha is None else crop(self.alpha)
        y, u, v = map(crop, self.planes)
        return replace(self, y=y, u=u, v=v, ten_bit=ten_bit, alpha=alpha, _origin=())


def opacity(frame: Frame) -> Plane:
    """Return the frame's alpha plane, or a fully opaque one if it has none."""
    return np.full_like(frame.y, OPAQUE) if frame.alpha is None else frame.alpha


def chroma_shape(shape: tuple[int, ...], shift: tuple[int, int]) -> tuple[int, int]:
    """Return the chroma (rows, columns) for a luma shape. A halved side rounds up."""
    return -(-shape[0] >> shift[0]), -(-shape[1] >> shift[1])


def check_size(width: int, height: int, name: str) -> None:
    if width * height > MAX_PIXELS:
        limit = MAX_PIXELS // 1_000_000
        raise VidfixError(f"{name}: {width}×{height} is over the limit of {limit} megapixels")


def resize(plane: Array, shape: tuple[int, ...]) -> Array:
    """Resize an array to (rows, columns), by averaging if it shrinks and bilinearly if it grows."""
    rows, columns = shape[:2]
    if plane.shape[:2] == (rows, columns):
        return plane
    method = (
        cv2.INTER_AREA if rows * columns < plane.shape[0] * plane.shape[1] else cv2.INTER_LINEAR
    )
    return cv2.resize(plane, (columns, rows), interpolation=method)


def scaled(plane: Plane, shape: tuple[int, int]) -> Plane:
    """Resize more coarsely than `resize`: averaging by a fractional ratio is ten times slower."""
    while plane.shape[0] >= 2 * shape[0] and plane.shape[1] >= 2 * shape[1]:
        plane = cv2.resize(plane, (plane.shape[1] // 2, plane.shape[0] // 2))
    return cv2.resize(plane, shape[::-1])


def _to_yuv(image: BgrImage, colour: Colour) -> tuple[Plane, ...]:
    return tuple(cv2.split(cv2.transform(image, colour.bgr_to_yuv)))


def frozen(array: Array) -> Array:
    """Return a contiguous, read-only view of an array."""
    if array.flags.c_contiguous and not array.flags.writeable:
        return array
    view = np.ascontiguousarray(array).view()
    view.flags.writeable = False
    return view
