"""Converts whatever a decoder outputs into upright 8-bit frames of one size and colour format."""

import copy
import logging
import re
from dataclasses import replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from av.video.reformatter import ColorRange, Interpolation, VideoReformatter

from vidfix.colour import NEUTRAL, Colour, assumed_matrix
from vidfix.frame import OPAQUE, Array, Frame, Plane, TenBitPlanes, chroma_shape, frozen, resize
from vidfix.lazy import cv2
from vidfix.media import depth, hdr
from vidfix.media.metadata import geometry
from vidfix.media.metadata.geometry import Margins
from vidfix.media.metadata.mastering import HDR_TRANSFERS, Mastering
from vidfix.media.planes import MATRICES, MATRIX_TAGS, TEN_BIT_SUFFIX, plane_views
from vidfix.media.reading.levels import MIN_SCALED_BITS, UsedRange
from vidfix.media.source import UNSPECIFIED, VideoInfo
from vidfix.notation import Size

log = logging.getLogger(__name__)

# A frame may carry this side data, which `av` has no way to write.
_SIDE_DATA = {
    "ICC_PROFILE": "the colour profile",
    "DOVI_RPU_BUFFER": "Dolby Vision's data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "S12M_TIMECODE": "the time code in the frames",
}
_PLANAR_ALPHA = ("yuva420p", "yuva422p", "yuva444p", "gbrap")
_ENCODER_NOTE = re.compile(rb"x26[45]|Lavc")
# Without these flags, swscale darkens the image by 1.5 levels.
_EXACT = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)


class Converter:
    def __init__(
        self, name: str, size: Size | None = None, *, still: bool = False, depth: int | None = 8
    ) -> None:
        self._name, self._size, self._still, self._depth = name, size, still, depth
        self._scaler = VideoReformatter()
        self._logged: set[str] = set()
        self._first_frame: Frame | None = None
        self._range: UsedRange | None = None
        self._layout: object = None
        self._orientation = (False, False, False)
        self.margins = Margins()
        self.trusts_alpha = not still  # If true, a pixel format with alpha was chosen on purpose.

    def fork(self) -> Self:
        """Return an independent converter to the same size and colour format."""
        fork = copy.copy(self)
        fork._range = copy.copy(self._range)
        return fork

    def convert(self, av_frame: Any, duration: Fraction) -> Frame:
        self._orientation = _orientation(av_frame) or self._orientation
        frame = self._upright(av_frame, float(duration))
        alpha = self._alpha(av_frame)
        if (user_data := _user_data(av_frame)) or alpha is not None:
            frame = replace(frame, alpha=alpha, user_data=user_data)
        frame = self._cropped(frame)
        if (captions := av_frame.side_data.get("A53_CC")) is not None:
            frame = replace(frame, captions=bytes(captions))
        self._first_frame = self._first_frame or frame
        layout, before = _layout(frame), self._layout
        self._layout = layout
        if layout != _layout(self._first_frame):
            size = f"{self._first_frame.width}×{self._first_frame.height}"
            self.log_once(f"later frames are fitted to the first, {size}")
            frame = fitted(frame, self._first_frame)
        if self._size:
            frame = frame.resized(self._size.shape_for(frame.y.shape))
        return frame if before in (None, layout) else replace(frame, starts_scene=True)

    def describe(self, av_frame: Any, info: VideoInfo) -> VideoInfo:
        """Return `info` with the shape and colour tags of the frames converted from `av_frame`."""
        tags = av_frame.colorspace, av_frame.color_primaries, av_frame.color_trc
        keeps_depth = self._keeps_depth(av_frame)
        if av_frame.color_trc in HDR_TRANSFERS and not keeps_depth:
            tags = 1, 1, 1
        elif self._is_rgb(av_frame) or av_frame.colorspace == 0:
            tags = MATRIX_TAGS["bt601"], *tags[1:]
        matrix, primaries, transfer = (UNSPECIFIED if tag in (0, 3) else tag for tag in tags)
        return replace(
            info,
            matrix_tag=matrix,
            primaries_tag=primaries,
            transfer_tag=transfer,
            pixel_aspect=1 / info.pixel_aspect if self._orientation[0] else info.pixel_aspect,
            shape=self._first_frame.y.shape if self._first_frame else None,
            rgb=self._is_rgb(av_frame),
            mastering=Mastering.of(av_frame) if keeps_depth else Mastering(),
            has_captions=av_frame.side_data.get("A53_CC") is not None,
            has_user_data=bool(_user_data(av_frame)),
            has_alpha=self._has_alpha(av_frame),
            is_chroma_top_left=info.is_chroma_top_left and not any(self._orientation),
            projection=geometry.projection(av_frame),
            stereo_mode=info.stereo_mode or geometry.stereo_mode(av_frame),
            unwritable=(*info.unwritable, *self._unwritable(av_frame)),
        )

    def _alpha(self, av_frame: Any) -> Plane | None:
        """Return the upright alpha plane, or None if the frame is opaque."""
        if not (av_frame.format.has_palette or any(c.is_alpha for c in av_frame.format.components)):
            return None
        if av_frame.format.name in _PLANAR_ALPHA:
            alpha = list(plane_views(av_frame))[3]
        elif av_frame.format.components[0].bits > 8:
            # swscale would add dither on the way to 8 bits.
            alpha16 = av_frame.to_ndarray(format="rgba64le")[..., 3]
            alpha = cv2.convertScaleAbs(np.ascontiguousarray(alpha16), alpha=1 / 257)
        else:
            alpha = av_frame.to_ndarray(format="bgra")[..., 3]
        if alpha.min() == OPAQUE:
            return None
        return frozen(self._oriented(np.ascontiguousarray(alpha)))

    def _has_alpha(self, av_frame: Any) -> bool:
        """Return whether the video has alpha, which may first be used after an opaque frame."""
        if self._alpha(av_frame) is not None:
            return True
        return self.trusts_alpha and any(each.is_alpha for each in av_frame.format.components)

    def _cropped(self, frame: Frame) -> Frame:
        if not any(self.margins):
            return frame
        # The margins are rounded down to whole chroma samples.
        top, bottom, left, right = (each & ~1 for each in self.margins)
        transpose, hflip, vflip = self._orientation
        if transpose:
            top, bottom, left, right = left, right, top, bottom
        if hflip:
            left, right = right, left
        if vflip:
            top, bottom = bottom, top
        shape = frame.height - top - bottom, frame.width - left - right
        if min(shape) < 2:
            return frame
        self.log_once(f"is cropped to {shape[1]}×{shape[0]}, the part that it says to show")
        return frame.cropped(top, left, shape)

    def _unwritable(self, av_frame: Any) -> list[str]:
        kinds = _SIDE_DATA.keys() - {"ICC_PROFILE"} if self._still else _SIDE_DATA
        names = [
            _SIDE_DATA[kind] for kind in sorted(kinds) if av_frame.side_data.get(kind) is not None
        ]
        if av_frame.side_data.get("SPHERICAL") is not None and not geometry.projection(av_frame):
            names.append("the lens's projection")
        return names

    def _is_rgb(self, av_frame: Any) -> bool:
        return bool(self._still or av_frame.format.is_rgb or av_frame.format.has_palette)

    def _keeps_depth(self, av_frame: Any) -> bool:
        is_wanted = self._depth == 10 or (
            self._depth is None and av_frame.color_trc in HDR_TRANSFERS
        )
        return is_wanted and self._could_keep_depth(av_frame)

    def _could_keep_depth(self, av_frame: Any) -> bool:
        components, is_hdr = av_frame.format.components, av_frame.color_trc in HDR_TRANSFERS
        is_yuv = len(components) >= 3 and not self._is_rgb(av_frame)
        return is_yuv and (components[0].bits > 8 or is_hdr)

    def _upright(self, av_frame: Any, seconds: float) -> Frame:
        components, keeps_depth = av_frame.format.components, self._keeps_depth(av_frame)
        could_be_kept = self._could_keep_depth(av_frame) and self._depth is None
        remedy = "; see --depth 10" if could_be_kept and not keeps_depth else ""
        if av_frame.color_trc in HDR_TRANSFERS and not keeps_depth:
            self.log_once("HDR is converted to 8-bit SDR")
            rgb = np.ascontiguousarray(self._reformat(av_frame, "rgb48le").to_ndarray())
            bgr = self._oriented(hdr.to_sdr(rgb, av_frame.color_trc))
            return _blank(bgr.shape, (1, 1), Colour("bt709")).with_bgr(bgr)
        if (grey_levels := self._narrow_grey(av_frame, seconds)) is not None:
            blank = _blank(grey_levels.shape, (1, 1), Colour(full_range=True))
            return blank.with_planes(grey_levels)
        bits = 10 if keeps_depth else 8
        if components[0].bits > bits:
            self.log_once(f"{components[0].bits}-bit samples are reduced to {bits} bits{remedy}")
        if self._is_rgb(av_frame):
            return Frame.from_bgr(self._oriented(self._bgr(av_frame)))
        grey = len(components) < 3
        full = av_frame.format.name.startswith("yuvj") or av_frame.color_range == ColorRange.JPEG
        full |= grey and av_frame.color_range != ColorRange.MPEG
        assumed = assumed_matrix(av_frame.height, av_frame.width)
        colour = Colour(MATRICES.get(av_frame.colorspace, assumed), full)
        suffix = TEN_BIT_SUFFIX if keeps_depth else ""
        wanted = "gray" if grey else self._planar_format(av_frame) + suffix
        if av_frame.format.name.replace("yuvj", "yuv") != wanted:
            colour_range = ColorRange.JPEG if full else ColorRange.MPEG
            av_frame = self._reformat(av_frame, wanted, colour_range)
        y, *chroma = (self._oriented(plane) for plane in plane_views(av_frame))
        if grey:
            return _blank(y.shape, (1, 1), colour).with_planes(y)
        if keeps_depth:
            return depth.to_eight_bit(
                TenBitPlanes(y, chroma[0], chroma[1], av_frame.color_trc), colour
            )
        return Frame(y, chroma[0], chroma[1], colour)

    def _narrow_grey(self, av_frame: Any, seconds: float) -> Plane | None:
        """Stretch high-bit-depth grey that uses a narrow range to 8 bits. Otherwise return None."""
        components = av_frame.format.components
        if len(components) > 2 or (bits := components[0].bits) < MIN_SCALED_BITS:
            return None
        bits = min(bits, 16)
        counts = np.ascontiguousarray(self._reformat(av_frame, f"gray{bits}le").to_ndarray())
        if self._range is None:
            self._range = UsedRange(counts, bits)
            if self._range.is_narrow:
                self.log_once(
                    f"{bits}-bit grey is scaled by the range that it uses, now {self._range}"
                )
        if not self._range.is_narrow:
            return None
        return self._oriented(self._range.scaled(counts, seconds))

    def _planar_format(self, av_frame: Any) -> str:
        halved_vertically = av_frame.format.chroma_height(4) < 4
        halved_horizontally = av_frame.format.chroma_width(4) < 4
        if halved_vertically and halved_horizontally:
            return "yuv420p"
        return "yuv422p" if halved_horizontally and not self._orientation[0] else "yuv444p"

    def _bgr(self, av_frame: Any) -> Array:
        if av_frame.format.components[0].bits > 8:  # swscale would add dither on the way to 8 bits.
            bgr16 = self._reformat(av_frame, "rgb48le").to_ndarray()[..., ::-1]
            return cv2.convertScaleAbs(np.ascontiguousarray(bgr16), alpha=1 / 257)
        return np.asarray(self._reformat(av_frame, "bgr24").to_ndarray())

    def _reformat(self, av_frame: Any, pixel_format: str, both_ranges: int | None = None) -> Any:
        return self._scaler.reformat(
            av_frame,
            format=pixel_format,
            interpolation=_EXACT,
            src_color_range=both_ranges,
            dst_color_range=both_ranges,
        )

    def _oriented(self, array: Array) -> Array:
        transpose, hflip, vflip = self._orientation
        if transpose:
            array = cv2.transpose(array)
        if hflip and vflip:
            return cv2.flip(array, -1)
        if hflip or vflip:
            return cv2.flip(array, 1 if hflip else 0)
        return array

    def log_once(self, notice: str) -> None:
        if notice not in self._logged:
            self._logged.add(notice)
            log.info("%s: %s", self._name, notice)


def fitted(frame: Frame, model: Frame) -> Frame:
    """Convert a frame to the size and colour format of `model`, with black bars if needed."""
    scale = min(Fraction(model.height, frame.height), Fraction(model.width, frame.width))
    rows, columns = (max(1, round(side * scale)) for side in frame.y.shape)
    top, left = (model.height - rows) // 2, (model.width - columns) // 2
    canvas = np.zeros((*model.y.shape, 3), np.uint8)
    canvas[top : top + rows, left : left + columns] = resize(frame.bgr, (rows, columns))
    blank = _blank(model.y.shape, model.chroma_shift, model.colour)
    alpha = None
    if frame.alpha is not None:
        alpha = np.zeros_like(model.y)
        alpha[top : top + rows, left : left + columns] = resize(frame.alpha, (rows, columns))
    y, u, v = blank.with_bgr(canvas).planes
    return replace(frame, y=y, u=u, v=v, colour=model.colour, ten_bit=None, alpha=alpha, _origin=())


def _user_data(av_frame: Any) -> tuple[bytes, ...]:
    """Return the SEI messages in which some dashcams keep their position and speed."""
    messages = (
        bytes(each) for each in av_frame.side_data[:] if each.type.name == "SEI_UNREGISTERED"
    )
    return tuple(each for each in messages if not _ENCODER_NOTE.search(each))


def _layout(frame: Frame) -> object:
    return frame.y.shape, frame.u.shape, frame.colour


def _blank(shape: tuple[int, ...], shift: tuple[int, int], colour: Colour) -> Frame:
    chroma = np.full(chroma_shape(shape, shift), NEUTRAL, np.uint8)
    return Frame(np.empty(shape[:2], np.uint8), chroma, chroma, colour)


def _orientation(av_frame: Any) -> tuple[bool, bool, bool] | None:
    """Return whether to transpose, to flip horizontally and to flip vertically, in that order.

    The display matrix is read directly, because `av_frame.rotation` loses mirroring.
    """
    matrix = av_frame.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return None
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
    return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
