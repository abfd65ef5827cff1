"""Declares a run's options, from which flags, API keywords and a camera's keys are made."""

import inspect
import os
from collections.abc import Callable, Mapping
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, get_args

from pydantic import BaseModel, ConfigDict, Field

from vidfix import devices, notation
from vidfix.errors import UsageError, unknown
from vidfix.media.input_options import InputOptions, Span
from vidfix.media.network import Tls
from vidfix.notation import Keep, Size, count, switch
from vidfix.vocabulary import spelled

if TYPE_CHECKING:
    from vidfix.config import Config
    from vidfix.engine.destination import Destination

# Each option names the commands that take it. "python" is `vidfix.run`.
RUN = "run python"
ENCODING = f"{RUN} batch fuse serve"
CHAIN = f"{ENCODING} preview"
SPAN = f"{RUN} batch fuse calibrate"
READING = f"{RUN} batch preview serve"
NETWORK = f"{RUN} preview serve"
WORKERS = "run batch"
# These options are also keys of a config's `output` section.
ENCODER_OPTIONS = "codec", "crf", "preset", "lossless", "depth", "hardware"


class Option(NamedTuple):
    commands: tuple[str, ...]
    read: Callable[[Any], Any]  # It raises a ValueError whose text follows the option's name.
    metavar: str | None  # None for a switch
    help: str
    letter: str | None


def option(
    commands: str,
    read: Callable[[Any], Any],
    metavar: str | None,
    help: str,
    letter: str | None = None,
    default: Any = None,
) -> Any:
    """Declare a field. One that defaults to true also gets a flag and a key with `no`."""
    field: Any = Field(default)
    field.metadata.append(Option(tuple(commands.split()), read, metavar, help, letter))
    return field


def texts(value: Any) -> tuple[str, ...]:
    items = value if isinstance(value, list | tuple) else [value]
    if not all(isinstance(item, str | None) for item in items):
        raise ValueError("takes a text, or a list of texts")
    return tuple(filter(None, items))


def path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise ValueError("must be the name of a file")
    return Path(value)


def path_or_switch(value: object) -> Path | bool:
    return path(value) if isinstance(value, str | os.PathLike) else bool(value)


def as_given(value: Any) -> Any:
    """Return a value unchecked, leaving it to later checks such as those of a config."""
    return value


class Options(BaseModel):
    """Parses and holds the fields that a subclass declares with `option`."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def of(cls, command: str) -> dict[str, Option]:
        """Return the options that a command takes, by name."""
        declared = {name: field.metadata[-1] for name, field in cls.model_fields.items()}
        return {name: each for name, each in declared.items() if command in each.commands}

    @classmethod
    def accepted_keys(cls, command: str) -> list[str]:
        """Return a command's option names, plus a `no_` name for each that defaults to true."""
        names = cls.of(command)
        return [*names, *(f"no_{name}" for name in names if cls.model_fields[name].default is True)]

    @classmethod
    def parse(
        cls,
        command: str,
        values: Mapping[str, Any],
        refusal: Callable[[str, str], Exception] = lambda _, message: UsageError(message),
    ) -> Self:
        """Parse the values that are not None. `refusal` builds an error from a key and a text."""
        declared, checked = cls.of(command), {}
        for key, value in values.items():
            if key not in cls.accepted_keys(command):
                raise refusal(key, unknown("option", key, cls.accepted_keys(command)))
            try:
                if value is not None and key in declared:
                    checked[key] = declared[key].read(value)
                elif value is not None:
                    checked[key.removeprefix("no_")] = not switch(value)
            except ValueError as error:
                raise refusal(key, f"{spelled(key)} {error}") from None
        return cls(**checked)

    @classmethod
    def as_keywords(cls, function: Callable[..., object], command: str) -> inspect.Signature:
        """Return a function's signature with these options in place of its `**`, for `help`."""
        signature = inspect.signature(function)
        *named, _ = signature.parameters.values()
        keywords = (
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=cls.model_fields[name].default
            )
            for name in cls.of(command)
            if name not in signature.parameters
        )
        return signature.replace(parameters=[*named, *keywords])


class RunOptions(Options):
    config: Any = option(CHAIN, as_given, "FILE", "A YAML file, or a bundled config's name.", "c")
    stage: tuple[str, ...] = option(
        CHAIN, texts, "NAME[:KEY=VALUE,...]", "Append a stage; repeatable.", "s", ()
    )
    set: tuple[str, ...] = option(
        CHAIN, texts, "STAGE.KEY=VALUE", "Override one parameter; repeatable.", default=()
    )
    quality: Any = option(
        CHAIN,
        as_given,
        "fast|balanced|best",
        "How well rain and snow are removed (default: balanced).",
    )
    device: str = option(
        f"{CHAIN} doctor",
        notation.choice(*get_args(devices.Device)),
        "auto|cpu|cuda|mps",
        "Where rain and snow are removed (default: on a GPU, if the gpu extra finds one).",
        default="auto",
    )

    start: Fraction | None = option(
        SPAN, notation.time, "TIME", "Start here: seconds or HH:MM:SS.f."
    )
    end: Fraction | None = option(SPAN, notation.time, "TIME", "End here.")
    duration: Fraction | None = option(SPAN, notation.time, "TIME", "End after this long.")
    frames: int | None = option(SPAN, count(), "N", "End after this many frames.")

    track: int | None = option(READING, count(256), "N", "Take only this video track, from 1.")
    size: Size | None = option(
        READING, notation.size, "WxH|720p", "Shrink to fit this first, keeping the shape."
    )
    rate: Fraction | None = option(READING, notation.rate, "FPS", "Leave out frames, down to this.")
    fps: Fraction | None = option(
        f"{CHAIN} calibrate",
        notation.rate,
        "RATE",
        "The frame rate of a source with no timestamps.",
    )

    transport: str | None = option(
        NETWORK,
        notation.choice("tcp", "udp"),
        "tcp|udp",
        "How RTSP is carried (default: try both).",
    )
    timeout: float | None = option(
        NETWORK, notation.timeout, "TIME", "How long a source may take to answer (default: 30)."
    )
    verify_tls: bool = option(NETWORK, switch, None, "Check certificates (default).", default=True)
    ca_file: Path | None = option(NETWORK, path, "FILE", "Trust the certificates in this file.")

    codec: Any = option(ENCODING, as_given, "NAME", "h264, hevc, vp9, av1, ffv1, mjpeg or prores.")
    crf: Any = option(ENCODING, as_given, "N", "Quality: lower is better (default: suits INPUT).")
    preset: Any = option(ENCODING, as_given, "NAME", "Encoder speed, ultrafast to veryslow.")
    lossless: bool | None = option(ENCODING, switch, None, "Encode without any loss.")
    depth: Any = option(
        f"{RUN} batch fuse", as_given, "8|10", "Bits a sample (default: 10 for HDR, else 8)."
    )
    hardware: Any = option(ENCODING, as_given, "auto|NAME", "Decode and encode on a GPU.")
    audio: bool = option(ENCODING, switch, None, "Keep the audio (default).", default=True)

    format: str | None = option(RUN, str, "NAME", "What - writes: y4m (default), ts or mjpeg.")
    segment: Fraction | None = option(
        f"{RUN} serve",
        notation.length,
        "TIME",
        "Start a new file this often. OUTPUT holds %03d, or codes like %H%M%S.",
    )
    keep: Keep | None = option("serve", notation.keep, "TIME|SIZE", "Delete older segments.")
    side_by_side: bool = option(
        f"{RUN} batch serve", switch, None, "Write before and after together.", default=False
    )
    metrics: Path | bool | None = option(
        f"{RUN} fuse",
        path_or_switch,
        "FILE",
        "Per-frame metrics, .csv or .jsonl (default: beside the output).",
    )
    no_metrics: bool = option("run batch fuse", switch, None, "Write no metrics.", default=False)
    report: Path | None = option(
        f"{RUN} fuse compare", path, "FILE.html", "Write a web page that shows what changed."
    )
    overwrite: bool = option(
        f"{SPAN} preview compare", switch, None, "Replace existing files.", "y", False
    )

    jobs: int | None = option(
        WORKERS, count(256), "N", "Processes, which each take a file or a chunk of a long one.", "j"
    )
    scheduler: str | None = option(
        WORKERS, as_given, "ADDRESS", "Run on this Dask cluster instead."
    )
    chunk: Fraction | None = option(
        WORKERS, notation.length, "TIME", "A chunk's length (default: 30 s to 2 min)."
    )
    threads: int | None = option(
        f"{CHAIN} doctor", count(256), "N", "Threads for stages (default: all cores)."
    )

    def model_post_init(self, _: object) -> None:
        for pair in ("end", "duration"), ("metrics", "no_metrics"), ("jobs", "scheduler"):
            if self.model_fields_set.issuperset(pair):
                raise UsageError("give {} or {}, not both".format(*map(spelled, pair)))
        if (end := self.span.end) is not None and end <= self.span.start:
            raise UsageError("the end must come after the start")

    @property
    def span(self) -> Span:
        start = self.start or Fraction(0)
        return Span(
            start, self.end if self.duration is None else start + self.duration, self.frames
        )

    @property
    def input_options(self) -> InputOptions:
        tls = Tls(self.verify_tls, self.ca_file)
        shared = self.fps, self.track, self.size, self.rate, tls, self.transport, self.timeout
        return InputOptions(*shared, hardware=self.hardware and str(self.hardware).lower())

    def input_options_for(self, config: "Config") -> InputOptions:
        """Return the input options, with the decoder that the config's `output.hardware` names."""
        return replace(self.input_options, hardware=config.output.hardware)

    def load_config(self, default: str | None = None) -> "Config":
        from vidfix.config import load

        encoder = {name: getattr(self, name) for name in ENCODER_OPTIONS}
        config = default if self.config is None else self.config
        device = self.device if "device" in self.model_fields_set else None
        if not self.scheduler:  # A cluster's GPUs are on other machines.
            devices.check(self.device)
        return load(config, self.stage, self.set, encoder, quality=self.quality, device=device)

    def destination(self, output: str) -> "Destination":
        from vidfix.engine.destination import Destination
        from vidfix.media.writing import OutputTarget

        target = OutputTarget(
            output, self.format, self.overwrite, self.audio, self.input_options.tls
        )
        metrics = not self.no_metrics if self.metrics is None else self.metrics
        return Destination(target, metrics, self.report, self.side_by_side, self.segment)
