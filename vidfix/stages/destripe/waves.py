"""Plane waves over a picture. Each is a column times a row, so sums of them are matrix products."""

import itertools

import numpy as np
from numpy.polynomial import legendre

from vidfix.frame import Array

TILES = 4  # each way
UNEVEN_WAVES = 4  # the strongest few may vary over the frame
ENVELOPE_TERMS = 6  # polynomials each way
OVER_USUAL_TERM = 3.5  # a term of the envelope must stand this far out of what the scene gives


def hann(length: int) -> Array:
    """A window whose weights sum to one."""
    weights = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2
    window: Array = (weights / weights.sum()).astype(np.float32)
    return window


class Waves:
    def __init__(self, frequencies: Array, shape: tuple[int, ...]) -> None:
        """`frequencies` has a row (down, across) for each wave, in cycles a pixel."""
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

    def fit(self, picture: Array, rows: slice = slice(None), columns: slice = slice(None)) -> Array:
        """Each wave's complex amplitude in a float32 picture, or in a part of it.

        The window keeps the waves apart from one another and from the scene's broad shapes.
        """
        down, across = self._down[rows], self._across[columns]
        by_row = _project(picture[rows, columns], hann(len(across))[:, None] * across)
        amplitudes: Array = self._gains * (hann(len(down)) @ (by_row * down)).conj()
        return amplitudes

    def draw(self, amplitudes: Array) -> Array:
        """The sum of the waves, as a float32 picture."""
        return _real_product(self._down * amplitudes, self._across)

    def unevenness(self, rest: Array, amplitudes: Array) -> Array:
        """What is left of the waves in `rest` because their strength or phase varies smoothly."""
        tall, wide = map(_polynomials, rest.shape)
        columns, rows = [], []
        for wave in np.argsort(-np.abs(amplitudes))[:UNEVEN_WAVES]:
            down, across = tall * self._down[:, wave, None], wide * self._across[:, wave, None]
            terms = (down.T @ _project(rest, across)).conj() * (self._gains[wave] / rest.size)
            power = np.abs(terms) ** 2 + np.float32(1e-12)
            # By row and by column, as a horizon or a post gives a whole line of large terms.
            usual = np.maximum.outer(np.median(power, axis=1), np.median(power, axis=0))
            terms *= np.maximum(1 - OVER_USUAL_TERM**2 * usual / power, 0)
            columns.append(down @ terms)
            rows.append(across)
        return _real_product(np.hstack(columns), np.hstack(rows))

    def presence(self, picture: Array) -> Array:
        """Tiles × waves: how much of each wave's overall amplitude a tile has, in phase with it."""
        rows, columns = (
            itertools.starmap(slice, itertools.pairwise(np.arange(TILES + 1) * side // TILES))
            for side in picture.shape
        )
        tiles = [self.fit(picture, *tile) for tile in itertools.product(rows, columns)]
        shares: Array = (tiles / self.fit(picture)).real
        return shares


def _polynomials(length: int) -> Array:
    """Legendre's, as columns with a mean square of one."""
    values = legendre.legvander((2 * np.arange(length) + 1) / length - 1, ENVELOPE_TERMS - 1)
    scaled: Array = (values * np.sqrt(np.arange(1, 2 * ENVELOPE_TERMS, 2))).astype(np.float32, "C")
    return scaled


def _project(picture: Array, across: Array) -> Array:
    """`picture @ across`. As pairs of reals, complex columns need no complex picture."""
    product: Array = (picture @ across.view(np.float32)).view(np.complex64)
    return product


def _real_product(down: Array, across: Array) -> Array:
    """The real part of `down @ across.T`."""
    picture: Array = down.conj().view(np.float32) @ across.view(np.float32).T
    return picture
