"""Turns whatever a decoder gives into upright 8-bit frames of one size and colour."""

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
from vidfix.media.planes import DEEP, MATRIX_TAGS, plane_views
from vidfix.media.reading.levels import TEN_BITS, UsedRange
from vidfix.media.source import UNSPECIFIED, VideoInfo
from vidfix.notation import Size

log = logging.getLogger(__name__)

_MATRICES = {1: "bt709", 7: "bt709", 9: "bt2020", 10: "bt2020"} | dict.fromkeys((4, 5, 6), "bt601")
# What a picture may carry that `av` has no way to write.
_SIDE_DATA = {
    "ICC_PROFILE": "the colour profile",
    "DOVI_RPU_BUFFER": "Dolby Vision's data",
    "DYNAMIC_HDR_PLUS": "HDR10+ data",
    "S12M_TIMECODE": "the time code in the pictures",
}
_PLANAR_ALPHA = ("yuva420p", "yuva422p", "yuva444p", "gbrap")
_ENCODER_NOTE = re.compile(rb"x26[45]|Lavc")
# Without these, swscale darkens by 1.5 levels.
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
        self._said: set[str] = set()
        self._model: Frame | None = None
        self._range: UsedRange | None = None
        self._layout: object = None
        self._turn = (False, False, False)
        self.margins = Margins()
        self.trusts_alpha = not still  # whether a format with alpha was chosen on purpose

    def fork(self) -> Self:
        """Return a converter to the same size and colour, whose frames leave this one as it is."""
        fork = copy.copy(self)
        fork._range = copy.copy(self._range)
        return fork

    def convert(self, picture: Any, duration: Fraction) -> Frame:
        self._turn = _turn(picture) or self._turn
        frame, alpha = self._upright(picture, float(duration)), self._alpha(picture)
        if (user_data := _user_data(picture)) or alpha is not None:
            frame = replace(frame, alpha=alpha, user_data=user_data)
        frame = self._cropped(frame)
        if (captions := picture.side_data.get("A53_CC")) is not None:
            frame = replace(frame, captions=bytes(captions))
        self._model = self._model or frame
        layout, before = _layout(frame), self._layout
        self._layout = layout
        if layout != _layout(self._model):
            self.say(
                f"later pictures are fitted to the first, {self._model.width}×{self._model.height}"
            )
            frame = fitted(frame, self._model)
        if self._size:
            frame = frame.resized(self._size.shape_for(frame.y.shape))
        return frame if before in (None, layout) else replace(frame, starts_scene=True)

    def describe(self, picture: Any, info: VideoInfo) -> VideoInfo:
        """`info` with the shape and colour tags of the frames made from such a picture."""
        tags = picture.colorspace, picture.color_primaries, picture.color_trc
        keeps_depth = self._keeps_depth(picture)
        if picture.color_trc in HDR_TRANSFERS and not keeps_depth:
            tags = 1, 1, 1
        elif self._is_rgb(picture) or picture.colorspace == 0:
            tags = MATRIX_TAGS["bt601"], *tags[1:]
        matrix, primaries, transfer = (UNSPECIFIED if tag in (0, 3) else tag for tag in tags)
        return replace(
            info,
            matrix_tag=matrix,
            primaries_tag=primaries,
            transfer_tag=transfer,
            pixel_aspect=1 / info.pixel_aspect if self._turn[0] else info.pixel_aspect,
            shape=self._model.y.shape if self._model else None,
            rgb=self._is_rgb(picture),
            mastering=Mastering.of(picture) if keeps_depth else Mastering(),
            has_captions=picture.side_data.get("A53_CC") is not None,
            has_user_data=bool(_user_data(picture)),
            has_alpha=self._has_alpha(picture),
            is_chroma_top_left=info.is_chroma_top_left and not any(self._turn),
            projection=geometry.projection(picture),
            stereo_mode=info.stereo_mode or geometry.stereo_mode(picture),
            unwritable=(*info.unwritable, *self._unwritable(picture)),
        )

    def _alpha(self, picture: Any) -> Plane | None:
        """Return the upright alpha plane, or None if the frame is opaque."""
        if not (picture.format.has_palette or any(c.is_alpha for c in picture.format.components)):
            return None
        if picture.format.name in _PLANAR_ALPHA:
            alpha = list(plane_views(picture))[3]
        elif picture.format.components[0].bits > 8:  # swscale would dither
            deep = picture.to_ndarray(format="rgba64le")[..., 3]
            alpha = cv2.convertScaleAbs(np.ascontiguousarray(deep), alpha=1 / 257)
        else:
            alpha = picture.to_ndarray(format="bgra")[..., 3]
        return None if alpha.min() == OPAQUE else frozen(self._turned(np.ascontiguousarray(alpha)))

    def _has_alpha(self, picture: Any) -> bool:
        """A video that has room for alpha may use it later, though its first frame is opaque."""
        if self._alpha(picture) is not None:
            return True
        return self.trusts_alpha and any(each.is_alpha for each in picture.format.components)

    def _cropped(self, frame: Frame) -> Frame:
        if not any(self.margins):
            return frame
        top, bottom, left, right = (each & ~1 for each in self.margins)  # whole chroma samples
        transpose, across, down = self._turn
        if transpose:
            top, bottom, left, right = left, right, top, bottom
        if across:
            left, right = right, left
        if down:
            top, bottom = bottom, top
        shape = frame.height - top - bottom, frame.width - left - right
        if min(shape) < 2:
            return frame
        self.say(f"is cropped to {shape[1]}×{shape[0]}, the part that it says to show")
        (rows, columns), shift = chroma_shape(shape, frame.chroma_shift), frame.chroma_shift

        def shown(y: Array, u: Array, v: Array) -> tuple[Array, Array, Array]:
            u, v = (c[top >> shift[0] :, left >> shift[1] :][:rows, :columns] for c in (u, v))
            return y[top:, left:][: shape[0], : shape[1]], u, v

        deep = frame.ten_bit and TenBitPlanes(*shown(*frame.ten_bit[:3]), frame.ten_bit.transfer)
        alpha = None if frame.alpha is None else shown(frame.alpha, frame.u, frame.v)[0]
        return replace(frame.with_planes(*shown(*frame.planes)), ten_bit=deep, alpha=alpha)

    def _unwritable(self, picture: Any) -> list[str]:
        kinds = _SIDE_DATA.keys() - {"ICC_PROFILE"} if self._still else _SIDE_DATA
        names = [
            _SIDE_DATA[kind] for kind in sorted(kinds) if picture.side_data.get(kind) is not None
        ]
        if picture.side_data.get("SPHERICAL") is not None and not geometry.projection(picture):
            names.append("the lens's projection")
        return names

    def _is_rgb(self, picture: Any) -> bool:
        return bool(self._still or picture.format.is_rgb or picture.format.has_palette)

    def _keeps_depth(self, picture: Any) -> bool:
        is_wanted = self._depth == 10 or (
            self._depth is None and picture.color_trc in HDR_TRANSFERS
        )
        return is_wanted and self._could_keep_depth(picture)

    def _could_keep_depth(self, picture: Any) -> bool:
        components, is_hdr = picture.format.components, picture.color_trc in HDR_TRANSFERS
        is_yuv = len(components) >= 3 and not self._is_rgb(picture)
        return is_yuv and (components[0].bits > 8 or is_hdr)

    def _upright(self, picture: Any, seconds: float) -> Frame:
        components, keeps_depth = picture.format.components, self._keeps_depth(picture)
        could_be_kept = self._could_keep_depth(picture) and self._depth is None
        remedy = "; see --depth 10" if could_be_kept and not keeps_depth else ""
        if picture.color_trc in HDR_TRANSFERS and not keeps_depth:
            self.say("HDR is converted to 8-bit SDR")
            rgb = np.ascontiguousarray(self._reformat(picture, "rgb48le").to_ndarray())
            bgr = self._turned(hdr.to_sdr(rgb, picture.color_trc))
            return _blank(bgr.shape, (1, 1), Colour("bt709")).with_bgr(bgr)
        if (grey_levels := self._narrow_grey(picture, seconds)) is not None:
            blank = _blank(grey_levels.shape, (1, 1), Colour(full_range=True))
            return blank.with_planes(grey_levels)
        if components[0].bits > (bits := 10 if keeps_depth else 8):
            self.say(f"{components[0].bits}-bit samples are reduced to {bits} bits{remedy}")
        if self._is_rgb(picture):
            return Frame.from_bgr(self._turned(self._bgr(picture)))
        grey = len(components) < 3
        full = picture.format.name.startswith("yuvj") or picture.color_range == ColorRange.JPEG
        full |= grey and picture.color_range != ColorRange.MPEG
        assumed = assumed_matrix(picture.height, picture.width)
        colour = Colour(_MATRICES.get(picture.colorspace, assumed), full)
        wanted = "gray" if grey else self._planar_format(picture) + DEEP * keeps_depth
        if picture.format.name.replace("yuvj", "yuv") != wanted:
            picture = self._reformat(picture, wanted, ColorRange.JPEG if full else ColorRange.MPEG)
        y, *chroma = (self._turned(plane) for plane in plane_views(picture))
        if grey:
            return _blank(y.shape, (1, 1), colour).with_planes(y)
        if keeps_depth:
            return depth.as_it_looks(
                TenBitPlanes(y, chroma[0], chroma[1], picture.color_trc), colour
            )
        return Frame(y, chroma[0], chroma[1], colour)

    def _narrow_grey(self, picture: Any, seconds: float) -> Plane | None:
        """TenBitPlanes grey that uses a narrow part of its range, scaled by that part."""
        components = picture.format.components
        if len(components) > 2 or (bits := components[0].bits) < TEN_BITS:
            return None
        bits = min(bits, 16)
        counts = np.ascontiguousarray(self._reformat(picture, f"gray{bits}le").to_ndarray())
        if self._range is None:
            self._range = UsedRange(counts, bits)
            if self._range.is_narrow:
                self.say(f"{bits}-bit grey is scaled by the range that it uses, now {self._range}")
        return self._turned(self._range.scaled(counts, seconds)) if self._range.is_narrow else None

    def _planar_format(self, picture: Any) -> str:
        halved_down = picture.format.chroma_height(4) < 4
        halved_across = picture.format.chroma_width(4) < 4
        if halved_down and halved_across:
            return "yuv420p"
        return "yuv422p" if halved_across and not self._turn[0] else "yuv444p"

    def _bgr(self, picture: Any) -> Array:
        if picture.format.components[0].bits > 8:  # swscale would dither
            deep = self._reformat(picture, "rgb48le").to_ndarray()[..., ::-1]
            return cv2.convertScaleAbs(np.ascontiguousarray(deep), alpha=1 / 257)
        return np.asarray(self._reformat(picture, "bgr24").to_ndarray())

    def _reformat(self, picture: Any, pixel_format: str, both_ranges: int | None = None) -> Any:
        return self._scaler.reformat(
            picture,
            format=pixel_format,
            interpolation=_EXACT,
            src_color_range=both_ranges,
            dst_color_range=both_ranges,
        )

    def _turned(self, array: Array) -> Array:
        transpose, across, down = self._turn
        if transpose:
            array = cv2.transpose(array)
        return cv2.flip(array, -1 if across and down else int(across)) if across or down else array

    def say(self, notice: str) -> None:
        if notice not in self._said:
            self._said.add(notice)
            log.info("%s: %s", self._name, notice)


def fitted(frame: Frame, model: Frame) -> Frame:
    """A frame at the size and colour of another, between black bars where its shape differs."""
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


def _user_data(picture: Any) -> tuple[bytes, ...]:
    """Return the SEI messages in which some dashcams keep their position and speed."""
    messages = (
        bytes(each) for each in picture.side_data[:] if each.type.name == "SEI_UNREGISTERED"
    )
    return tuple(each for each in messages if not _ENCODER_NOTE.search(each))


def _layout(frame: Frame) -> object:
    return frame.y.shape, frame.u.shape, frame.colour


def _blank(shape: tuple[int, ...], shift: tuple[int, int], colour: Colour) -> Frame:
    chroma = np.full(chroma_shape(shape, shift), NEUTRAL, np.uint8)
    return Frame(np.empty(shape[:2], np.uint8), chroma, chroma, colour)


def _turn(picture: Any) -> tuple[bool, bool, bool] | None:
    """Whether to transpose, then to mirror across and down. `picture.rotation` loses mirroring."""
    matrix = picture.side_data.get("DISPLAYMATRIX")
    if matrix is None:
        return None
    a, b, _, c, d = np.frombuffer(matrix, np.int32)[:5].tolist()
    return (True, c < 0, b < 0) if abs(b) > abs(a) else (False, a < 0, d < 0)
