"""Makes tiny media files with PyAV, and reads back what a player would get from them."""

import contextlib
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import av
import numpy as np
from av.video.reformatter import Interpolation

EXACT = Interpolation.ACCURATE_RND | Interpolation.FULL_CHR_H_INT | Interpolation.BILINEAR
RATE = 25


def image(index=0, size=(64, 48)):
    """Return an RGB image with a red top left corner, a blue top right one, and a moving bar."""
    width, height = size
    rgb = np.full((height, width, 3), 90, np.uint8)
    rgb[: height // 2, : width // 4] = 200, 40, 40
    rgb[: height // 2, -width // 4 :] = 40, 60, 200
    rgb[height // 2 :, index * 2 % width :][:, :6] = 220
    return rgb


def noise(index, size=(160, 120)):
    return np.random.default_rng(index).integers(0, 256, (*size[::-1], 3), np.uint8)


def write(
    path,
    count=10,
    *,
    codec="libx264",
    pixels="yuv420p",
    size=(64, 48),
    draw=image,
    times=None,
    audio=(),
    audio_first=False,
    options=None,
    muxer=None,
    muxing=None,
    prepare=None,
    **tags,
):
    """Write a clip and return its path.

    `times` are in milliseconds. `audio` lists codecs, and each track beeps from 0.2 s on. `prepare`
    gets the container and the video stream, and may return more packets to mux.
    """
    tick = Fraction(1, 1000 if times else RATE)
    times = times or range(count)
    location = f"file:{Path(path).absolute()}"
    with av.open(location, "w", muxer, container_options=muxing or {}) as output:
        tracks = [add_audio(output, name) for name in audio] if audio_first else []
        video = output.add_stream(codec, RATE, options or {}, time_base=tick)
        video.width, video.height, video.pix_fmt = *size, pixels
        for name, value in tags.items():
            setattr(video.codec_context, name, value)
        tracks = tracks or [add_audio(output, name) for name in audio]
        packets = (prepare and prepare(output, video)) or []
        for track in tracks:
            packets += beep_packets(track, times[-1] * tick + Fraction(1, RATE))
        for index, time in enumerate(times):
            default_range = 1 if pixels.startswith("yuv4") else None
            frame = av.VideoFrame.from_ndarray(draw(index, size), "rgb24").reformat(
                format=pixels,
                dst_colorspace="itu709" if tags.get("colorspace") == 1 else None,
                dst_color_range=tags.get("color_range") or default_range,
            )
            frame.pts, frame.time_base = time, tick
            packets += video.encode(frame)
        packets += video.encode()
        if not (muxing and "max_interleave_delta" in muxing):
            packets.sort(key=lambda packet: packet.dts * packet.time_base)
        output.mux(packets)
    return Path(path)


def add_audio(output, codec):
    return output.add_stream(codec, 8000 if "law" in codec else 48000, layout="mono")


def beep_packets(track, seconds):
    time = np.arange(int(seconds * track.rate)) / track.rate
    samples = (9000 * np.sin(2 * np.pi * 440 * time) * (time >= 0.2)).astype(np.int16)
    packets = []
    for start in range(0, len(samples), 1024):
        block = av.AudioFrame.from_ndarray(samples[None, start : start + 1024], "s16", "mono")
        block.rate, block.pts, block.time_base = track.rate, start, Fraction(1, track.rate)
        packets += track.encode(block)
    return packets + track.encode()


def read(path):
    """Decode the first video track. An unfinished file gives the frames that it has."""
    with av.open(f"file:{Path(path).absolute()}") as file:
        stream, frames = file.streams.video[0], []
        with contextlib.suppress(av.InvalidDataError):
            frames.extend(file.decode(stream))
        return SimpleNamespace(
            frames=frames,
            # An AVI stores only decode timestamps.
            times=[
                float((f.dts or 0) * stream.time_base) if file.format.name == "avi" else f.time
                for f in frames
            ],
            rgb=[
                frame.to_ndarray(format="rgb24", interpolation=EXACT).astype(int)
                for frame in frames
            ],
            codec=stream.codec.canonical_name,
            codec_tag=stream.codec_tag,
            aspect=stream.sample_aspect_ratio,
            duration=(file.duration or 0) / av.time_base,
            tags={key.lower(): text for key, text in file.metadata.items()},
            tracks=[(s.type, s.codec_context.codec.canonical_name) for s in file.streams][1:],
            languages=[s.language for s in file.streams][1:],
        )


def audio(path):
    """Return the times, in seconds, of the first audio track's start, beep and end."""
    with av.open(f"file:{Path(path).absolute()}") as file:
        blocks = list(file.decode(audio=0))
    samples = np.abs(np.hstack([block.to_ndarray()[0] for block in blocks]).astype(float))
    start, rate = blocks[0].time, blocks[0].rate
    beep = start + np.argmax(samples > samples.max() / 3) / rate
    return SimpleNamespace(start=start, beep=beep, end=blocks[-1].time + blocks[-1].samples / rate)


def packets(path, kind):
    with av.open(f"file:{Path(path).absolute()}") as file:
        return [packet for packet in file.demux(**{kind: 0}) if packet.size]


def difference(first, second):
    return np.abs(np.asarray(first, int) - second).mean()


def box(kind, content):
    return (len(content) + 8).to_bytes(4) + kind + content


def insert_box(path, new, *parents):
    """Append a box to the innermost of `parents`. The `moov` box must come after the frames."""
    data = bytearray(Path(path).read_bytes())
    at, end = data.rindex(b"moov") - 4, len(data)
    for kind in parents:
        at = data.index(kind, at) - 4
        end = at + int.from_bytes(data[at : at + 4])
        data[at : at + 4] = (end - at + len(new)).to_bytes(4)
    Path(path).write_bytes(data[:end] + new + data[end:])
