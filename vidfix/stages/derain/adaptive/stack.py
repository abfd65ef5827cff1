"""A frame with all that the network compares it with."""

from typing import NamedTuple, Self

from vidfix.frame import Plane
from vidfix.stages.derain.adaptive.neighbours import Five, Neighbours


class FrameStack(NamedTuple):
    """The frames k − 2 to k + 2, aligned on frame k, and the background."""

    luma: Five
    chroma: tuple[Five, Five]
    sides: tuple[int, int]  # how many neighbours are real, on the longer side and on the shorter
    background: Plane

    @classmethod
    def of(cls, neighbours: Neighbours) -> Self:
        """Align the neighbours. The frame itself stands in until a background is given."""
        luma, u, v = map(neighbours.five, range(3))
        return cls(luma, (u, v), (len(neighbours.longer), len(neighbours.shorter)), luma[2])

    @property
    def current(self) -> Plane:
        return self.luma[2]

    @property
    def planes(self) -> tuple[Plane, ...]:
        """Return the six planes of luma."""
        return *self.luma, self.background

    @property
    def adjacent_chroma(self) -> list[Plane]:
        """Return U and V of frame k − 1, then of frame k, and then of frame k + 1."""
        return [five[index] for index in (1, 2, 3) for five in self.chroma]
