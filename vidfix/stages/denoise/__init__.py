"""Removes sensor noise, at a strength that follows the noise that it measures."""

from vidfix.stages.denoise import classic
from vidfix.stages.denoise.sigma import Sigma
from vidfix.stages.denoise.temporal import Temporal

STAGE = {
    "temporal": Temporal,
    "sigma": Sigma,
    "box": classic.Box,
    "gaussian": classic.Gaussian,
    "binary": classic.Binary,
    "polynomial": classic.Polynomial,
    "median": classic.Median,
    "bilateral": classic.Bilateral,
    "symmetric": classic.Symmetric,
    "accumulate": classic.Accumulate,
}
