"""Runs the service's cameras, web server and MQTT client, until a signal stops it."""

import asyncio
import contextlib
import logging
import signal
import socket
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vidfix.errors import one_line
from vidfix.pages import hosting
from vidfix.serve import service_file
from vidfix.serve.service import topics, web
from vidfix.serve.service.site import Site
from vidfix.serve.settings import ServiceSettings
from vidfix.vocabulary import spelling_keys

if TYPE_CHECKING:
    from vidfix.serve.service.mqtt import Broker

log = logging.getLogger(__name__)

PUBLISH_SECONDS = 0.5  # between checks for changes to publish over MQTT


class Service:
    def __init__(self, path: Path, only: Collection[str]) -> None:
        self._path, self._only = path, only
        self._site = Site(service_file.load(path, only))
        self._broker: Broker | None = None

    def run(self) -> None:
        with self._site.settings.listen.listen() as listener, spelling_keys():
            asyncio.run(self._run(listener))

    async def _run(self, listener: socket.socket) -> None:
        site, signals = self._site, asyncio.Queue[int]()
        # asyncio's own handler would bypass the log's throttle.
        asyncio.get_running_loop().set_exception_handler(_log_unhandled_error)
        for number in signal.SIGHUP, signal.SIGINT, signal.SIGTERM:
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
        async with contextlib.AsyncExitStack() as stack:
            await stack.enter_async_context(hosting.serving(web.application(site), listener))
            stack.push_async_callback(self._close_broker)
            stack.push_async_callback(site.close)
            await self._apply(site.settings)
            log.info("serving %s at %s", ", ".join(site.cameras), hosting.url_of(listener))
            stack.callback(asyncio.create_task(self._publish_states()).cancel)
            while await signals.get() == signal.SIGHUP:
                await self._reload()
        log.info("stopped")

    async def _reload(self) -> None:
        listening = self._site.settings.listen
        try:
            settings = await asyncio.to_thread(service_file.load, self._path, self._only, listening)
            changes = await self._apply(settings)
        except Exception as error:  # Not even a plug-in's error may stop every camera.
            self._site.reload_error = one_line(error)
            log.error("%s; nothing has changed", self._site.reload_error)
            return
        summary = [f"{what} {', '.join(names)}" for what, names in changes.items() if names]
        log.info("applied %s: %s", self._path, "; ".join(summary) or "no camera has changed")

    async def _apply(self, settings: ServiceSettings) -> dict[str, list[str]]:
        if settings.mqtt != (self._broker and self._broker.settings):
            broker = None
            if settings.mqtt:
                # Its library is an optional extra, so it is imported only when needed.
                from vidfix.serve.service.mqtt import Broker

                broker = Broker(settings.mqtt, topics.availability(settings.mqtt, self._only))
            await self._close_broker()
            self._broker = broker
            if broker:
                broker.start()
        return await self._site.apply(settings)

    async def _close_broker(self) -> None:
        broker, self._broker = self._broker, None
        if broker:
            await asyncio.to_thread(broker.close)

    async def _publish_states(self) -> None:
        while True:
            if broker := self._broker:
                payloads: dict[str, str] = {}
                for camera in self._site.cameras.values():
                    payloads |= topics.of_camera(
                        broker.settings, broker.availability_topic, camera.settings, camera.status()
                    )
                broker.publish(payloads)
            await asyncio.sleep(PUBLISH_SECONDS)


def _log_unhandled_error(_: object, context: dict[str, Any]) -> None:
    error = context.get("exception")
    log.error("%s", one_line(error) if error else context["message"])
    log.debug("its traceback:", exc_info=error)
