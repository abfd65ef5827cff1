"""What is out of a plan's reach, whatever it says. Lengths are in pixels of the reduced picture."""

import numpy as np

from vidfix.analysis import glance
from vidfix.analysis.sampling import halved
from vidfix.frame import Array, Plane, resize
from vidfix.lazy import cv2
from vidfix.stages.derain.adaptive import figures, mix
from vidfix.stages.derain.adaptive.features import ZERO, Features, Six
from vidfix.stages.derain.adaptive.masks import PALE, paler, square
from vidfix.stages.derain.adaptive.network import ODDS_UNITS, Prediction

LEEWAY = 8  # levels that a guarded pixel may still change by, so that faint rain goes from it
# The log odds from which the network's outline counts: one chance in three, as a miss costs more.
LEAST_ODDS = -0.7
DOUBT = 2.0  # added to that, for each doubling of `sensitivity`
CAUTION = 0.5  # taken from the bias for each unit of log odds beyond that, up to 1
MOSTLY, NEARBY = 0.7, 7  # a share of an outline, within a square of this side
RESTLESS = 3  # mean levels
UNDERSHOOT = 3  # levels of noise, by which the true picture may lie below the background
FAINT_SPIKE, PLAIN_SPIKE = 2, 6  # levels
ONE_SIDED, TRACE = 1.5, 1e-5  # bright spikes over dark ones; a share that is less than one pixel
SLOW_SHARE, SLOW_SIDE = 1 / 3, 5  # no flake covers so much of such a square for three frames
HOLE = 5  # the widest that a flake makes in a dark silhouette


def limited(prediction: Prediction, seen: Features, widest: float, keenness: float = 0) -> mix.Plan:
    """Its plan, within the guards. `keenness` is in doublings of `sensitivity`.

    Nothing is brightened by more than the leeway: weather is seldom dark, and so nothing dark can
    ever be painted over.
    """
    plan, reduced = prediction.plan(), seen.reduced
    least = ZERO + ODDS_UNITS * (LEAST_ODDS + DOUBT * keenness)
    outlined = cv2.threshold(prediction.movers, least, 255, cv2.THRESH_BINARY)[1]
    plan.cells[mix.MOST, _restless(reduced)] = 0
    plan.pixels[mix.CAUTION] = _caution(prediction.movers, least)
    plan.pixels[mix.DARKENING] = _darkening(outlined, seen, widest)
    plan.pixels[mix.UNDERSHOOT] = _undershoot(reduced)
    return plan._replace(leeway=LEEWAY)


def flickering(reduced: Six, tiles: tuple[int, ...]) -> Array:
    """The tiles near which anything is briefly bright. Elsewhere still detail can look wet.

    Faint spikes count only where they outnumber the dark ones, which noise makes as often.
    """
    _, before, current, after, _, _ = reduced
    bright, dark = glance.beyond(current, before, after)

    def share(spikes: Plane, least: int) -> Array:
        over = cv2.threshold(spikes, least, 1, cv2.THRESH_BINARY)[1].astype(np.float32)
        return cv2.blur(resize(over, tiles), (3, 3))

    is_one_sided = share(bright, FAINT_SPIKE) > ONE_SIDED * share(dark, FAINT_SPIKE) + TRACE
    return is_one_sided | (share(bright, PLAIN_SPIKE) > TRACE)


def _caution(odds: Plane, least: float) -> Plane:
    """The surer the network is of a mover, the surer it must be of weather on it. A flake left on
    a car costs less than a lamp taken from it. A darkening within the leeway is exempt."""
    caution = (CAUTION * (np.arange(256) - least) / ODDS_UNITS).clip(0, 1)
    return cv2.LUT(odds, (caution * mix.BIAS_UNITS).astype(np.uint8))


def _darkening(outlined: Plane, seen: Features, widest: float) -> Plane:
    """The levels that may be taken from each pixel, so that no pale mover is erased."""
    _, before, current, after, _, background = seen.reduced
    lasting = cv2.min(before, after)
    pale, lingering = paler(current, background), paler(lasting, background)
    kept = _pale_movers(outlined, paler(current, background, PALE))
    kept |= pale & (_too_wide(pale, widest) | _too_slow(pale & lingering))
    kept |= _followed(seen, widest)
    # Where a pale thing lies in both adjacent frames too, it is still there at their level.
    on_top = cv2.subtract(current, lasting) & lingering
    free = cv2.bitwise_not(cv2.dilate(kept, square(3)))
    return cv2.max(cv2.add(free, LEEWAY), on_top)


def _pale_movers(outlined: Plane, pale: Plane) -> Plane:
    """Of what the network outlines, the parts that cleaning could erase: those mostly paler than
    their ground. A flake on a dark coat is pale too, but it is small."""
    pale = cv2.min(pale, outlined)
    around, pale_around = (cv2.blur(each, (NEARBY, NEARBY)) for each in (outlined, pale))
    least_pale = cv2.convertScaleAbs(around, alpha=MOSTLY)
    return cv2.min(pale, cv2.compare(pale_around, least_pale, cv2.CMP_GT))


def _followed(seen: Features, widest: float) -> Plane:
    """The network's judgement alone is too little to promise that a person stays."""
    if seen.finer is None:
        return figures.marked(seen.reduced, widest)
    marks = halved(figures.marked(seen.finer, 2 * widest))
    return cv2.threshold(marks, 0, 255, cv2.THRESH_BINARY)[1]


def _too_wide(pale: Plane, widest: float) -> Plane:
    """The surroundings of what is wider than `largest`."""
    side = max(3, round(widest))
    return cv2.dilate(cv2.erode(pale, square(side)), square(2 * side + 1))


def _too_slow(lingering: Plane) -> Plane:
    """The same for what is too large for so slow a flake. A large one is near the lens, and so is
    gone from its place in a frame. It need not be solid: a far car has a dark windscreen."""
    share = cv2.blur(lingering, (SLOW_SIDE, SLOW_SIDE))
    large = cv2.threshold(share, 255 * SLOW_SHARE, 255, cv2.THRESH_BINARY)[1]
    return cv2.dilate(large, square(SLOW_SIDE))


def _undershoot(reduced: Six) -> Plane:
    """Only within a dark thing can weather hide anything darker. Elsewhere it would be a ghost."""
    _, _, current, _, _, background = reduced
    within: Plane = cv2.morphologyEx(paler(background, current), cv2.MORPH_CLOSE, square(HOLE))
    return within | UNDERSHOOT


def _restless(reduced: Six) -> Array:
    """The cells of a pattern that moves too fast to be aligned. Its light parts would pass for
    flakes, but weather never makes a frame darker than all of its neighbours."""
    far_before, before, current, after, far_after, _ = reduced
    darkest = cv2.min(cv2.min(far_before, before), cv2.min(after, far_after))
    pits = cv2.blur(halved(halved(cv2.subtract(darkest, current))), (5, 5))
    return cv2.dilate(pits, square(3)) > RESTLESS
