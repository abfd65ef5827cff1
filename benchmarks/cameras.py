"""What one camera costs `vidfix serve` through `auto`: `python -m benchmarks.cameras`."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import table
from benchmarks.site import LOOP, WEATHER, Service, Viewer, film, footage, in_background, usage
from tests.helpers import eventually, free_port

CAMERAS = (360, 5, 5), (720, 15, 5), (720, 15, 15)  # its height and rate, and the rate served
HEADING = (
    "camera", "served at", "weather", "% of a core, unwatched", "watched", "MiB, the first camera",
    "each further one", "delay, ms",
)  # fmt: skip


def measure(height: int, rate: int, served: int, weather: str) -> list[object]:
    address, clip = f"tcp://127.0.0.1:{free_port()}", footage(height, rate, weather)
    camera = in_background(film, clip, address)
    with tempfile.TemporaryDirectory() as folder:
        service = Service(Path(folder), {"gate": {"input": address, "rate": served}})
        try:
            eventually(service.cameras)
            bare = usage(service.process.pid).own_memory
            service.wait_for_pictures()
            time.sleep(2)  # the stages take their first looks
            unwatched = share_of_a_core(service, LOOP)
            viewer = Viewer(f"{service.url}/cameras/gate.ts")
            time.sleep(1)
            watched = share_of_a_core(service, 2 * LOOP)
            main, _fork_server, worker = pids = service.pids()
            memory = usage(*pids).memory, usage(main, worker).own_memory - bare
            status = service.cameras()["gate"]
            viewer.process.kill()
        finally:
            service.stop()
            camera.kill()
    # What was really treated, since a figure for snow that went unseen would flatter.
    treated = ", ".join(name for name, is_found in status["conditions"].items() if is_found)
    seen = "not kept up with" if status["overloaded"] else f"treating {treated or 'nothing'}"
    figures = (f"{x:.0f}" for x in (unwatched, watched, *memory, 1000 * viewer.delay.value))
    return [f"{height}p, {rate} fps", f"{served} fps", f"{weather}, {seen}", *figures]


def share_of_a_core(service: Service, seconds: float) -> float:
    before = usage(*service.pids()).cpu
    time.sleep(seconds)
    return 100 * (usage(*service.pids()).cpu - before) / seconds


if __name__ == "__main__":
    table(HEADING, (measure(*camera, weather) for camera in CAMERAS for weather in WEATHER))
