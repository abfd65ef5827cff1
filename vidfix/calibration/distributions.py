"""Fits a distribution of Pearson's family to a sample, by Kolmogorov distance (Baukov 2025)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from vidfix.frame import Array

Support = tuple[float, float]

KOLMOGOROV_LIMIT = 1.36  # of √N times the distance, at a significance of 5 %
BULK = 0.95  # quantile at which a sample is capped for its starting moments
TEST_POINTS = 128  # at which the distance is evaluated
GRID = 1024  # steps of numerical integration
SEARCH_REACH = 5  # how far one search may move a parameter, as a logarithm


class Distribution(ABC):
    free: int  # how many parameters a fit may vary

    @classmethod
    @abstractmethod
    def from_moments(cls, sample: Array, support: Support) -> Self: ...

    @abstractmethod
    def varied(self, steps: Array) -> Self:
        """Return a nearby distribution.

        Any steps give a valid one, so the search needs no constraints.
        """

    @abstractmethod
    def cdf(self, values: Array) -> Array: ...

    @abstractmethod
    def quantile(self, share: float) -> float: ...


@dataclass(frozen=True)
class Beta(Distribution):
    """Models Pearson's type I, which lies between two bounds."""

    u: float
    v: float
    support: Support
    free = 2

    @classmethod
    def from_moments(cls, sample: Array, support: Support) -> Self:
        shares = (sample - support[0]) / (support[1] - support[0])
        mean = shares.mean()
        size = max(0.01, mean * (1 - mean) / shares.var() - 1)
        return cls(mean * size, (1 - mean) * size, support)

    def varied(self, steps: Array) -> Self:
        return replace(self, u=self.u * math.exp(steps[0]), v=self.v * math.exp(steps[1]))

    def cdf(self, values: Array) -> Array:
        return np.asarray(special.betainc(self.u, self.v, np.interp(values, self.support, (0, 1))))

    def quantile(self, share: float) -> float:
        return float(np.interp(special.betaincinv(self.u, self.v, share), (0, 1), self.support))


@dataclass(frozen=True)
class BetaPrime(Distribution):
    """Models Pearson's type VI, which is positive and has a long tail."""

    u: float
    v: float
    scale: float = 1
    free = 3

    @classmethod
    def from_moments(cls, sample: Array, support: Support) -> Self:
        """Match the moments.

        With the mean as the scale, the variance is 2 / (v − 2) of its square.
        """
        v = 2 * sample.mean() ** 2 / sample.var() + 2
        return cls(v - 1, v, sample.mean())

    def varied(self, steps: Array) -> Self:
        u, v, scale = np.exp(steps) * (self.u, self.v, self.scale)
        # The scale makes up for the shape, so that the bulk stays put while the tails change.
        return replace(self, u=u, v=v, scale=scale * math.exp(steps[1] - steps[0]))

    def cdf(self, values: Array) -> Array:
        return np.asarray(special.betainc(self.u, self.v, values / (self.scale + values)))

    def quantile(self, share: float) -> float:
        rest = float(special.betaincinv(self.v, self.u, 1 - share))
        return self.scale * (1 / rest - 1) if rest else math.inf


@dataclass(frozen=True)
class PearsonIV(Distribution):
    """Models a peak with two long tails, cut off at the bounds.

    With t = (z − centre) / scale, the density is (1 + t²)^−power · exp(−skew · arctan t).
    """

    centre: float
    scale: float
    power: float
    skew: float
    support: Support
    free = 4

    @classmethod
    def from_coefficients(cls, b0: float, b1: float, b2: float, support: Support) -> Self:
        """Return the solution of Pearson's equation f′/f = (z − b1) / (b0 + b1·z + b2·z²)."""
        centre = -b1 / (2 * b2)
        scale = math.sqrt(b0 / b2 - centre**2)
        return cls(centre, scale, -1 / (2 * b2), (b1 - centre) / (scale * b2), support)

    @classmethod
    def from_moments(cls, sample: Array, support: Support) -> Self:
        """Return the symmetric distribution of the same variance and kurtosis.

        The search finds the skew.
        """
        kurtosis = max(3.5, _skewness_and_kurtosis(sample)[1])  # the type has none below 3
        divisor = 10 * kurtosis - 18
        b0, b2 = -sample.var() * 4 * kurtosis / divisor, -(2 * kurtosis - 6) / divisor
        return replace(cls.from_coefficients(b0, 0, b2, support), centre=sample.mean())

    def varied(self, steps: Array) -> Self:
        return replace(
            self,
            centre=self.centre + self.scale * steps[0],
            scale=self.scale * math.exp(steps[1]),
            power=self.power * math.exp(steps[2]),
            skew=self.skew + steps[3],
        )

    def cdf(self, values: Array) -> Array:
        return np.interp(values, *self._table())

    def quantile(self, share: float) -> float:
        values, shares = self._table()
        return float(np.interp(share, shares, values))

    def _table(self) -> tuple[Array, Array]:
        """Return values and their CDF, in even steps of arctan t, which are finest at the peak."""
        first, last = (math.atan((bound - self.centre) / self.scale) for bound in self.support)
        angles = np.linspace(first, last, GRID)
        middles = (angles[1:] + angles[:-1]) / 2
        logarithm = (2 * self.power - 2) * np.log(np.cos(middles)) - self.skew * middles
        sums = np.append(0, np.exp(logarithm - logarithm.max()).cumsum())
        return self.centre + self.scale * np.tan(angles), sums / sums[-1]


def pearson_type(sample: Array) -> type[Distribution]:
    """Choose a type by Pearson's criterion κ: I below 0, IV up to 1, and VI above."""
    skewness, kurtosis = _skewness_and_kurtosis(sample)
    above = skewness**2 * (kurtosis + 3) ** 2
    below = 4 * (2 * kurtosis - 3 * skewness**2 - 6) * (4 * kurtosis - 3 * skewness**2)
    return Beta if below < 0 else PearsonIV if above < below else BetaPrime


def fit(sample: Array, support: Support) -> Distribution:
    """Fit a distribution to a sample of at least two different values, all within `support`.

    The criterion rests on the fourth moment, which long tails make unreliable. So if its choice
    fails Kolmogorov's test, the other types are tried too.
    """
    values, counts = np.unique(sample, return_counts=True)
    # The distance is tested between the values, since those are often whole numbers with many ties.
    points, shares = (values[1:] + values[:-1]) / 2, counts.cumsum()[:-1] / len(sample)
    tested = np.unique(np.searchsorted(shares, np.linspace(0, shares[-1], TEST_POINTS)))
    points, shares = points[tested], shares[tested]

    # Areas have so long a tail that their moments do not exist. Those of the bulk make a start.
    trimmed = np.minimum(sample, points[np.searchsorted(shares[:-1], BULK)])

    def distance(distribution: Distribution) -> float:
        return float(np.abs(distribution.cdf(points) - shares).max())

    def refined(start: Distribution) -> Distribution:
        search = optimize.minimize(
            lambda steps: distance(start.varied(steps)),
            np.zeros(start.free),
            method="Nelder-Mead",
            bounds=[(-SEARCH_REACH, SEARCH_REACH)] * start.free,
            options={"initial_simplex": np.eye(start.free + 1, start.free, -1) / 2, "xatol": 0.01},
        )
        return start.varied(search.x)

    def fitted(kind: type[Distribution]) -> Distribution:
        distribution = kind.from_moments(trimmed, support)
        # It is refined twice, since the distance has creases on which a simplex can stall.
        return refined(refined(distribution))

    kinds: list[type[Distribution]] = (
        [Beta, PearsonIV, BetaPrime] if support[0] >= 0 else [Beta, PearsonIV]
    )
    chosen, tried = pearson_type(sample), []
    for kind in sorted(kinds, key=lambda kind: kind is not chosen):
        tried.append(fitted(kind))
        if distance(tried[-1]) * math.sqrt(len(sample)) <= KOLMOGOROV_LIMIT:
            break
    return min(tried, key=distance)


def _skewness_and_kurtosis(sample: Array) -> tuple[float, float]:
    standard = (sample - sample.mean()) / sample.std()
    return float(np.mean(standard**3)), float(np.mean(standard**4))
