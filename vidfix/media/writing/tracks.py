"""Chooses how each audio, subtitle and data track gets into the output, or logs that it cannot."""

import io
import logging
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av

from vidfix.media.formats import Container
from vidfix.media.metadata.graft import MP4, Graft
from vidfix.media.track import TRANSPORT_STREAMS, LiveTrack, Timed, Track
from vidfix.media.writing.audio import AudioConverter, AudioCopier, AudioMatcher, matching_encoder
from vidfix.media.writing.clock import OutputClock
from vidfix.media.writing.copier import StreamCopier

log = logging.getLogger(__name__)

_MILLISECOND = Fraction(1, 1000)


class SubtitleConverter(StreamCopier):
    def __init__(self, track: Track, output: Any, clock: OutputClock, encoder: str) -> None:
        self._encoder = encoder
        super().__init__(track, output, clock)

    def _add_stream(self) -> Any:
        self._track.decoder.open(strict=False)
        stream = self._output.add_stream(self._encoder, time_base=_MILLISECOND)
        stream.codec_context.subtitle_header = self._track.decoder.subtitle_header
        return stream

    def _convert(self, timed: Timed) -> Iterator[Any]:
        for packet in super()._convert(timed):
            try:
                text = timed.decoder.decode2(packet)
                if not text:
                    continue
                converted = self._stream.codec_context.encode_subtitle(text)
            except av.FFmpegError:
                self.failures += 1
                continue
            converted.time_base = packet.time_base
            converted.pts, converted.duration = packet.pts, packet.duration
            yield converted


class DataCopier(StreamCopier):
    """Copies any MP4 data track under a placeholder description, which `Graft` then replaces."""

    def __init__(self, track: Track, output: Any, clock: OutputClock, graft: Graft) -> None:
        super().__init__(track, output, clock)
        graft.data_tracks[self._stream.index] = track.description or b""

    def _add_stream(self) -> Any:
        if self._output.format.name == "mov":  # MOV takes any kind of data, but cannot describe it
            return super()._add_stream()
        stream = self._output.add_data_stream("bin_data")
        stream.time_base = self._track.stream.time_base
        return stream


def copier(
    track: Track,
    output: Any,
    container: Container,
    clock: OutputClock,
    graft: Graft | None,
    *,
    lossless: bool,
) -> StreamCopier | None:
    """Return a copier that puts a track into this container, or warn and return None."""
    kind, decoder = track.stream.type, track.decoder
    codec = decoder.codec.canonical_name if decoder else "an unknown codec"
    if decoder and kind == "audio" and decoder.sample_rate and decoder.channels:
        if _can_copy_audio(track, output, container, clock):
            if track.may_change and (matching := matching_encoder(decoder)):
                return AudioMatcher(track, output, clock, matching)
            if not isinstance(track, LiveTrack):
                return AudioCopier(track, output, clock)
        encoder = container.lossless_audio if lossless else container.other_audio
        new_codec = encoder.removeprefix("lib")
        if new_codec == codec:
            fate = "cannot be copied as it is, and is converted"
        else:
            fate = f"is converted to {new_codec}"
        _log_once(track, logging.INFO, f"{codec} audio {fate}")
        return AudioConverter(track, output, clock, encoder, container.min_audio_rate)
    if decoder and kind == "subtitle" and container.subtitles:
        if codec in container.subtitles:
            return StreamCopier(track, output, clock)
        if decoder.codec.text_sub:
            return SubtitleConverter(track, output, clock, container.subtitles[0])
    if track.description and graft and container.muxer in MP4:
        return DataCopier(track, output, clock, graft)
    if kind in ("data", "attachment"):
        codec = getattr(track.stream, "name", None) or codec
        if _can_copy_data(track, container):
            return StreamCopier(track, output, clock)
    readable = kind != "audio" and (decoder or kind != "subtitle")
    cause = "cannot go into this container" if readable else "cannot be decoded"
    _log_once(track, logging.WARNING, f"{kind} in {codec} {cause} and is dropped")
    return None


def _log_once(track: Track, level: int, fate: str) -> None:
    """Log what happens to a track only once, though each segment or connection has new copiers."""
    if track.fate != fate:
        track.fate = fate
        log.log(level, "%s", fate)


def _can_copy_data(track: Track, container: Container) -> bool:
    """Return whether the container can hold this data track or attachment unchanged.

    A trial decides, because muxers know only a few kinds of data, each by a tag that PyAV does not
    expose.
    """
    wanted = ("matroska",) if track.stream.type == "attachment" else ("mp4", "mov", "mpegts")
    source = getattr(track.stream, "container", None)
    if container.muxer not in wanted or source is None:
        return False
    is_from_ts, is_to_ts = source.format.name == "mpegts", container.muxer == "mpegts"
    if track.stream.type == "data" and is_from_ts != is_to_ts:
        return False
    try:
        # MOV is tried as MP4, because only MP4 rejects data that it would garble.
        with av.open(io.BytesIO(), "w", container.muxer.replace("mov", "mp4")) as trial:
            trial.add_stream("mpeg4", 25)
            trial.add_stream_from_template(track.stream)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return True


def _can_copy_audio(track: Track, output: Any, container: Container, clock: OutputClock) -> bool:
    codec = track.decoder.codec
    # A transport stream's muxer lists only its default codec as supported.
    is_supported = container.muxer in TRANSPORT_STREAMS or codec.name in output.supported_codecs
    if not (track.copyable and is_supported):
        return False
    if track.hides_audio and container.muxer not in ("mp4", "mov"):
        return False  # no other container can hide it
    if container.audio is not None and not codec.canonical_name.startswith(container.audio):
        return False
    if not clock.trim.is_whole and codec.name.startswith("pcm"):
        return False  # its packets can be half a second long, which is too coarse for trimming
    if codec.canonical_name == "mp3" and container.muxer == "mp4":
        return bool(track.decoder.sample_rate >= 16_000)  # MP4 has no place for MPEG 2.5
    is_gapless = track.source_format == "avi" and not isinstance(track, LiveTrack)
    return container.muxer != "avi" or is_gapless  # audio from elsewhere may start late, or pause
