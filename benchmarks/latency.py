"""Measures the delay from a frame's arrival to the window, for 720p at 30 fps through `rain`."""

import os
import threading

import numpy as np

from benchmarks.common import RATE, clip, table
from vidfix import process
from vidfix.config import load
from vidfix.engine.frame_loop import FrameLoop
from vidfix.engine.precompile import precompile
from vidfix.media.reading import open_live
from vidfix.preview.session import Session
from vidfix.preview.window import Window, require_display

SECONDS = 15


def main() -> None:
    if not {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys():
        # This driver still draws, but into memory.
        os.environ.setdefault("SDL_VIDEODRIVER", "dummy")
    process.configure_process()
    require_display()
    config = load("rain")
    stop = threading.Event()
    delays = []
    shown = None
    precompile(config.stages)
    with open_live(str(clip("720p", loops=SECONDS + 1)), None, stop) as source:
        session = Session(source, FrameLoop(source, config), lambda: config, stop)
        window = Window(session)
        with session.running():
            while not stop.is_set() and (shown is None or shown.after.time < SECONDS):
                if (view := window.refresh(shown)) is not shown:
                    delays.append(1000 * window.delay)
                shown = view
    percentiles = [f"{delay:.0f}" for delay in np.percentile(delays, [50, 99, 100])]
    heading = ["median delay, ms", "99th percentile", "worst", "frames dropped"]
    table(heading, [[*percentiles, f"{source.dropped} of {SECONDS * RATE}"]])


if __name__ == "__main__":
    main()
