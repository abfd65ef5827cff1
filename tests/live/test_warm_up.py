"""A live source does not wait for the compiler, so warming up must leave it nothing to do."""

import sys
from pathlib import Path

import pytest

SAMPLES = Path(__file__).parents[2] / "sample_videos"
PROGRAM = """
import gc, sys
from vidfix import kernel
from vidfix.config import load
from vidfix.engine.chain import Chain
from vidfix.engine.warmup import warm_up
from vidfix.media.reading import open_source
from vidfix.media.source import Span

def loaded():
    kernels = [k for k in gc.get_objects() if type(k) is kernel._Kernel and "compiled" in vars(k)]
    return {(k.__name__, signature) for k in kernels for signature in k.compiled.signatures}

config = load(sys.argv[1])
warm_up(config)
ready = loaded()
for clip in sys.argv[2:]:
    with open_source(clip, Span(frames=6)) as source:
        list(Chain(config.stages, live=True).stream(source))
assert ready and loaded() == ready, loaded() - ready
"""


@pytest.mark.parametrize("config", ["auto", "full"])
def test_no_kernel_is_left_to_compile(spawn, config):
    process = spawn(config, *sorted(SAMPLES.glob("*.mp4")), program=(sys.executable, "-c", PROGRAM))
    assert process.communicate()[1].decode() == "" and process.returncode == 0
