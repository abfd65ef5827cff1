"""Finds interference in an image's spectrum: sharp peaks whose waves cover the whole frame."""

import numpy as np

from vidfix.frame import Array
from vidfix.stages.destripe.waves import Waves, hann

MIN_SIDE = 32  # pixels; a smaller spectrum has no room for a peak and its surroundings
MIN_CYCLES = 5  # across the frame; slower waves cannot be told from the scene
MAX_BINS = 10_000  # that are tested for being peaks
MAX_WAVES = 256
PEAK_RADIUS = 2  # bins, through the window
SURROUNDINGS = 10  # bins each way
OVER_SURROUNDINGS = 6.0  # times the median around a peak; noise passes this in one bin of 2³⁶
OVER_STREAK = 4.0  # times the median along the streak that a straight edge would make
MIN_PRESENCE = 0.4  # of a wave's amplitude, in three quarters of the tiles; a fence fills fewer


def find_waves(plane: Array, least: float) -> Waves:
    """Return the waves whose amplitude is about `least` levels or more."""
    if min(plane.shape) < MIN_SIDE:
        return Waves(np.empty((0, 2)), plane.shape)
    image = plane - np.float32(plane.mean())
    spectrum = _Spectrum(image)
    peaks = spectrum.maxima(least)
    peaks = peaks[np.hypot(*peaks.T) >= MIN_CYCLES]
    peaks = peaks[spectrum.at(peaks) > OVER_SURROUNDINGS * _surroundings(spectrum, peaks)]
    peaks = peaks[spectrum.at(peaks) > OVER_STREAK * _streak(spectrum, peaks)]
    frequencies = _between_bins(spectrum, _distinct(spectrum, peaks[:MAX_WAVES])) / plane.shape
    presence = np.quantile(Waves(frequencies, plane.shape).presence(image), 0.25, axis=0)
    return Waves(frequencies[presence > MIN_PRESENCE], plane.shape)


class _Spectrum:
    """Holds the Hann-windowed amplitude spectrum, in levels.

    Bins are signed (down, across) pairs.
    """

    def __init__(self, image: Array) -> None:
        self._shape = np.array(image.shape)
        window = np.outer(2 * hann(image.shape[0]), hann(image.shape[1]))
        self._half = np.abs(np.fft.rfft2(image * window))

    def wrapped(self, bins: Array) -> Array:
        signed: Array = (bins + self._shape // 2) % self._shape - self._shape // 2
        return signed

    def at(self, bins: Array) -> Array:
        down, across = np.moveaxis(self.wrapped(bins), -1, 0)
        values: Array = self._half[np.where(across < 0, -down, down), np.abs(across)]
        return values

    def around(self, bins: Array, radius: int) -> Array:
        """Return one row for each bin, which holds the square of amplitudes around it."""
        offsets = np.indices((2 * radius + 1,) * 2).reshape(2, -1).T - radius
        return self.at(bins[:, None] + offsets)

    def maxima(self, least: float) -> Array:
        """Return the bins of the local maxima above `least` levels, highest first."""
        bins = self.wrapped(np.argwhere(self._half > least))
        bins = bins[np.argsort(-self.at(bins), kind="stable")[:MAX_BINS]]
        # The two halves of a mirrored pair may differ in their last bit.
        found: Array = bins[1.001 * self.at(bins) >= self.around(bins, PEAK_RADIUS).max(axis=1)]
        return found


def _surroundings(spectrum: _Spectrum, peaks: Array) -> Array:
    levels: Array = np.median(spectrum.around(peaks, SURROUNDINGS), axis=1)
    return levels


def _streak(spectrum: _Spectrum, peaks: Array) -> Array:
    """Return the median along the radial line through each peak, where a straight edge shows."""
    steps = np.arange(PEAK_RADIUS + 1, SURROUNDINGS)
    outwards = peaks / np.abs(peaks).max(axis=1, keepdims=True)
    line = peaks + np.rint(np.multiply.outer([*-steps, *steps], outwards)).astype(int)
    levels: Array = np.median(spectrum.at(line), axis=0)
    return levels


def _distinct(spectrum: _Spectrum, peaks: Array) -> Array:
    """Drop the peaks that lie on an earlier one, or on its mirror image."""
    apart = np.minimum(
        *(np.abs(spectrum.wrapped(peaks[:, None] + twins)).max(axis=2) for twins in (peaks, -peaks))
    )
    first: Array = peaks[~np.tril(apart <= PEAK_RADIUS, -1).any(axis=1)]
    return first


def _between_bins(spectrum: _Spectrum, peaks: Array) -> Array:
    """Return each peak's position between bins. For a lone wave under a Hann window it is exact."""
    axes = np.eye(2, dtype=int)
    before, after = (spectrum.at(peaks[:, None] + side * axes) for side in (-1, 1))
    middle = spectrum.at(peaks)[:, None]
    places: Array = peaks + 2 * (after - before) / (before + 2 * middle + after)
    return places
