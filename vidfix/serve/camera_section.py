"""Reads one camera of a service's file. Its keys are `run`'s options, and so are their checks."""

import logging
import re
from dataclasses import replace

from vidfix.config import Config, OutputSettings, bundle, document, loading
from vidfix.engine.outputs import Destination
from vidfix.errors import UsageError, VidfixError
from vidfix.media import names, notation
from vidfix.media.formats import CONTAINERS, HLS, Encoding
from vidfix.media.network import Tls
from vidfix.media.source import InputOptions
from vidfix.media.writing import OutputTarget
from vidfix.media.writing.staging import stamp
from vidfix.serve import variables
from vidfix.serve.retention import Keep
from vidfix.serve.section import Section
from vidfix.serve.settings import CameraSettings

log = logging.getLogger(__name__)

ADDRESS_KEYS = "input", "output"
ENCODING_KEYS = [key for key in OutputSettings.model_fields if key != "depth"]  # it serves 8 bits
SHARED_KEYS = (
    "config", "stage", "set", "quality", "size", "rate", "fps", "track", "transport", "verify_tls",
    "no_verify_tls", "ca_file", "timeout", *ENCODING_KEYS, "no_audio", "segment", "keep", "metrics",
    "side_by_side", "threads",
)  # fmt: skip
MAX_NAME_LENGTH = 100


def read(node: document.Node, defaults: Section) -> CameraSettings:
    name = name_of(node)
    if isinstance(node.value, str):
        raise node.error("write a camera's address under its name, as 'input: ADDRESS'")
    section = Section(node, "a camera", (*ADDRESS_KEYS, *SHARED_KEYS))
    own_keys = set(section.written)
    section.inherit(defaults)
    source, input_options, config = _input(section), _input_options(section), _config(section)
    addresses = (section.written[key] for key in ADDRESS_KEYS if key in own_keys)
    destination = _destination(section, own_keys, source, input_options.tls, config)
    return CameraSettings(
        name,
        source,
        input_options,
        config,
        destination,
        sound=not section.flag("no_audio"),
        side_by_side=section.flag("side_by_side"),
        threads=section.count("threads", 256),
        keep=_keep(section, own_keys, destination),
        mask_stamps=tuple(map(stamp, config.masks)),
        secrets=frozenset().union(*map(variables.values_in, addresses)),
    )


def name_of(node: document.Node) -> str:
    name = variables.as_written(node.key)
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()) or names.is_url(name):
        raise node.error(f"a camera needs a name of 1 to {MAX_NAME_LENGTH} visible characters")
    return name


def _input(section: Section) -> str:
    source = section.text("input")
    if source is None:
        raise section.where.error("a camera needs an input, such as rtsp://192.168.1.20/sub")
    return source if names.is_camera(source) else _address_or_path(section, "input", source)


def _address_or_path(section: Section, key: str, text: str) -> str:
    if names.is_url(text):
        return text
    if text == names.PIPE:
        raise section.node(key).error(f"a service's {key} cannot be a pipe")
    if re.match(r"(?i)(rtsp|rtmp|http)s?[:/]|.*:.*@", text):  # as a path, its password would show
        raise section.node(key).error(f"{key}: an address starts like rtsp://, with both slashes")
    return str(section.beside_file(text))


def _input_options(section: Section) -> InputOptions:
    transport = section.text("transport")
    with section.blaming("transport"):
        options = notation.parse_input_options(transport=transport and transport.lower())
    verifies = section.text("verify_tls") is None or section.flag("verify_tls")
    return replace(
        options,
        fps=section.parsed("fps", notation.parse_rate),
        track=section.count("track", 256),
        size=section.parsed("size", notation.parse_size),
        rate=section.parsed("rate", lambda text: notation.parse_rate(text, "rate")),
        tls=Tls(verifies and not section.flag("no_verify_tls"), section.file("ca_file")),
        timeout=section.parsed("timeout", notation.parse_timeout),
    )


def _keep(section: Section, own_keys: set[str], destination: Destination | None) -> Keep | None:
    keep, segment = section.parsed("keep", Keep.parse), destination and destination.segment
    is_recording = (
        destination and destination.target.path and destination.target.container is not HLS
    )
    if keep and not segment and (is_recording or "keep" in own_keys):
        raise section.node("keep").error("keep needs a recording in segments; add segment")
    if keep and segment and keep.seconds and keep.seconds < segment:
        raise section.node("keep").error(
            f"keep is {keep.seconds:g} seconds, which is less than a segment; write days as 7d"
        )
    return keep if segment else None


def _config(section: Section) -> Config:
    root, appended, overrides = section.node("config"), section.texts("stage"), section.texts("set")
    if root.value is None:
        root = replace(root, value=[] if appended else "auto")
    if isinstance(root.value, str):
        with section.blaming("config"):
            own = section.beside_file(root.value)
            root = document.from_file(own if own.is_file() else bundle.path(root.value))
    encoder = {key: section.node(key) for key in ENCODING_KEYS if section.text(key)}
    # One key at a time, so that a refusal gets the line of the key that caused it.
    for key, flags in (
        ("config", ([], [])),
        ("stage", (appended, [])),
        ("set", (appended, overrides)),
    ):
        with section.blaming(key):
            config = loading.from_document(root, *flags, encoder)
    return loading.at_quality(config, section.node("quality"), overrides)


def _destination(
    section: Section, own_keys: set[str], source: str, tls: Tls, config: Config
) -> Destination | None:
    name = section.text("output")
    target = OutputTarget(
        _address_or_path(section, "output", name) if name else names.PIPE,
        sound=not section.flag("no_audio"),
        tls=tls,
    )
    is_recording = bool(target.path) and target.container is not HLS
    segment, metrics = section.parsed("segment", notation.parse_segment), section.flag("metrics")
    for key, value in ("segment", segment), ("metrics", metrics):
        if value and key in own_keys and not is_recording:  # a default is for those that record
            raise section.node(key).error(f"{key} needs an output that is a video file")
    if name is None:
        with section.blaming("crf"):
            Encoding(crf=config.output.crf).codec_for(CONTAINERS[".ts"], "the stream")
        return None
    if target.path and target.container is None:
        raise section.node("output").error(f"end the output with one of {' '.join(CONTAINERS)}")
    if is_recording:
        folder = str(section.where.folder.absolute())  # a % in it is no code of the clock
        target = replace(target, name=target.name.replace(folder, folder.replace("%", "%%"), 1))
    destination = Destination(
        replace(target, overwrite=not is_recording),  # a playlist is carried on
        metrics=metrics and is_recording,
        side_by_side=section.flag("side_by_side"),
        segment=segment if is_recording else None,
    )
    with section.blaming("output"):
        _check(destination, config, source)
    return destination


def _check(destination: Destination, config: Config, source: str) -> None:
    """Refuse only what can never work. A file that exists is left alone, by taking another name."""
    target = replace(destination.target, overwrite=True)
    try:
        replace(destination, target=target).check(config, [source])
    except UsageError:
        raise
    except VidfixError as error:  # a missing folder may be a disk that is mounted later
        log.warning("%s", error)
