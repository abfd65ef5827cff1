"""Tone-maps HLG and PQ images to SDR BT.709, with the curves of ITU-R BT.2100."""

import functools

import numpy as np

from vidfix.frame import Array, BgrImage
from vidfix.kernel import kernel
from vidfix.media.metadata.mastering import PQ
from vidfix.workers import in_slices

STEPS = 4096  # entries in each lookup table
# White lies a little above BT.2408's paper white of 203 nits, to leave room for highlights.
WHITE_NITS = 250.0
PEAK_NITS = 1000.0
KNEE = 0.5  # Light below this share of white passes unchanged.
DISPLAY_GAMMA = 2.3  # This lies between BT.1886 on televisions and sRGB on monitors.
# This matrix, from ITU-R BT.2087, applies to linear RGB.
BT2020_TO_BT709 = np.array(
    [[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]], np.float32
)


def to_sdr(rgb48: Array, transfer: int) -> BgrImage:
    result = np.empty(rgb48.shape, np.uint8)
    in_slices(_map_rows, len(result), rgb48, *_tables(transfer), BT2020_TO_BT709, result)
    return result


def grey_as_sdr(signal: Array, transfer: int) -> Array:
    """Return the SDR signal that `to_sdr` gives for a grey HDR signal. Both run from 0 to 1."""
    light, gain, _ = _tables(transfer)
    shown = np.minimum(light * gain, 1) ** (1 / DISPLAY_GAMMA)
    grey: Array = np.interp(signal, np.linspace(0, 1, STEPS), shown)
    return grey


@functools.cache
def signal_of(nits: float, transfer: int) -> float:
    """Return the signal, from 0 to 1, at which grey is displayed at `nits`."""
    signal = np.linspace(0, 1, STEPS)
    return float(np.interp(nits, _linear_light(signal, transfer)[1], signal))


def _linear_light(signal: Array, transfer: int) -> tuple[Array, Array]:
    """Return the linear light of a signal, from 0 to 1, and the nits at which it is shown."""
    if transfer == PQ:
        root = signal ** (1 / 78.84375)
        light = (np.maximum(root - 0.8359375, 0) / (18.8515625 - 18.6875 * root)) ** (16384 / 2610)
        return light, 10_000 * light
    logarithmic = (np.exp((signal - 0.55991073) / 0.17883277) + 0.28466892) / 12
    light = np.where(signal <= 0.5, signal**2 / 3, logarithmic)
    return light, PEAK_NITS * light**1.2


@functools.cache
def _tables(transfer: int) -> tuple[Array, Array, Array]:
    """Return the three lookup tables of the tone mapping.

    They map a signal to linear light, a pixel's largest signal to its gain, and the square root of
    light to an 8-bit level.
    """
    signal = np.linspace(0, 1, STEPS)
    light, nits = _linear_light(signal, transfer)
    # Reinhard's extended curve applies above the knee. One gain for all channels keeps the hue.
    over = np.maximum(nits / WHITE_NITS - KNEE, 0) / (1 - KNEE)
    peak = (PEAK_NITS / WHITE_NITS - KNEE) / (1 - KNEE)
    rolled = np.minimum(over * (1 + over / peak**2) / (1 + over), 1)
    gain = (np.minimum(nits / WHITE_NITS, KNEE) + (1 - KNEE) * rolled) / np.maximum(light, 1e-12)
    levels = np.rint(255 * signal ** (2 / DISPLAY_GAMMA))
    return light.astype(np.float32), gain.astype(np.float32), levels.astype(np.uint8)


@kernel
def _map_rows(
    rgb: Array, light: Array, gain: Array, levels: Array, gamut: Array, bgr: BgrImage,
    top: int, bottom: int,
) -> None:  # fmt: skip
    for row in range(top, bottom):
        for x in range(rgb.shape[1]):
            r, g, b = rgb[row, x, 0] >> 4, rgb[row, x, 1] >> 4, rgb[row, x, 2] >> 4
            scale = gain[max(r, g, b)]
            for c in range(3):
                mixed = gamut[c, 0] * light[r] + gamut[c, 1] * light[g] + gamut[c, 2] * light[b]
                shown = min(max(mixed * scale, np.float32(0)), np.float32(1))
                bgr[row, x, 2 - c] = levels[int(np.sqrt(shown) * (STEPS - 1))]
