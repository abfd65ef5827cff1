"""Reads one camera of a service's file. Its keys are the options of `run`."""

import logging
from dataclasses import replace

from vidfix.config import Config, bundle, document, loading
from vidfix.engine.destination import Destination
from vidfix.errors import UsageError, VidfixError
from vidfix.media import addresses, names
from vidfix.media.formats import CONTAINERS, HLS, Encoding
from vidfix.media.writing.staging import stamp
from vidfix.options import ENCODER_OPTIONS
from vidfix.serve import variables
from vidfix.serve.section import Section
from vidfix.serve.settings import CameraOptions, CameraSettings

log = logging.getLogger(__name__)

ADDRESS_KEYS = "input", "output"
RECORDING_KEYS = (
    "segment",
    "keep",
    "metrics",
)  # in `defaults`, these are for the cameras that record
MAX_NAME_LENGTH = 100


def read(node: document.Node, defaults: Section[CameraOptions]) -> CameraSettings:
    name = name_of(node)
    if isinstance(node.value, str):
        raise node.error("write a camera's address under its name, as 'input: ADDRESS'")
    section = Section(node, "a camera", CameraOptions, ADDRESS_KEYS)
    own = dict(section.nodes)
    section.inherit(defaults)
    source, output = (_address_or_path(section, key) for key in ADDRESS_KEYS)
    if source is None:
        raise node.error("a camera needs an input, such as rtsp://192.168.1.20/sub")
    options = section.options()
    if not (output and _is_recording(options.destination(output))):
        for key in (key for key in RECORDING_KEYS if key in own and getattr(options, key)):
            raise section.error(key, f"{key} needs an output that is a video file")
        options = options.model_copy(update={"segment": None, "keep": None, "metrics": False})
    _check_keep(section, options)
    config = _config(section, options)
    return CameraSettings(
        name,
        source,
        options,
        config,
        _destination(section, options, config, source, output),
        mask_stamps=tuple(map(stamp, config.masks)),
        secrets=frozenset().union(*(variables.values_in(own[k]) for k in ADDRESS_KEYS if k in own)),
    )


def name_of(node: document.Node) -> str:
    name = variables.as_written(node.key)
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()) or names.is_url(name):
        raise node.error(f"a camera needs a name of 1 to {MAX_NAME_LENGTH} visible characters")
    return name


def _address_or_path(section: Section[CameraOptions], key: str) -> str | None:
    text = section.text(key)
    if text is None or names.is_url(text) or (key == "input" and names.is_camera(text)):
        return text
    if text == names.PIPE:
        raise section.error(key, f"a service's {key} cannot be a pipe")
    if addresses.is_mistyped(text) or "@" in text.partition(":")[2]:  # its password would show
        raise section.error(key, f"{key}: an address starts like rtsp://, with both slashes")
    return str(section.beside_file(text))


def _is_recording(destination: Destination) -> bool:
    return bool(destination.target.path) and destination.target.container is not HLS


def _check_keep(section: Section[CameraOptions], options: CameraOptions) -> None:
    keep, segment = options.keep, options.segment
    if keep and not segment:
        raise section.error("keep", "keep needs a recording in segments; add segment")
    if keep and segment and keep.seconds and keep.seconds < segment:
        raise section.error(
            "keep",
            f"keep is {keep.seconds:g} seconds, which is less than a segment; write days as 7d",
        )


def _config(section: Section[CameraOptions], options: CameraOptions) -> Config:
    root = section.node("config")
    if root.value is None:
        root = replace(root, value=[] if options.stage else "auto")
    if isinstance(root.value, str):
        with section.blaming("config"):
            own = section.beside_file(root.value)
            root = document.from_file(own if own.is_file() else bundle.path(root.value))
    encoder = {key: section.node(key) for key in ENCODER_OPTIONS if section.text(key)}
    # The keys are added one at a time, so that a refusal gets the line of the one that caused it.
    steps = {"config": ((), ()), "stage": (options.stage, ()), "set": (options.stage, options.set)}
    for key, (appended, overrides) in steps.items():
        with section.blaming(key):
            config = loading.from_document(root, appended, overrides, encoder)
    return loading.at_quality(config, section.node("quality"), options.set)


def _destination(
    section: Section[CameraOptions],
    options: CameraOptions,
    config: Config,
    source: str,
    output: str | None,
) -> Destination | None:
    if output is None:
        with section.blaming("crf"):
            Encoding(crf=config.output.crf).codec_for(CONTAINERS[".ts"], "the stream")
        return None
    destination = options.destination(output)
    if destination.target.path and destination.target.container is None:
        raise section.error("output", f"end the output with one of {' '.join(CONTAINERS)}")
    if is_recording := _is_recording(destination):
        folder = str(section.root.folder.absolute())  # a % in it is no code of the clock
        output = output.replace(folder, folder.replace("%", "%%"), 1)
    # A playlist is carried on. A recording that exists is left alone, by taking another name.
    target = replace(destination.target, name=output, overwrite=True)
    with section.blaming("output"):
        try:
            replace(destination, target=target).check(config, [source])
        except UsageError:
            raise
        except VidfixError as error:  # a missing folder may be a disk that is mounted later
            log.warning("%s", error)
    return replace(destination, target=replace(target, overwrite=not is_recording))
