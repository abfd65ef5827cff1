"""The steps that every method of `contrast` shares."""

from abc import abstractmethod

from vidfix.analysis.flicker import Flicker, exposed
from vidfix.analysis.smoothing import Smoothed
from vidfix.frame import Array, Frame
from vidfix.grading import hsi
from vidfix.grading.blocks import Blocks
from vidfix.grading.histograms import equalising_curves
from vidfix.grading.tables import STEADY_FRAMES
from vidfix.stage import Painter, Painting, Window, param

MAX_LIMIT = 0.02  # Baukov found halos and noise beyond this
LIMIT_INTERVAL = 5  # frames between choices of the limits, whose average glides meanwhile


class Equaliser(Painter):
    """Equalises intensity block by block. A method chooses the limits, and may correct after."""

    measures = ("contrast_limit",)

    flicker_frames: int = param(
        12, "How many earlier frames steady the brightness; 0 for none.", 0, 1000
    )

    def reset(self) -> None:
        self._limits: Smoothed[Array] = Smoothed(STEADY_FRAMES)
        self._flicker = Flicker(self.flicker_frames)
        self._count = 0

    def prepare(self, window: Window) -> Painting:
        blocks = self.measure(window.current)
        if self._count % LIMIT_INTERVAL == 0:
            self._wanted = self.limits(blocks)
        self._count += 1
        limits = self._limits.update(self._wanted)
        curves = equalising_curves(blocks.histograms, limits)
        curves, saturation = self.correct(curves, blocks, limits)
        steadied = exposed(curves, self._flicker.gain(blocks.means_after(curves)))
        window.record(contrast_limit=float(limits.mean()))
        return lambda: hsi.regrade(window.current, steadied, saturation)

    def measure(self, frame: Frame) -> Blocks:
        return Blocks(frame, 1)

    @abstractmethod
    def limits(self, blocks: Blocks) -> Array:
        """Each block's limit ε: 0 leaves it alone, and 1 equalises it fully."""

    def correct(self, curves: Array, blocks: Blocks, limits: Array) -> tuple[Array, Array]:
        """Each block's final curve, and the gain of its saturation."""
        return curves, hsi.UNCHANGED


class BlockEqualiser(Equaliser):
    blocks: int = param(8, "Blocks along each side of the frame.", 1, 32)

    def measure(self, frame: Frame) -> Blocks:
        return Blocks(frame, self.blocks)


class LimitedEqualiser(BlockEqualiser):
    limit: float = param(
        MAX_LIMIT, "The highest clip limit; contrast rises at most 1 + 255 × limit times.", 0, 1
    )
