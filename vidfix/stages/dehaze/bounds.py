"""Makes a wrong guess cheap: some scenes cannot be told from fog, so `when: needed` is bounded."""

import numpy as np

from vidfix.analysis.sampling import sample_plane
from vidfix.frame import Array, Frame
from vidfix.grading import hsi
from vidfix.grading.tables import ramp

MOST_CHANGE = 0.047  # the root mean square over the picture, as a share of white
LEAST_KEPT = 0.6  # of any level: nothing is crushed
MOST_COLOUR = 1.3  # the gain of saturation
SAMPLES = 3  # across a cell


def bounded(curves: Array, frame: Frame) -> tuple[Array, float]:
    """Each cell's curve, weakened as need be; and the share of its change that is left."""
    (rows, columns, _), levels = curves.shape, ramp(frame.colour)
    planes = (sample_plane(plane, (rows * SAMPLES, columns * SAMPLES)) for plane in frame.planes)
    sample, _ = hsi.measure(frame.with_planes(*planes))
    by_cell = sample.reshape(rows, SAMPLES, columns, SAMPLES).swapaxes(1, 2)
    changes = np.maximum(curves, LEAST_KEPT * levels) - levels
    seen = np.take_along_axis(changes, by_cell.reshape(rows, columns, -1), axis=2)
    share = MOST_CHANGE / max(MOST_CHANGE, float(np.sqrt(np.square(seen).mean())))
    return levels + np.float32(share) * changes, share
