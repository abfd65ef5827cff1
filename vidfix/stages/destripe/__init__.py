"""Removes stripes, ripples and other periodic interference."""

from vidfix.stages.destripe.contour import Contour
from vidfix.stages.destripe.fit import Fit

STAGE = {"fit": Fit, "contour": Contour}
