"""Deinterlaces with FFmpeg's bwdif, which here outputs one frame for each input frame."""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from typing import Any, TypeVar

import av

Label = TypeVar("Label")

MIN_SIDE = 8  # This is in pixels. bwdif rejects planes of fewer than four rows.


def progressive(
    labelled: Iterable[tuple[Any, Label]], notify: Callable[[str], None]
) -> Iterator[tuple[Any, Label]]:
    """Deinterlace (PyAV frame, label) pairs, keeping each label with its frame.

    Frames before the first interlaced one pass through untouched.
    """
    for _, run in itertools.groupby(labelled, lambda pair: _layout(pair[0])):
        graph: Any = None
        labels: deque[Label] = deque()
        for number, (av_frame, label) in enumerate(run):
            if (
                graph is None
                and av_frame.interlaced_frame
                and min(_layout(av_frame)[:2]) >= MIN_SIDE
            ):
                notify("interlaced video is deinterlaced")
                graph = _graph(av_frame)
            if graph is None:
                yield av_frame, label
                continue
            av_frame.pts = number
            labels.append(label)
            yield from _filtered(graph, av_frame, labels)
        if graph is not None:
            yield from _filtered(graph, None, labels)


def _layout(av_frame: Any) -> tuple[int, int, str]:
    return av_frame.width, av_frame.height, av_frame.format.name


def _graph(av_frame: Any) -> Any:
    graph = av.filter.Graph()
    width, height, pixel_format = _layout(av_frame)
    source = (
        f"video_size={width}x{height}:pix_fmt={pixel_format}:time_base={Fraction(1, 25)}"
        f":colorspace={av_frame.colorspace}:range={av_frame.color_range}"
    )
    graph.link_nodes(
        graph.add("buffer", source),
        graph.add("bwdif", "mode=send_frame:deint=interlaced"),
        graph.add("buffersink"),
    ).configure()
    return graph


def _filtered(graph: Any, av_frame: Any, labels: deque[Label]) -> Iterator[tuple[Any, Label]]:
    graph.vpush(av_frame)
    with contextlib.suppress(BlockingIOError, EOFError):
        while True:
            yield graph.vpull(), labels.popleft()
