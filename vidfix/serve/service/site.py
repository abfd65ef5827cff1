"""Keeps the running cameras in step with the service file."""

import asyncio
import logging
import math

from vidfix import cores
from vidfix.serve.service.camera import Camera, Status
from vidfix.serve.service.launcher import Launcher
from vidfix.serve.settings import ServiceSettings

log = logging.getLogger(__name__)

THREADS_PER_CORE = 2  # This is the total over all cameras, since few are busy at the same moment.


class Site:
    def __init__(self, settings: ServiceSettings) -> None:
        self.settings = settings
        self.reload_error: str | None = None  # This says why the file's latest edit was rejected.
        self.cameras: dict[str, Camera] = {}
        self._launcher = Launcher()

    def statuses(self) -> dict[str, Status]:
        return {name: camera.status() for name, camera in self.cameras.items()}

    async def apply(self, settings: ServiceSettings) -> dict[str, list[str]]:
        """Start, restart or stop only the cameras that differ, and return their names by action."""
        running, wanted = self.cameras, settings.cameras
        added = [name for name in wanted if name not in running]
        removed = [name for name in running if name not in wanted]
        changed = [
            name for name in wanted if name in running and running[name].settings != wanted[name]
        ]
        has_new_token = settings.token != self.settings.token
        self.settings, self.reload_error = settings, None
        self.cameras = {
            name: running.get(name) or Camera(each, self._launcher) for name, each in wanted.items()
        }
        for name in running if has_new_token else removed:
            running[name].disconnect_viewers()
        # Every old worker stops first, since a new worker may take over another's output.
        await asyncio.gather(*(running[name].stop() for name in removed + changed))
        threads = min(cores.count(), math.ceil(THREADS_PER_CORE * cores.count() / len(wanted)))
        for name in added + changed:
            self.cameras[name].settings = wanted[name]
            self.cameras[name].start(wanted[name].options.threads or threads)
        return {"added": added, "restarted": changed, "removed": removed}

    async def close(self) -> None:
        for camera in self.cameras.values():
            camera.disconnect_viewers()
        await asyncio.gather(*(camera.stop() for camera in self.cameras.values()))
        self._launcher.close()
