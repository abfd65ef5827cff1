"""Removes sensor noise, at a strength that follows the noise that it measures."""

from vidfix.stages.denoise.sigma import Sigma
from vidfix.stages.denoise.temporal import Temporal

STAGE = {"temporal": Temporal, "sigma": Sigma}
