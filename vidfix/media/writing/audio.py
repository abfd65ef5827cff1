"""Copies audio, re-encodes it, or copies it until its format changes."""

import contextlib
import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from vidfix.media.track import Timed, Track
from vidfix.media.writing import channels
from vidfix.media.writing.clock import OutputClock
from vidfix.media.writing.copier import MAX_PRIMING, StreamCopier

log = logging.getLogger(__name__)

MAX_BAD_PACKETS = 3  # healthy recordings often begin or end in the middle of a packet
BIT_RATE_PER_CHANNEL = 80_000  # bits per second
MAX_GUESS_ERROR = 1  # seconds by which a timestamp that the demuxer guessed may be corrected
MAX_SILENCE = 30  # seconds; a longer gap stays a gap, where the container can hold one
_ENCODERS = {"aac": "aac", "mp2": "mp2", "mp3": "libmp3lame", "ac3": "ac3", "opus": "libopus"}


class AudioCopier(StreamCopier):
    """Copies audio, and also decodes it to detect damage or a change of format."""

    tolerated_failures = MAX_BAD_PACKETS
    _rate: int | None = None

    def _convert(self, timed: Timed) -> Iterator[Any]:
        for copied in super()._convert(timed):
            try:
                rates = {block.rate for block in timed.decoder.decode(copied)}
            except av.FFmpegError:
                self.failures += 1
            else:
                self._rate = self._rate or min(rates, default=None)
                self.failures += bool(rates - {self._rate})
            yield copied


class AudioConverter(StreamCopier):
    """Decodes, resamples and re-encodes audio."""

    def __init__(
        self, track: Track, output: Any, clock: OutputClock, encoder: str, min_rate: int
    ) -> None:
        self._codec, self._min_rate = av.Codec(encoder, "w"), min_rate
        self._graph: Any = None
        self._end: Fraction | None = None  # end time of the latest decoded block, in seconds
        self._graph_key: object = None  # what the current filter graph was built for
        # AVI has no audio timestamps, so every gap needs silence, even the one before the start.
        self._is_gapless = output.format.name == "avi"
        super().__init__(track, output, clock)

    def finish(self) -> None:
        for packet in (*self._filtered(None), *self._encoded(None)):
            self._mux(packet)

    def _add_stream(self) -> Any:
        decoder = self._track.decoder
        rates = self._codec.audio_rates or [decoder.sample_rate]
        wanted = max(decoder.sample_rate, self._min_rate)
        rate = min((r for r in rates if r >= wanted), default=max(rates))
        layout = channels.layout_for(decoder.layout, self._codec.name)
        stream = self._output.add_stream(
            self._codec.name, rate, layout=layout, time_base=Fraction(1, rate)
        )
        stream.bit_rate = _bit_rate(min(rate, decoder.sample_rate), stream.channels)
        self._encoder = stream.codec_context
        return stream

    def _convert(self, timed: Timed) -> Iterator[Any]:
        time, packet, _ = timed
        if time + (packet.duration or 0) * packet.time_base < -MAX_PRIMING - self._clock.trim.lead:
            return
        guessed = packet.pos is None and self._track.guessed_times
        if guessed and self._end is not None and abs(time - self._end) < MAX_GUESS_ERROR:
            time = self._end  # the demuxer guessed it from a sample rate that may have changed
        blocks = self._decoded(timed)
        if not (packet.is_discard and time >= 0):  # otherwise an edit list skips the packet
            yield from self._resampled(blocks, time)

    def _decoded(self, timed: Timed) -> list[Any]:
        timed.packet.pts = timed.packet.dts = None
        try:
            return list(timed.decoder.decode(timed.packet))
        except av.FFmpegError:
            self.failures += 1
            return []

    def _resampled(self, blocks: list[Any], time: Fraction) -> Iterator[Any]:
        for block in blocks:
            if self._is_gapless:
                # Fill a long gap in steps, because the resampler buffers all its silence at once.
                while time - (self._end or 0) > MAX_SILENCE:
                    step_time = (self._end or Fraction(0)) + MAX_SILENCE - 1
                    yield from self._pushed(_silence_like(block), step_time)
            elif self._end is not None and time - self._end > MAX_SILENCE:
                self._graph_key = None
            yield from self._pushed(block, time)
            time += Fraction(block.samples, block.rate)

    def _pushed(self, block: Any, time: Fraction) -> Iterator[Any]:
        block.pts, block.time_base = round(time * block.rate), Fraction(1, block.rate)
        # The graph knows where the trim range ends, which moves when a gap is shortened.
        key = block.rate, block.format.name, block.layout.name, self._clock.shortened
        if key != self._graph_key:
            yield from self._filtered(None)
            self._graph, self._graph_key = self._build_graph(block), key
        self._end = time + Fraction(block.samples, block.rate)
        yield from self._filtered(block)

    def _build_graph(self, block: Any) -> Any:
        """Build filters that fill gaps with silence to keep sync, and trim to the exact sample."""
        graph, encoder, clock = av.filter.Graph(), self._encoder, self._clock
        graph.threads = 1  # a graph and its threads live until the next full garbage collection
        rate, layout = encoder.sample_rate, encoder.layout.name
        resampling = f"{rate}:async=1"
        if self._is_gapless:
            resampling += f":first_pts={round((self._end or 0) * block.rate)}"
        end = "" if clock.end is None else f":end={float(clock.end):f}"
        pan = channels.pan_arguments(block.layout, layout)
        graph.link_nodes(
            graph.add_abuffer(
                sample_rate=block.rate, format=block.format.name,
                layout=channels.layout_name(block.layout), time_base=block.time_base,
            ),
            *([graph.add("pan", pan)] if pan else []),
            graph.add("aresample", resampling),
            graph.add("atrim", f"start={-float(clock.trim.lead):f}{end}"),
            graph.add("aformat", f"f={encoder.format.name}:r={rate}:cl={layout}"),
            graph.add("abuffersink"),
        ).configure()  # fmt: skip
        return graph

    def _filtered(self, block: Any) -> Iterator[Any]:
        if self._graph is not None:
            with contextlib.suppress(BlockingIOError, EOFError):
                self._graph.push(block)
                while True:
                    yield from self._encoded(self._graph.pull())

    def _encoded(self, block: Any) -> list[Any]:
        return list(self._stream.encode(block))


class AudioMatcher(AudioConverter):
    """Copies audio that cannot be probed in advance.

    If its format changes, the rest is re-encoded in the original format.
    """

    tolerated_failures = MAX_BAD_PACKETS

    def __init__(self, track: Track, output: Any, clock: OutputClock, encoder: str) -> None:
        super().__init__(track, output, clock, encoder, 0)
        self._is_copying = True

    def finish(self) -> None:
        if not self._is_copying:
            super().finish()

    def _add_stream(self) -> Any:
        stream = StreamCopier._add_stream(self)
        self._original = stream.codec_context
        return stream

    def _convert(self, timed: Timed) -> Iterator[Any]:
        if not self._is_copying:
            yield from super()._convert(timed)
            return
        blocks = self._decoded(timed)
        if self._has_original_format(timed.decoder, blocks):
            yield from StreamCopier._convert(self, timed)
        else:
            log.warning("the audio has changed its format, and is converted to the first one")
            self._is_copying, self._encoder = False, self._matching_encoder()
            yield from self._resampled(blocks, timed.time)

    def _has_original_format(self, decoder: Any, blocks: list[Any]) -> bool:
        original = self._original
        formats = {(block.rate, block.layout.nb_channels) for block in blocks}
        return (
            decoder.codec.canonical_name == original.codec.canonical_name
            and decoder.extradata == original.extradata
            and formats <= {(original.sample_rate, original.channels)}
        )

    def _matching_encoder(self) -> Any:
        encoder: Any = av.CodecContext.create(self._codec, "w")
        encoder.sample_rate = self._original.sample_rate
        encoder.layout = channels.layout_name(self._original.layout)
        encoder.format = encoder.codec.audio_formats[0]
        encoder.time_base = Fraction(1, encoder.sample_rate)
        if encoder.name == "aac":  # the others take only certain bit rates, and have good defaults
            encoder.bit_rate = _bit_rate(encoder.sample_rate, encoder.channels)
        encoder.open()
        return encoder

    def _encoded(self, block: Any) -> list[Any]:
        packets = list(self._encoder.encode(block))
        if self._codec.name == "aac" and not self._original.extradata:
            return [_with_adts_header(packet, self._encoder.extradata) for packet in packets]
        return packets


def matching_encoder(decoder: Any) -> str | None:
    """Return an encoder whose packets can continue a copy of this decoder's track, or None."""
    name: str = decoder.codec.canonical_name
    if name == "aac" and decoder.profile not in (None, "LC"):
        return None
    return name if name.startswith(("pcm_s16", "pcm_mulaw", "pcm_alaw")) else _ENCODERS.get(name)


def _bit_rate(sample_rate: int, channel_count: int) -> int:
    return min(BIT_RATE_PER_CHANNEL, 4 * sample_rate) * channel_count


def _with_adts_header(packet: Any, config: bytes) -> Any:
    """Prepend the header that each AAC packet of a transport stream has.

    The ADTS header is defined in ISO/IEC 14496-3, 1.A.2.2.
    """
    config_bits = int.from_bytes(config[:2])
    rate_index, layout = config_bits >> 7 & 15, config_bits >> 3 & 15
    header = 0xFFF1_4000_001F_FC | rate_index << 34 | layout << 30 | (packet.size + 7) << 13
    framed: Any = av.Packet(header.to_bytes(7) + bytes(packet))
    framed.time_base, framed.pts, framed.duration = packet.time_base, packet.pts, packet.duration
    framed.is_keyframe = True
    return framed


def _silence_like(block: Any) -> Any:
    silence = av.AudioFrame(block.format.name, block.layout.name, block.samples)
    silence.rate = block.rate
    silent_byte = b"\x80" if block.format.name.startswith("u8") else b"\0"
    for plane in silence.planes:
        plane.update(silent_byte * plane.buffer_size)
    return silence
