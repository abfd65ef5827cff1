"""What an HDR video says of the display that it was graded on, and of its brightest light."""

import struct
from typing import Any, NamedTuple, Self

PQ, HLG = HDR_TRANSFERS = 16, 18  # FFmpeg's tags
REFERENCE_WHITE = 203  # nits, by ITU-R BT.2408; what is brighter is a highlight

# The units of the bitstream's numbers, for chromaticity and for luminance in nits.
_CHROMATICITY_STEPS, _LUMINANCE_STEPS = 50_000, 10_000
_DISPLAY = struct.Struct("20i2i")  # FFmpeg's: ten fractions, then whether each group is given
_LIGHT = struct.Struct("2I")


class Mastering(NamedTuple):
    # The x and y of red, green, blue and white; then the least and the most nits.
    display: tuple[float, ...] = ()
    light: tuple[int, ...] = ()  # the nits of the brightest pixel, and of the brightest frame

    @classmethod
    def of(cls, picture: Any) -> Self:
        display, light = map(
            picture.side_data.get, ("MASTERING_DISPLAY_METADATA", "CONTENT_LIGHT_LEVEL")
        )
        return cls(
            () if display is None else _display(bytes(display)),
            () if light is None else _LIGHT.unpack_from(bytes(light)),
        )

    @property
    def ceiling(self) -> int:
        """Return the nits to which a treatment may lift a pixel."""
        return min(filter(None, (REFERENCE_WHITE, *self.light[:1])))

    def treated(self) -> Self:
        """Return this with a MaxFALL that still bounds a frame whose shadows have been lifted."""
        if not (self.light and self.light[1]):
            return self
        return self._replace(light=(self.light[0], max(self.light[1], self.ceiling)))

    def parameters(self, codec: str) -> list[str]:
        """For an encoder's own list of them. Empty if its bitstream has no place for this."""
        names = {
            "h264": ("mastering-display", "cll"),
            "hevc": ("master-display", "max-cll"),
            "av1": ("mastering-display", "content-light"),
        }
        values = self._display_text(whole=codec != "av1"), ",".join(map(str, self.light))
        pairs = zip(names.get(codec, ()), values, strict=False)
        return [f"{name}={value}" for name, value in pairs if value]

    def _display_text(self, *, whole: bool) -> str:
        if not self.display:
            return ""
        numbers = self.display
        if whole:
            steps = [_CHROMATICITY_STEPS] * 8 + [_LUMINANCE_STEPS] * 2
            numbers = tuple(round(n * step) for n, step in zip(numbers, steps, strict=True))
        return "G({2},{3})B({4},{5})R({0},{1})WP({6},{7})L({9},{8})".format(*numbers)


def _display(data: bytes) -> tuple[float, ...]:
    *numbers, has_primaries, has_luminance = _DISPLAY.unpack_from(data)
    if not (has_primaries and has_luminance and all(numbers[1::2])):
        return ()
    return tuple(above / below for above, below in zip(numbers[::2], numbers[1::2], strict=True))
