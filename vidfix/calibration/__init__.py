"""Fits the thresholds of the rain and snow rules to one camera (Baukov 2025)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import yaml

from vidfix.calibration import distributions
from vidfix.calibration.particles import Particles, measure_particles
from vidfix.frame import Array, Frame
from vidfix.stages.derain.classic.rules import MAX_AREA, MAX_ELONGATION, RainRules, SnowRules

STAGES = {"rain": ("derain", RainRules), "snow": ("desnow", SnowRules)}

# Each threshold is one of these quantiles of its measure's fitted distribution.
AREA_SHARES = 0.70, 0.95, 0.99
ELONGATION_SHARE = 0.10
TILT_SHARES = 0.05, 0.95
INTENSITY_SHARE = 0.05
SATURATION_SHARE = 0.95
TAIL_SLACK = 0.5  # relative error allowed in the share of the sample beyond a threshold


@dataclass(frozen=True)
class Calibration:
    stage: str
    thresholds: dict[str, float]
    particles: int

    def as_yaml(self) -> str:
        stages = [{self.stage: {"method": "rules", **self.thresholds}}]
        heading = f"# Fitted by vidfix calibrate to {self.particles} particles.\n"
        return heading + yaml.safe_dump({"stages": stages}, sort_keys=False)


def calibrate(frames: Iterable[Frame], weather: str, name: str) -> Calibration:
    """Fit the rules to frames in which only rain or snow moves. `name` is for messages."""
    stage, rules = STAGES[weather]
    found = measure_particles(frames, rules(), name)
    return Calibration(stage, thresholds(found), len(found.area))


def thresholds(found: Particles) -> dict[str, float]:
    """Return the nine parameters of `method: rules` that fit the measured particles."""
    ranks = np.multiply(AREA_SHARES, len(found.area)).astype(int)
    _, medium, large, _ = np.split(np.argsort(found.area, kind="stable"), ranks)
    area, elongation = found.area.clip(0, MAX_AREA), found.elongation.clip(1, MAX_ELONGATION)

    areas = _quantiles(area, (0, area.max()), *AREA_SHARES)
    (medium_elongation,), (large_elongation,) = (
        _quantiles(sample, (1, sample.max()), ELONGATION_SHARE)
        for sample in (elongation[medium], elongation[large])
    )
    min_tilt, max_tilt = _quantiles(found.tilt[large], (-90, 90), *TILT_SHARES)
    (min_intensity,) = _quantiles(found.intensity, (0, 255), INTENSITY_SHARE)
    (max_saturation,) = _quantiles(found.saturation, (0, 255), SATURATION_SHARE)
    return {
        **dict(zip(("medium_area", "large_area", "object_area"), areas, strict=True)),
        "medium_elongation": medium_elongation,
        "large_elongation": large_elongation,
        "min_tilt": min_tilt,
        "max_tilt": max_tilt,
        "min_intensity": min_intensity,
        "max_saturation": max(1.0, max_saturation),  # a camera without colour gives 0
    }


def _quantiles(sample: Array, support: distributions.Support, *shares: float) -> list[float]:
    """Return the fitted distribution's quantiles, kept near the sample's own.

    The Kolmogorov distance hardly sees a tail, and a wrong one can reach the size of a car.
    """
    if np.isclose(sample.min(), sample.max()):
        return [round(float(sample[0]), 2)] * len(shares)
    distribution, found = distributions.fit(sample, support), []
    for share in shares:
        slack = TAIL_SLACK * min(share, 1 - share)
        least, most = np.quantile(sample, [share - slack, share + slack])
        found.append(round(float(np.clip(distribution.quantile(share), least, most)), 2))
    return found
