"""Deinterlaces with FFmpeg's bwdif: one frame out for each frame in."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, TypeVar

import av

Label = TypeVar("Label")

MIN_SIDE = 8  # bwdif refuses planes of fewer than four rows


def progressive(
    pictures: Iterable[tuple[Any, Label]], say: Callable[[str], None]
) -> Iterator[tuple[Any, Label]]:
    """Pictures with their labels. Those before the first interlaced one pass untouched."""
    for _, run in itertools.groupby(pictures, lambda pair: _layout(pair[0])):
        graph: Any = None
        labels: deque[Label] = deque()
        for number, (picture, label) in enumerate(run):
            if graph is None and picture.interlaced_frame and min(_layout(picture)[:2]) >= MIN_SIDE:
                say("interlaced video is deinterlaced")
                graph = _graph(picture)
            if graph is None:
                yield picture, label
                continue
            picture.pts = number
            labels.append(label)
            yield from _filtered(graph, picture, labels)
        if graph is not None:
            yield from _filtered(graph, None, labels)


def _layout(picture: Any) -> tuple[int, int, str]:
    return picture.width, picture.height, picture.format.name


def _graph(picture: Any) -> Any:
    graph = av.filter.Graph()
    width, height, pixel_format = _layout(picture)
    source = (
        f"video_size={width}x{height}:pix_fmt={pixel_format}:time_base={Fraction(1, 25)}"
        f":colorspace={picture.colorspace}:range={picture.color_range}"
    )
    graph.link_nodes(
        graph.add("buffer", source),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    return graph


def _filtered(graph: Any, picture: Any, labels: deque[Label]) -> Iterator[tuple[Any, Label]]:
    graph.vpush(picture)
    with contextlib.suppress(BlockingIOError, EOFError):
        while True:
            yield graph.vpull(), labels.popleft()
