"""Makes one source of two, by fusing each visible frame with the thermal one nearest in time."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from vidfix.analysis.cache import FrameCached
from vidfix.frame import Frame, resize
from vidfix.fusion.blend import fuse
from vidfix.media.source import Excerpt, Source
from vidfix.media.track import Track
from vidfix.quality import fusion
from vidfix.workers import Pool

log = logging.getLogger(__name__)

MAX_OVERRUN = 0.5  # seconds for which the last thermal frame may stand in


@FrameCached
def _sources(frame: Frame) -> tuple[Frame, Frame] | None:
    """Return the visible and the thermal frame that were fused into this one, if any were."""
    return None


class Fused(Source):
    score_names = fusion.NAMES

    def __init__(self, visible: Source, thermal: Source, threads: int | None = None) -> None:
        self._pool = Pool(threads)
        self._visible, self._thermal = visible, thermal
        self.name, self.info, self.span = (
            f"{visible.name} + {thermal.name}",
            visible.info,
            visible.span,
        )
        self.files = (*visible.files, *thermal.files)
        self.replayable = visible.replayable and thermal.replayable

    def __iter__(self) -> Iterator[Frame]:
        thermals = iter(self._thermal)
        nearest, following = next(thermals), next(thermals, None)
        ended = False
        for frame in self._visible:
            while following and abs(following.time - frame.time) < abs(nearest.time - frame.time):
                nearest, following = following, next(thermals, None)
            overrun = frame.time - nearest.time - nearest.duration
            if following or overrun <= MAX_OVERRUN or self._thermal.info.still:
                fused = replace(fuse(frame, nearest), analysis={})
                _sources.put(fused, (frame, nearest))
                yield fused
                continue
            # A frozen thermal image would show people where they no longer are.
            if not ended:
                log.warning(
                    "%s: ends at %.1f s; the rest is not fused", self._thermal.name, nearest.time
                )
            ended = True
            yield frame

    def scores(self, given: Frame, result: Frame) -> dict[str, float]:
        if not (sources := _sources(given)):
            return {}
        visible, thermal = sources
        images = visible.bgr, resize(thermal.bgr, visible.y.shape), result.bgr
        return fusion.measure(*images, self._pool.workers.map)

    def tracks(self) -> list[Track]:
        return self._visible.tracks()

    def excerpts(self) -> list[Excerpt]:
        return self._visible.excerpts()

    def damage(self) -> str | None:
        damaged = (source for source in (self._visible, self._thermal) if source.damage())
        return "; ".join(f"in {source.name} {source.damage()}" for source in damaged) or None

    def close(self) -> None:
        """Stop the threads. The two sources belong to the caller."""
        self._pool.close()
