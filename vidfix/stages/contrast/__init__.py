"""Makes faint detail visible by equalising histograms."""

from vidfix.stages.contrast.adaptive import Adaptive
from vidfix.stages.contrast.classic import Ahe, Clahe, ClaheM, He, Variance

STAGE = {
    "adaptive": Adaptive,
    "he": He,
    "ahe": Ahe,
    "clahe": Clahe,
    "variance": Variance,
    "clahe_m": ClaheM,
}
