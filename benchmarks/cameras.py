"""Measures what one camera costs `vidfix serve` with `auto`: `python -m benchmarks.cameras`."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import table
from benchmarks.site import (
    LOOP_SECONDS,
    WEATHER,
    Service,
    Viewer,
    footage,
    in_background,
    run_camera,
    usage,
)
from tests.helpers import eventually, free_port

# Each case gives the camera's height in pixels, its fps, and the fps that is served.
CAMERAS = (360, 5, 5), (720, 15, 5), (720, 15, 15)
HEADING = (
    "camera", "served at", "weather", "% of a core, unwatched", "watched", "MiB, the first camera",
    "each further one", "delay, ms",
)  # fmt: skip


def measure(height: int, rate: int, served: int, weather: str) -> list[object]:
    address = f"tcp://127.0.0.1:{free_port()}"
    clip = footage(height, rate, weather)
    camera = in_background(run_camera, clip, address)
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), {"gate": {"input": address, "rate": served}})
        try:
            eventually(service.cameras)
            idle_memory = usage(service.process.pid).own_memory
            service.wait_until_streaming()
            time.sleep(2)  # The stages run their first analysis.
            unwatched = cpu_percent(service, LOOP_SECONDS)
            viewer = Viewer(f"{service.url}/cameras/gate.ts")
            time.sleep(1)
            watched = cpu_percent(service, 2 * LOOP_SECONDS)
            main, _fork_server, worker = pids = service.pids()
            memory = usage(*pids).memory, usage(main, worker).own_memory - idle_memory
            status = service.cameras()["gate"]
            viewer.process.kill()
        finally:
            service.stop()
            camera.kill()
    # The row says what was really treated, since undetected snow would look cheap.
    treated = ", ".join(name for name, is_found in status["conditions"].items() if is_found)
    seen = "not kept up with" if status["overloaded"] else f"treating {treated or 'nothing'}"
    figures = (f"{x:.0f}" for x in (unwatched, watched, *memory, 1000 * viewer.delay.value))
    return [f"{height}p, {rate} fps", f"{served} fps", f"{weather}, {seen}", *figures]


def cpu_percent(service: Service, seconds: float) -> float:
    before = usage(*service.pids()).cpu
    time.sleep(seconds)
    return 100 * (usage(*service.pids()).cpu - before) / seconds


if __name__ == "__main__":
    table(HEADING, (measure(*camera, weather) for camera in CAMERAS for weather in WEATHER))
