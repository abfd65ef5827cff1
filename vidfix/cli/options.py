"""Options that several commands share."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from vidfix.errors import UsageError

if TYPE_CHECKING:
    from fractions import Fraction

    from vidfix.batch.job import Settings
    from vidfix.config import Config
    from vidfix.engine.outputs import Destination
    from vidfix.media.source import InputOptions, Span

Command = TypeVar("Command", bound=Callable[..., Any])
Flags = dict[str, Any]

FILE = click.Path(path_type=Path, readable=False)


def _group(*options: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _level_flag(*names: str, level: int, help: str) -> Callable[[Any], Any]:
    def apply(_context: object, _option: object, given: bool) -> None:
        if given:
            logging.getLogger("vidfix").setLevel(level)

    return click.option(*names, is_flag=True, expose_value=False, callback=apply, help=help)


def _take_over(_context: object, _option: object, count: int | None) -> int | None:
    from vidfix import process

    process.take_over()
    return count


# fmt: off
chain = _group(
    click.option("-c", "--config", metavar="FILE", help="A YAML file, or a bundled config's name."),
    click.option("-s", "--stage", "appended", multiple=True, metavar="NAME[:KEY=VALUE,...]",
                 help="Append a stage; repeatable."),
    click.option("--set", "overrides", multiple=True, metavar="STAGE.KEY=VALUE",
                 help="Override one parameter; repeatable."),
    click.option("--quality", metavar="fast|balanced|best",
                 help="Of rain and snow removal (default: balanced)."),
)
encoding = _group(
    click.option("--codec", metavar="NAME", help="h264, hevc, vp9, av1, ffv1, mjpeg or prores."),
    click.option("--crf", metavar="N", help="Quality: lower is better (default: suits INPUT)."),
    click.option("--preset", metavar="NAME", help="Encoder speed, ultrafast to veryslow."),
    click.option("--lossless", is_flag=True, default=None, help="Encode without any loss."),
    click.option("--depth", metavar="8|10", help="Bits a sample (default: 10 for HDR, else 8)."),
    click.option("--hardware", metavar="auto|NAME", help="Encode on a GPU, if one opens."),
    click.option("--no-audio", is_flag=True, help="Leave the sound out."),
)
span = _group(
    click.option("--start", metavar="TIME", help="Start here: seconds or HH:MM:SS.f."),
    click.option("--end", metavar="TIME", help="End here."),
    click.option("--duration", metavar="TIME", help="End after this long."),
    click.option("--frames", type=int, metavar="N", help="End after this many frames."),
)
fps = click.option("--fps", metavar="RATE", help="Frame rate of a source that has no timing.")
track = click.option("--track", type=int, metavar="N", help="Only this video track, from 1.")
shrinking = _group(
    click.option("--size", metavar="WxH|720p", help="Shrink to fit this first, keeping the shape."),
    click.option("--rate", metavar="FPS", help="Leave out frames, down to this rate."),
)
network = _group(
    click.option("--transport", metavar="tcp|udp", help="Of an RTSP input (default: try both)."),
    click.option("--timeout", metavar="TIME",
                 help="How long a source may take to answer (default: 30)."),
    click.option("--verify-tls/--no-verify-tls", default=True,
                 help="Check certificates (default)."),
    click.option("--ca-file", type=FILE, metavar="FILE", help="Trust the certificates in it."),
)
streaming = _group(
    click.option("--format", metavar="NAME", help="What - writes: y4m (default), ts or mjpeg."),
    click.option("--segment", metavar="TIME",
                 help="Start a new file this often. OUTPUT holds %03d, or codes like %H%M%S."),
)
workers = _group(
    click.option("-j", "--jobs", type=click.IntRange(1, 256), metavar="N",
                 help="Processes, which each take a file or a chunk of a long one."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
    click.option("--chunk", metavar="TIME", help="A chunk's length (default: 30 s to 2 min)."),
)
side_by_side = click.option("--side-by-side", is_flag=True, help="Write before and after together.")
no_metrics = click.option("--no-metrics", is_flag=True, help="Write no metrics file.")
metrics = click.option("--metrics", type=FILE, metavar="FILE",
                       help="Per-frame metrics, .csv or .jsonl (default: beside the output).")
report = click.option("--report", type=FILE, metavar="FILE.html", help="Write a page to look at.")
overwrite = click.option("-y", "--overwrite", is_flag=True, help="Replace existing files.")
threads = click.option("--threads", type=click.IntRange(1, 256), metavar="N",
                       callback=_take_over, help="Threads for stages (default: all cores).")
verbosity = _group(
    _level_flag("-q", "--quiet", level=logging.WARNING, help="Print only warnings and errors."),
    _level_flag("-v", "--verbose", level=logging.DEBUG, help="Print details and tracebacks."),
)
# fmt: on


def load_config(flags: Flags, default: str | None = None) -> "Config":
    from vidfix.config import load

    keys = "codec", "crf", "preset", "lossless", "hardware", "depth"
    output = {key: flags.get(key) for key in keys}
    source = flags["config"] or default
    return load(source, flags["appended"], flags["overrides"], output, flags["quality"])


def destination(output: str, flags: Flags) -> "Destination":
    from vidfix.engine.outputs import Destination
    from vidfix.media.notation import parse_segment
    from vidfix.media.writing import OutputTarget

    if flags.get("metrics") and flags["no_metrics"]:
        raise UsageError("give --metrics or --no-metrics, not both")
    sound, tls = not flags["no_audio"], input_options(flags).tls
    return Destination(
        OutputTarget(output, flags.get("format"), flags["overwrite"], sound, tls),
        metrics=flags.get("metrics") or not flags["no_metrics"],
        report=flags.get("report"),
        side_by_side=flags.get("side_by_side", False),
        segment=parse_segment(flags.get("segment")),
    )


def job_settings(config: "Config", flags: Flags) -> "Settings":
    from vidfix.batch.job import Settings

    if flags["scheduler"] and flags["jobs"]:
        raise UsageError("with --scheduler, the workers decide --jobs")
    return Settings(
        config.as_mapping(),
        wanted_span(flags),
        input_options(flags),
        metrics=not flags["no_metrics"],
        sound=not flags["no_audio"],
        side_by_side=flags["side_by_side"],
    )


def chunk_length(flags: Flags) -> "Fraction | None":
    from vidfix.media.notation import parse_segment

    return parse_segment(flags["chunk"], "--chunk")


def wanted_span(flags: Flags) -> "Span":
    from vidfix.media.notation import parse_span

    return parse_span(flags["start"], flags["end"], flags["duration"], flags["frames"])


def input_options(flags: Flags) -> "InputOptions":
    from vidfix.media.notation import parse_input_options

    keys = "fps", "track", "size", "rate", "verify_tls", "ca_file", "transport", "timeout"
    return parse_input_options(**{key: flags[key] for key in keys if key in flags})
