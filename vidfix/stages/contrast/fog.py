"""How typical of fog a block's gradient, saturation and intensity are."""

from collections.abc import Callable

import numpy as np

from vidfix.frame import Array

# The sources widen their law of gradients to take in light fog, and do not say how far.
GRADIENT_STRETCH = 2.5

_SCALE = np.linspace(0, 1, 2001)


def _beta(a: float, b: float) -> Array:
    return _density(_SCALE ** (a - 1) * (1 - _SCALE) ** (b - 1))


def _normal(mean: float, deviation: float) -> Array:
    return _density(np.exp(-0.5 * ((_SCALE - mean) / deviation) ** 2))


def _density(shape: Array) -> Array:
    density: Array = shape / shape.sum()
    return density


def _likeness(density: Array, stretch: float = 1) -> Callable[[Array], Array]:
    """A density over its maximum: 1 for the value most typical of fog, 0 for one never seen."""
    relative = density / density.max()
    return lambda values: np.interp(values / stretch, _SCALE, relative).astype(np.float32)


# Laws fitted to patches of fog, smoke and smog by Kirillov et al. and Baukov (2025).
foggy_gradient = _likeness(_beta(1.5, 53.1), GRADIENT_STRETCH)
foggy_saturation = _likeness(0.43 * _beta(1.5, 33.1) + 0.57 * _normal(0.08, 0.014))
foggy_intensity = _likeness(0.52 * _beta(4.5, 2.3) + 0.48 * _normal(0.56, 0.045))
