"""Holds an HDR video's mastering display metadata and content light levels."""

import struct
from typing import Any, NamedTuple, Self

# These are FFmpeg's tags for the HDR transfer functions.
PQ = 16
HLG = 18
HDR_TRANSFERS = PQ, HLG
REFERENCE_WHITE = 203  # nits, by ITU-R BT.2408; anything brighter is a highlight

_CHROMATICITY_STEPS = 50_000  # bitstream steps per unit of x or y
_LUMINANCE_STEPS = 10_000  # bitstream steps per nit
# FFmpeg's side data holds ten fractions, then flags for whether primaries and luminance are set.
_DISPLAY = struct.Struct("20i2i")
_LIGHT = struct.Struct("2I")


class Mastering(NamedTuple):
    # This holds x and y of red, green, blue and white, then the minimum and maximum nits.
    display: tuple[float, ...] = ()
    light: tuple[int, ...] = ()  # MaxCLL and MaxFALL: nits of the brightest pixel and frame

    @classmethod
    def of(cls, av_frame: Any) -> Self:
        display = av_frame.side_data.get("MASTERING_DISPLAY_METADATA")
        light = av_frame.side_data.get("CONTENT_LIGHT_LEVEL")
        return cls(
            () if display is None else _display(bytes(display)),
            () if light is None else _LIGHT.unpack_from(bytes(light)),
        )

    @property
    def ceiling(self) -> int:
        """Return the highest luminance, in nits, to which a stage may lift a pixel."""
        return min(filter(None, (REFERENCE_WHITE, *self.light[:1])))

    def treated(self) -> Self:
        """Return this with a MaxFALL that still bounds a frame whose shadows have been lifted."""
        if not (self.light and self.light[1]):
            return self
        return self._replace(light=(self.light[0], max(self.light[1], self.ceiling)))

    def parameters(self, codec: str) -> list[str]:
        """Return this as encoder parameters, or none if the codec has no place for it."""
        names = {
            "h264": ("mastering-display", "cll"),
            "hevc": ("master-display", "max-cll"),
            "av1": ("mastering-display", "content-light"),
        }
        values = self._display_text(as_integers=codec != "av1"), ",".join(map(str, self.light))
        pairs = zip(names.get(codec, ()), values, strict=False)
        return [f"{name}={value}" for name, value in pairs if value]

    def _display_text(self, *, as_integers: bool) -> str:
        if not self.display:
            return ""
        numbers = self.display
        if as_integers:
            steps = [_CHROMATICITY_STEPS] * 8 + [_LUMINANCE_STEPS] * 2
            numbers = tuple(round(n * step) for n, step in zip(numbers, steps, strict=True))
        return "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*numbers)


def _display(data: bytes) -> tuple[float, ...]:
    *numbers, has_primaries, has_luminance = _DISPLAY.unpack_from(data)
    if not (has_primaries and has_luminance and all(numbers[1::2])):
        return ()
    return tuple(
        numerator / denominator
        for numerator, denominator in zip(numbers[::2], numbers[1::2], strict=True)
    )
