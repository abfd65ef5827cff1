"""Refits the four constants of `contrast` to a folder of image pairs, by maximising the score Q.

    python benchmarks/refit_contrast.py FOLDER

FOLDER holds `in/` with the foggy images and `truth/` with clear ones of the same names.
"""

from pathlib import Path

import click
import cv2
import numpy as np
from scipy.optimize import minimize

import vidfix
from vidfix.engine.chain import Chain
from vidfix.stages.contrast.adaptive import Adaptive, Constants

# These steps span the first simplex. The constants differ by orders of magnitude, and since K_S is
# mostly at one of its limits, small steps in its two constants would change nothing.
STEPS = Constants(gradient_weight=0.2, dimming=5, saturation_square=5000, saturation_cross=500)
BOUNDS = [(0, 1), (None, 0), (None, None), (None, None)]


def read_pairs(folder):
    truths = {path.stem: path for path in folder.glob("truth/*")}
    pairs = []
    for path in sorted(folder.glob("in/*")):
        if path.stem not in truths:
            raise click.ClickException(f"{path} has no partner in {folder / 'truth'}")
        foggy, clear = cv2.imread(str(path)), cv2.imread(str(truths[path.stem]))
        if foggy is None or clear is None or foggy.shape != clear.shape:
            raise click.ClickException(f"{path} and its partner must be images of one size")
        pairs.append((vidfix.Frame.from_bgr(foggy), clear))
    if not pairs:
        raise click.ClickException(f"there are no images in {folder / 'in'}")
    return pairs


def mean_q(values, pairs):
    class Trial(Adaptive):
        constants = Constants(*map(float, values))

    scores = []
    for foggy, clear in pairs:
        (result,) = Chain([("contrast", Trial())]).stream([foggy])
        scores.append(vidfix.score(result.bgr, clear, names=["q"])["q"])
    return float(np.mean(scores))


def refit(pairs, trials):
    """Return the best constants that Nelder–Mead finds from the published ones, and their Q."""
    start = np.array(Adaptive.constants)
    simplex = np.vstack([start, start + np.diag(STEPS)])
    found = minimize(
        lambda values: -mean_q(values, pairs),
        start,
        method="Nelder-Mead",
        bounds=BOUNDS,
        options={"initial_simplex": simplex, "maxfev": trials, "xatol": np.inf, "fatol": 1e-5},
    )
    return Constants(*map(float, found.x)), -found.fun


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--trials", type=click.IntRange(5), default=120, help="Score at most this many sets.")
def main(folder, trials):
    pairs = read_pairs(folder)
    fitted, score = refit(pairs, trials)
    click.echo(f"{'':18}{'published':>12}{'refitted':>12}")
    for name, old, new in zip(Constants._fields, Adaptive.constants, fitted, strict=True):
        click.echo(f"{name:18}{old:12.3f}{new:12.3f}")
    click.echo(f"{'Q':18}{mean_q(Adaptive.constants, pairs):12.4f}{score:12.4f}")


if __name__ == "__main__":
    main()
