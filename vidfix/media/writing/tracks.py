"""Carries sound, subtitles and data to the output: copied where they fit, or else converted."""

import contextlib
import io
import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import av

from vidfix.media.source import Span, Track
from vidfix.media.writing import channels, tags
from vidfix.media.writing.formats import Container

log = logging.getLogger(__name__)

STRAY_PACKETS = 3  # healthy recordings often begin or end within a packet
BITS_A_CHANNEL = 80_000
PRIMING = Fraction(1, 4)  # seconds of packets before time zero that a decoder may need
MAX_GUESS_ERROR = 1  # seconds
MAX_SILENCE = 30  # seconds; a longer gap stays a gap, where the container can hold one
_MILLISECOND = Fraction(1, 1000)


class Cut(NamedTuple):
    """The stretch of a source's sound that an output holds."""

    start: Fraction  # the output's time zero
    end: Fraction | None
    is_whole: bool
    lead: Fraction = Fraction(0)  # how much before the start is kept too

    @classmethod
    def of(cls, span: Span) -> "Cut":
        return cls(span.start, span.end, span.is_whole)


class Carrier:
    """Copies one track's packets as they are."""

    def __init__(self, track: Track, output: Any, cut: Cut) -> None:
        self.damaged = 0
        self._track, self._output, self._cut = track, output, cut
        self._stream = self._add_stream()
        self._stream.metadata.update(tags.lasting(track.stream.metadata))
        self._stream.disposition = track.stream.disposition.value
        self._last_ticks: int | None = None

    def write(self, until: Fraction | None) -> None:
        """Write what starts before `until` on the output's timeline, or all that is left."""
        limits = (self._cut.end, None if until is None else until + self._cut.start)
        for time, packet in self._track.take(
            min((t for t in limits if t is not None), default=None)
        ):
            for converted in self._convert(time - self._cut.start, packet):
                self._mux(converted)

    def finish(self) -> None:
        """Write what an encoder still holds."""

    def _add_stream(self) -> Any:
        return self._output.add_stream_from_template(self._track.stream)

    def _convert(self, time: Fraction, packet: Any) -> Iterator[Any]:
        duration = (packet.duration or 0) * packet.time_base
        if self._stream.type == "subtitle" and time < 0 < time + duration:
            time, packet.duration = Fraction(0), round((time + duration) / packet.time_base)
        if packet.is_discard and time >= 0:  # an edit list skips it
            return
        if time >= -(self._cut.lead or (0 if self._cut.start else PRIMING)):
            packet.pts = round(time / packet.time_base)
            yield packet

    def _mux(self, packet: Any) -> None:
        # Muxers refuse a time that does not rise, and at a join two parts may overlap.
        tick = self._stream.time_base
        ticks = round(packet.pts * packet.time_base / tick)
        if self._last_ticks is not None:
            ticks = max(ticks, self._last_ticks + 1)
        packet.duration = round((packet.duration or 0) * packet.time_base / tick)
        packet.stream, packet.time_base = self._stream, tick
        packet.pts = packet.dts = self._last_ticks = ticks
        self._output.mux(packet)


class SoundCopier(Carrier):
    """Also decodes what it copies, to notice sound that is damaged or changes its kind."""

    def __init__(self, track: Track, output: Any, cut: Cut) -> None:
        super().__init__(track, output, cut)
        self._rate: int | None = None
        self._failures = 0

    def _convert(self, time: Fraction, packet: Any) -> Iterator[Any]:
        for copied in super()._convert(time, packet):
            try:
                rates = {block.rate for block in self._track.decoder.decode(copied)}
            except av.FFmpegError:
                self._failures += 1
            else:
                self._rate = self._rate or min(rates, default=None)
                self._failures += bool(rates - {self._rate})
            self.damaged = self._failures if self._failures > STRAY_PACKETS else 0
            yield copied


class SoundConverter(Carrier):
    def __init__(self, track: Track, output: Any, cut: Cut, encoder: str, least_rate: int) -> None:
        self._encoder, self._least_rate = av.Codec(encoder, "w"), least_rate
        self._graph: Any = None
        self._end: Fraction | None = None  # of the latest decoded block
        self._layout: object = None
        super().__init__(track, output, cut)

    def finish(self) -> None:
        for packet in (*self._encode(None), *self._stream.encode(None)):
            self._mux(packet)

    def _add_stream(self) -> Any:
        decoder = self._track.decoder
        rates = self._encoder.audio_rates or [decoder.sample_rate]
        wanted = max(decoder.sample_rate, self._least_rate)
        rate = min((r for r in rates if r >= wanted), default=max(rates))
        layout = channels.layout_for(decoder.layout, self._encoder.name)
        stream = self._output.add_stream(
            self._encoder.name, rate, layout=layout, time_base=Fraction(1, rate)
        )
        stream.bit_rate = min(BITS_A_CHANNEL, 4 * min(rate, decoder.sample_rate)) * stream.channels
        return stream

    def _convert(self, time: Fraction, packet: Any) -> Iterator[Any]:
        if time + (packet.duration or 0) * packet.time_base < -PRIMING - self._cut.lead:
            return
        guessed = packet.pos is None and self._track.guessed_times
        if self._end is not None and time - self._end > MAX_SILENCE and self._layout:
            self._layout = self._output.format.name == "avi" and self._layout  # start afresh
        if guessed and self._end is not None and abs(time - self._end) < MAX_GUESS_ERROR:
            time = self._end  # the demuxer guessed this time, by a rate that may have changed
        packet.pts = packet.dts = None
        try:
            blocks = self._track.decoder_for(packet).decode(packet)
        except av.FFmpegError:
            self.damaged += 1
            return
        for block in blocks:
            block.pts, block.time_base = round(time * block.rate), Fraction(1, block.rate)
            self._end = time = time + Fraction(block.samples, block.rate)
            if (layout := (block.rate, block.format.name, block.layout.name)) != self._layout:
                yield from self._encode(None)
                self._graph, self._layout = self._build_graph(block), layout
            yield from self._encode(block)

    def _build_graph(self, block: Any) -> Any:
        """Fills gaps with silence, so that sound keeps its place, and cuts to the sample."""
        graph, stream, cut = av.filter.Graph(), self._stream, self._cut
        graph.threads = 1  # it lives until the next full collection, and so would its threads
        # AVI has no start times: there, late sound needs silence before it.
        from_zero = self._output.format.name == "avi" and self._layout is None
        end = "" if cut.end is None else f":end={float(cut.end - cut.start):f}"
        wanted = f"{stream.format.name}:r={stream.rate}:cl={stream.layout.name}"
        mixing = channels.mixer(block.layout, stream.layout.name)
        graph.link_nodes(
            graph.add_abuffer(
                sample_rate=block.rate, format=block.format.name,
                layout=channels.named(block.layout), time_base=block.time_base,
            ),
            *([graph.add("pan", mixing)] if mixing else []),
            graph.add("aresample", f"{stream.rate}:async=1" + ":first_pts=0" * from_zero),
            graph.add("atrim", f"start={-float(cut.lead):f}{end}"),
            graph.add("aformat", f"f={wanted}"),
            graph.add("abuffersink"),
        ).configure()  # fmt: skip
        return graph

    def _encode(self, block: Any) -> Iterator[Any]:
        if self._graph is not None:
            with contextlib.suppress(BlockingIOError, EOFError):
                self._graph.push(block)
                while True:
                    yield from self._stream.encode(self._graph.pull())


class SubtitleConverter(Carrier):
    def __init__(self, track: Track, output: Any, cut: Cut, encoder: str) -> None:
        self._encoder = encoder
        super().__init__(track, output, cut)

    def _add_stream(self) -> Any:
        self._track.decoder.open(strict=False)
        stream = self._output.add_stream(self._encoder, time_base=_MILLISECOND)
        stream.codec_context.subtitle_header = self._track.decoder.subtitle_header
        return stream

    def _convert(self, time: Fraction, packet: Any) -> Iterator[Any]:
        for timed in super()._convert(time, packet):
            try:
                text = self._track.decoder.decode2(timed)
                if not text:
                    continue
                converted = self._stream.codec_context.encode_subtitle(text)
            except av.FFmpegError:
                self.damaged += 1
                continue
            converted.time_base = timed.time_base
            converted.pts, converted.duration = timed.pts, timed.duration
            yield converted


def carrier(
    track: Track, output: Any, container: Container, cut: Cut, *, lossless: bool
) -> Carrier | None:
    """The way to bring a track into this container. If there is none, say so."""
    kind, decoder = track.stream.type, track.decoder
    codec = decoder.codec.canonical_name if decoder else "an unknown codec"
    if decoder and kind == "audio" and decoder.sample_rate and decoder.channels:
        if _sound_fits(track, output, container, cut):
            return SoundCopier(track, output, cut)
        encoder = container.lossless_sound if lossless else container.other_sound
        _tell(track, logging.INFO, f"{codec} sound is converted to {encoder.removeprefix('lib')}")
        return SoundConverter(track, output, cut, encoder, container.least_sound_rate)
    if decoder and kind == "subtitle" and container.subtitles:
        if codec in container.subtitles:
            return Carrier(track, output, cut)
        if decoder.codec.text_sub:
            return SubtitleConverter(track, output, cut, container.subtitles[0])
    if kind in ("data", "attachment"):
        codec = getattr(track.stream, "name", None) or codec
        if _holds_as_it_is(track, container):
            return Carrier(track, output, cut)
    readable = kind != "audio" and (decoder or kind != "subtitle")
    cause = "cannot go into this container" if readable else "cannot be decoded"
    _tell(track, logging.WARNING, f"{kind} in {codec} {cause} and is dropped")
    return None


def _tell(track: Track, level: int, fate: str) -> None:
    """Once, though each part of a recording and each connection has carriers of its own."""
    if track.fate != fate:
        track.fate = fate
        log.log(level, "%s", fate)


def _holds_as_it_is(track: Track, container: Container) -> bool:
    """By trial, since muxers know only a few kinds of data, each by a tag that `av` cannot show."""
    wanted = ("matroska",) if track.stream.type == "attachment" else ("mp4", "mov", "mpegts")
    source = getattr(track.stream, "container", None)
    if container.muxer not in wanted or source is None:
        return False
    if track.stream.type == "data" and (container.muxer == "mpegts") != (
        source.format.name == "mpegts"
    ):
        return False
    try:
        # Of the two, only MP4 refuses what it would garble.
        with av.open(io.BytesIO(), "w", container.muxer.replace("mov", "mp4")) as trial:
            trial.add_stream("mpeg4", 25)
            trial.add_stream_from_template(track.stream)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _sound_fits(track: Track, output: Any, container: Container, cut: Cut) -> bool:
    codec = track.decoder.codec
    if not track.copyable or codec.name not in output.supported_codecs:
        return False
    if track.hides_sound and container.muxer not in ("mp4", "mov"):
        return False  # no other container can hide it
    if container.sound is not None and not codec.canonical_name.startswith(container.sound):
        return False
    if not cut.is_whole and codec.name.startswith("pcm"):
        return False  # its packets can be half a second long: too coarse to cut at
    if codec.canonical_name == "mp3" and container.muxer == "mp4":
        return bool(track.decoder.sample_rate >= 16_000)  # MP4 has no place for MPEG 2.5
    source = track.stream.container
    return container.muxer != "avi" or source.format.name == "avi"  # others may start late
