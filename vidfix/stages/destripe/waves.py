"""Fits and draws plane waves. Each is a column times a row, so their sums are matrix products."""

import itertools

import numpy as np
from numpy.polynomial import legendre

from vidfix.frame import Array

TILES = 4  # each way
UNEVEN_WAVES = 4  # the strongest few may vary over the frame
ENVELOPE_TERMS = 6  # polynomials each way
OVER_USUAL_TERM = 3.5  # times the usual term, which an envelope term must exceed to count


def hann(length: int) -> Array:
    """Return a Hann window whose weights sum to one."""
    weights = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    window: Array = (weights / weights.sum()).astype(np.float32)
    return window


class Waves:
    def __init__(self, frequencies: Array, shape: tuple[int, ...]) -> None:
        """Take one row (down, across) of `frequencies` for each wave, in cycles per pixel."""
        self.frequencies = frequencies
        self._down, self._across = (
            np.exp(2j * np.pi * np.outer(np.arange(side), each)).astype(np.complex64)
            for side, each in zip(shape, frequencies.T, strict=True)
        )
        # A wave whose period is two pixels is its own mirror image, and would count twice.
        mirrored = (hann(shape[0]) @ self._down**2) * (hann(shape[1]) @ self._across**2)
        self._gains = 2 / (1 + np.abs(mirrored))

    def __len__(self) -> int:
        return len(self.frequencies)

    def fit(self, image: Array, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """Return each wave's complex amplitude in a float32 image, or in a part of it.

        The window keeps the waves apart from one another and from the scene's broad shapes.
        """
        down, across = self._down[rows], self._across[columns]
        by_row = _project(image[rows, columns], hann(len(across))[:, None] * across)
        amplitudes: Array = self._gains * (hann(len(down)) @ (by_row * down)).conj()
        return amplitudes

    def draw(self, amplitudes: Array) -> Array:
        """Return the sum of the waves, as a float32 image."""
        return _real_product(self._down * amplitudes, self._across)

    def unevenness(self, rest: Array, amplitudes: Array) -> Array:
        """Return what smooth changes of strength or phase have left of the waves in `rest`."""
        tall, wide = map(_polynomials, rest.shape)
        columns, rows = [], []
        for wave in np.argsort(-np.abs(amplitudes))[:UNEVEN_WAVES]:
            down, across = tall * self._down[:, wave, None], wide * self._across[:, wave, None]
            terms = (down.T @ _project(rest, across)).conj() * (self._gains[wave] / rest.size)
            power = np.abs(terms) ** 2 + np.float32(1e-12)
            # It is taken by row and by column, since a horizon or a post gives a whole line of
            # large terms.
            usual = np.maximum.outer(np.median(power, axis=1), np.median(power, axis=0))
            terms *= np.maximum(1 - OVER_USUAL_TERM**2 * usual / power, 0)
            columns.append(down @ terms)
            rows.append(across)
        return _real_product(np.hstack(columns), np.hstack(rows))

    def presence(self, image: Array) -> Array:
        """Return tiles × waves: each tile's in-phase share of each wave's overall amplitude."""
        rows, columns = (
            itertools.starmap(slice, itertools.pairwise(np.arange(TILES + 1) * side // TILES))
            for side in image.shape
        )
        tiles = [self.fit(image, *tile) for tile in itertools.product(rows, columns)]
        shares: Array = (tiles / self.fit(image)).real
        return shares


def _polynomials(length: int) -> Array:
    """Return Legendre's polynomials, as columns with a mean square of one."""
    values = legendre.legvander((2 * np.arange(length) + 1) / length - 1, ENVELOPE_TERMS - 1)
    scaled: Array = (values * np.sqrt(np.arange(1, 2 * ENVELOPE_TERMS, 2))).astype(np.float32, "C")
    return scaled


def _project(image: Array, across: Array) -> Array:
    """Return `image @ across`. Complex columns are pairs of reals, so the image stays real."""
    product: Array = (image @ across.view(np.float32)).view(np.complex64)
    return product


def _real_product(down: Array, across: Array) -> Array:
    """Return the real part of `down @ across.T`."""
    image: Array = down.conj().view(np.float32) @ across.view(np.float32).T
    return image
