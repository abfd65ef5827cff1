"""Changes pixels through a look-up table: exposure, stretch, gamma, thresholds, false colour."""

from vidfix.stages.tone.curves import (
    Equalise,
    Gamma,
    Logarithm,
    Negative,
    Saturation,
    Slice,
    Stretch,
)
from vidfix.stages.tone.exposure import Exposure
from vidfix.stages.tone.maps import FalseColour, Isophote, Threshold

STAGE = {
    "exposure": Exposure,
    "stretch": Stretch,
    "slice": Slice,
    "gamma": Gamma,
    "logarithm": Logarithm,
    "equalise": Equalise,
    "negative": Negative,
    "saturation": Saturation,
    "threshold": Threshold,
    "isophote": Isophote,
    "false_colour": FalseColour,
}
