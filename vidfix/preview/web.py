"""Serves the preview to a browser. The page requests each frame, so a slow viewer gets fewer."""

import asyncio
import ipaddress
import math
import secrets
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from vidfix import pages, vocabulary
from vidfix.engine.frame_loop import Cleaned
from vidfix.errors import UsageError, VidfixError
from vidfix.media.writing.sink import jpeg
from vidfix.pages import hosting
from vidfix.preview import tuning
from vidfix.preview.session import Session

MAX_REQUEST_BYTES = 16_384


class Server:
    def __init__(self, session: Session, listener: socket.socket, host: str) -> None:
        self._session = session
        self._listener = listener
        self._token = secrets.token_urlsafe(24)
        self._is_loopback = hosting.is_loopback(listener.getsockname()[0])
        self._names = {"localhost", host}
        if not self._is_loopback:
            machine = socket.gethostname().lower()
            self._names |= {machine, f"{machine}.local"}
        self.url = f"{hosting.url_of(listener)}?token={self._token}"
        self._encoded: tuple[Cleaned, list[bytes]] | None = None
        self._editing = asyncio.Lock()
        self._tuner = tuning.Tuner(session.source.info.shape)

    def serve(self, ready: Callable[[str], None]) -> None:
        """Serve until the session stops. `ready` is called with the URL once the server is up."""
        asyncio.run(self._serve(ready))

    async def _serve(self, ready: Callable[[str], None]) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=MAX_REQUEST_BYTES)
        app.router.add_get("/", self._page)
        app.router.add_get("/pictures", self._images)
        app.router.add_get("/state", self._state)
        app.router.add_get("/config.yaml", self._config)
        app.router.add_get(r"/saved/{number:\d{1,6}}", self._saved)
        app.router.add_post("/change", self._change)
        async with hosting.serving(app, self._listener):
            ready(self.url)
            while not self._session.stop.is_set():
                await asyncio.sleep(0.1)

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        origin = request.headers.get("Origin", f"http://{request.host}")
        if not self._is_our_host(request) or origin != f"http://{request.host}":
            raise web.HTTPForbidden(text="wrong host or origin")
        if not hosting.is_token(request.query.get("token", ""), self._token):
            raise web.HTTPForbidden(text="open the whole URL that vidfix printed, with its token")
        return await handler(request)

    def _is_our_host(self, request: web.Request) -> bool:
        """Return whether the request's host is this machine, to stop DNS rebinding.

        Another site can point its own name at this machine, but it cannot do so with an IP address.
        """
        try:
            host = request.url.host or ""
            return (
                host in self._names
                or ipaddress.ip_address(host).is_loopback
                or not self._is_loopback
            )
        except ValueError:
            return False

    async def _page(self, _: web.Request) -> web.Response:
        page = pages.render(
            Path(__file__).with_name("page.html"),
            {"source": self._session.source.name, "shape": self._session.source.info.shape},
            "controls.js",
        )
        return web.Response(body=page, content_type="text/html", charset="utf-8")

    async def _images(self, request: web.Request) -> web.Response:
        """Return before and after as two JPEGs, once there is a frame that this viewer lacks."""
        for _ in range(100):
            view = self._session.view
            if view and str(view.arrival) != request.query.get("seen"):
                break
            await asyncio.sleep(0.005)
        else:
            return web.Response(status=204)
        response = hosting.image_pair(*await asyncio.to_thread(self._encode, view))
        response.headers["Seen"] = str(view.arrival)
        return response

    def _encode(self, view: Cleaned) -> list[bytes]:
        encoded = self._encoded
        if encoded is None or encoded[0] is not view:  # A view is encoded once for all viewers.
            info = self._session.source.info
            jpegs = [jpeg(frame, info, pages.MAX_IMAGE_SIDE) for frame in (view.before, view.after)]
            encoded = self._encoded = view, jpegs
        return encoded[1]

    async def _state(self, request: web.Request) -> web.Response:
        session = self._session
        revision = session.revision
        fps, delay = session.fps_and_delay()
        history = list(session.history)
        steps = session.chain.steps
        strengths = [session.strength(number) for number in range(len(steps))]
        state = {
            "fps": fps,
            "delay": delay,
            "dropped": session.source.dropped,
            "reconnecting": session.source.interrupted,
            "paused": session.paused,
            "recording": session.recording,
            "message": session.message,
            "error": session.message_is_error,
            "enabled": [step.enabled for step in steps],
            "strengths": strengths,
            "idle": [
                step.fades and step.enabled and strength == 0
                for step, strength in zip(steps, strengths, strict=True)
            ],
            "stageColumns": [list(step.columns.values()) for step in steps],
            "saved": [path.name for path in session.files],
            "stageTimes": session.stage_times(),
            "times": [time for time, _ in history],
            "series": {
                column: [_finite(row.get(column)) for _, row in history]
                for column in session.columns
            },
            "revision": revision,
        }
        if request.query.get("revision") != str(revision):
            state["stages"] = tuning.describe(session.config)
            state["measures"] = {
                column: vocabulary.measure(column)._asdict() for column in session.columns
            }
        return web.json_response(state)

    async def _config(self, _: web.Request) -> web.Response:
        headers = {"Content-Disposition": 'attachment; filename="vidfix.yaml"'}
        async with self._editing:  # The download must include a change that is in progress.
            return web.Response(
                text=tuning.enabled_config(self._session).as_yaml(), headers=headers
            )

    async def _saved(self, request: web.Request) -> web.StreamResponse:
        """Return a snapshot or recording by its number, so that no request names a file."""
        number = int(request.match_info["number"])
        if number >= len(self._session.files):
            raise web.HTTPNotFound(text="no such snapshot or recording")
        return web.FileResponse(self._session.files[number])

    async def _change(self, request: web.Request) -> web.Response:
        try:
            async with self._editing:
                await asyncio.to_thread(self._apply_change, await request.json())
        except VidfixError as error:
            raise web.HTTPBadRequest(text=str(error).removeprefix("config: ")) from error
        except (ValueError, RecursionError) as error:
            raise web.HTTPBadRequest(text="not a change that this page makes") from error
        return web.json_response({"revision": self._session.revision})

    def _apply_change(self, change: Any) -> None:
        session = self._session
        match change:
            case {"stage": int(number)} if not 0 <= number < len(session.config.entries):
                raise UsageError(f"there is no stage {number}")
            case {
                "stage": int(number),
                "key": str(key),
                "value": str() | float() | int() | None as value,
            }:
                session.apply(self._tuner.edited(session.config, number, key, value))
            case {"stage": int(number), "action": "switch"}:
                session.toggle_stage(number)
            case {"action": "pause"}:
                session.paused = not session.paused
            case {"action": "record"}:
                session.toggle_recording()
            case {"action": "snapshot"}:
                session.snapshot()
            case _:
                raise ValueError(change)


def _finite(value: float | None) -> float | None:
    return round(value, 5) if value is not None and math.isfinite(value) else None
