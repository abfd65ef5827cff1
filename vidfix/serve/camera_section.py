"""Reads one camera's section of the service file. Its keys are the options of `run`."""

import logging
from dataclasses import replace

from vidfix import devices
from vidfix.config import Config, bundle, document, loading
from vidfix.engine.destination import Destination
from vidfix.errors import UsageError, VidfixError
from vidfix.media import addresses, names
from vidfix.media.formats import CONTAINERS, HLS, Encoding
from vidfix.media.writing.staging import file_signature
from vidfix.options import ENCODER_OPTIONS
from vidfix.serve import variables
from vidfix.serve.section import Section
from vidfix.serve.settings import CameraOptions, CameraSettings

log = logging.getLogger(__name__)

ADDRESS_KEYS = "input", "output"
# When these are set in `defaults`, they apply only to the cameras that record.
RECORDING_KEYS = "segment", "keep", "metrics"
MAX_NAME_LENGTH = 100  # characters


def read(node: document.Node, defaults: Section[CameraOptions]) -> CameraSettings:
    """Return a camera's checked settings, with `defaults` for the keys that it does not set."""
    name = name_of(node)
    if isinstance(node.value, str):
        raise node.error("write a camera's address under its name, as 'input: ADDRESS'")
    section = Section(node, "a camera", CameraOptions, ADDRESS_KEYS)
    own_nodes = dict(section.nodes)
    section.inherit(defaults)
    source, output = (_address_or_path(section, key) for key in ADDRESS_KEYS)
    if source is None:
        raise node.error("a camera needs an input, such as rtsp://192.168.1.20/sub")
    options = section.options()
    if not (output and _is_recording(options.destination(output))):
        for key in RECORDING_KEYS:
            if key in own_nodes and getattr(options, key):
                raise section.error(key, f"{key} needs an output that is a video file")
        options = options.model_copy(update={"segment": None, "keep": None, "metrics": False})
    _check_keep(section, options)
    config = _config(section, options)
    secrets = (variables.values_in(own_nodes[key]) for key in ADDRESS_KEYS if key in own_nodes)
    return CameraSettings(
        name,
        source,
        options,
        config,
        _destination(section, options, config, source, output),
        mask_signatures=tuple(map(file_signature, config.masks)),
        secrets=frozenset().union(*secrets),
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
    # A mistyped address would be taken for a path, and its password would appear in messages.
    if addresses.is_mistyped(text) or "@" in text.partition(":")[2]:
        raise section.error(key, f"{key}: an address starts like rtsp://, with both slashes")
    return str(section.resolve_path(text))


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
        with section.locating_errors("config"):
            path = section.resolve_path(root.value)
            root = document.from_file(path if path.is_file() else bundle.path(root.value))
    encoder = {key: section.node(key) for key in ENCODER_OPTIONS if section.text(key)}
    # The keys are added one at a time, so that an error gets the line of the key that caused it.
    steps = {"config": ((), ()), "stage": (options.stage, ()), "set": (options.stage, options.set)}
    for key, (appended, overrides) in steps.items():
        with section.locating_errors(key):
            config = loading.from_document(root, appended, overrides, encoder)
    for key in loading.CHAIN_PARAMETERS:
        config = loading.set_in_every_stage(config, key, section.node(key), options.set)
    with section.locating_errors("device"):
        devices.check(options.device)
    return config


def _destination(
    section: Section[CameraOptions],
    options: CameraOptions,
    config: Config,
    source: str,
    output: str | None,
) -> Destination | None:
    if output is None:
        with section.locating_errors("crf"):
            Encoding(crf=config.output.crf).codec_for(CONTAINERS[".ts"], "the stream")
        return None
    destination = options.destination(output)
    if destination.target.path and destination.target.container is None:
        raise section.error("output", f"end the output with one of {' '.join(CONTAINERS)}")
    if is_recording := _is_recording(destination):
        # A % in the folder's name is escaped, so that it is not read as a strftime code.
        folder = str(section.root.folder.absolute())
        output = output.replace(folder, folder.replace("%", "%%"), 1)
    # An existing playlist is continued. An existing recording is kept, and the new one takes
    # another name.
    target = replace(destination.target, name=output, overwrite=True)
    with section.locating_errors("output"):
        try:
            replace(destination, target=target).check(config, [source])
        except UsageError:
            raise
        except VidfixError as error:  # A missing folder may be a disk that is mounted later.
            log.warning("%s", error)
    return replace(destination, target=replace(target, overwrite=not is_recording))
