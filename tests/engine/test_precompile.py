"""Checks that precompiling leaves no kernel to compile, since a live source does not wait."""

import sys

from tests.helpers import SAMPLES

# This runs in a process of its own, where no other test has loaded a kernel.
PROGRAM = """
import functools, gc, sys
from vidfix import kernel, stages
from vidfix.engine.chain import Chain
from vidfix.engine.precompile import precompile
from vidfix.media.reading import open_source
from vidfix.media.input_options import Span
from tests.test_every_stage import METHODS, panning_weather

clips = [panning_weather((144, 256), 6)]
for name in sys.argv[1:]:
    with open_source(name, Span(frames=3)) as source:
        clips.append([frame.resized((180, 320)) for frame in source])
chains = {each: [(each[0], stages.find(each[0]).methods[each[1]]())] for each in METHODS}
kernels = [each for each in gc.get_objects() if type(each) is kernel.Kernel]

def loaded():
    variants = "compiled", "for_any_types"
    return {(each.__name__, name) for each in kernels for name in variants if name in vars(each)}

for method, chain in chains.items():
    for each in kernels:
        vars(each).pop("compiled", None), vars(each).pop("for_any_types", None)
    precompile(chain)
    ready = loaded()
    for clip in clips:
        list(Chain(chain, live=True, threads=1).stream(clip))
    if late := loaded() - ready:
        print(method, late, file=sys.stderr)
"""


def test_no_kernel_is_left_to_compile(spawn, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(SAMPLES.parent))
    process = spawn(*sorted(SAMPLES.glob("*.mp4")), program=(sys.executable, "-c", PROGRAM))
    assert (process.communicate()[1].decode(), process.returncode) == ("", 0)
