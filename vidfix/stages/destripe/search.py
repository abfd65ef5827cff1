"""Finds interference in a picture's spectrum: sharp peaks whose waves cover the whole frame."""

import numpy as np

from vidfix.frame import Array
from vidfix.lazy import cv2
from vidfix.stages.destripe.waves import Waves, hann

MIN_SIDE = 32  # pixels; a smaller spectrum has no room for a peak and its surroundings
MIN_CYCLES = 5  # across the frame; slower waves cannot be told from the scene
MAX_WAVES = 256
PEAK_WIDTH = 5  # bins, through the window
SURROUNDINGS = 21  # bins
OVER_SURROUNDINGS = 6.0  # noise alone passes this in one bin of a hundred million
OVER_STREAK = 4.0
MIN_PRESENCE = 0.4  # in three quarters of the tiles: a fence or a shirt fills fewer


def find_waves(plane: Array, least: float) -> Waves:
    """The waves of `least` levels or more."""
    picture = plane - np.float32(plane.mean())
    if min(picture.shape) < MIN_SIDE:
        return Waves(np.empty((0, 2)), picture.shape)
    window = np.outer(*map(hann, picture.shape))
    spectrum = 2 * np.abs(np.fft.fft2(picture * window))
    peaks = _peaks(spectrum, least)
    peaks = peaks[_at(spectrum, peaks) > OVER_STREAK * _streak(spectrum, peaks)]
    frequencies = _between_bins(spectrum, peaks) / picture.shape
    presence = np.quantile(Waves(frequencies, picture.shape).presence(picture), 0.25, axis=0)
    return Waves(frequencies[presence > MIN_PRESENCE], picture.shape)


def _peaks(spectrum: Array, least: float) -> Array:
    """Signed (down, across) bins of the maxima that stand out, one of each mirrored pair."""
    shape, margin = np.array(spectrum.shape), SURROUNDINGS // 2
    wrapped = np.pad(spectrum, margin, "wrap")
    highest = cv2.dilate(wrapped, np.ones((PEAK_WIDTH, PEAK_WIDTH), np.uint8))
    usual = np.exp(cv2.blur(np.log(wrapped + 1e-6), (SURROUNDINGS, SURROUNDINGS)))
    standing = (wrapped == highest) & (wrapped > np.maximum(least, OVER_SURROUNDINGS * usual))
    bins = np.argwhere(standing[margin:-margin, margin:-margin])
    bins = bins[np.argsort(-_at(spectrum, bins), kind="stable")[: 2 * MAX_WAVES]]
    bins = (bins + shape // 2) % shape - shape // 2
    kept: list[Array] = []
    for peak in bins[np.hypot(*bins.T) >= MIN_CYCLES]:
        taken = np.reshape([kept, np.negative(kept)], (-1, 2))
        apart = np.abs((taken - peak + shape // 2) % shape - shape // 2).max(axis=1)
        if (apart > PEAK_WIDTH // 2).all():
            kept.append(peak)
    return np.array(kept, int).reshape(-1, 2)


def _streak(spectrum: Array, peaks: Array) -> Array:
    """The level along the line from the centre through each peak, where a straight edge shows."""
    steps = np.arange(PEAK_WIDTH // 2 + 1, SURROUNDINGS // 2)
    outwards = peaks / np.abs(peaks).max(axis=1, keepdims=True)
    line = peaks + np.rint(np.multiply.outer([*-steps, *steps], outwards)).astype(int)
    levels: Array = np.median(_at(spectrum, line), axis=0)
    return levels


def _between_bins(spectrum: Array, peaks: Array) -> Array:
    """Each peak's true place. For a lone wave under Hann's window this ratio is exact."""
    axes = np.eye(2, dtype=int)
    before, after = (_at(spectrum, peaks[:, None] + side * axes) for side in (-1, 1))
    middle = _at(spectrum, peaks)[:, None]
    places: Array = peaks + 2 * (after - before) / (before + 2 * middle + after)
    return places


def _at(spectrum: Array, bins: Array) -> Array:
    values: Array = spectrum[bins[..., 0] % spectrum.shape[0], bins[..., 1] % spectrum.shape[1]]
    return values
