"""The service's routes. A camera's name in one is only ever a key to look up."""

import asyncio
import base64
import contextlib
import logging
import socket
import weakref
from dataclasses import asdict
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from vidfix import pages, vocabulary
from vidfix.media.writing.sink import jpeg
from vidfix.pages import hosting
from vidfix.serve.messages import CleanedFrame
from vidfix.serve.service import prometheus
from vidfix.serve.service.camera import Camera
from vidfix.serve.service.site import Site

log = logging.getLogger(__name__)

STALLED_SECONDS = 60  # a viewer that takes nothing for so long gives up its place
UNSENT_BYTES = 128 << 10  # that the kernel may hold; by itself it hides a minute of a slow viewer
_SOON = {"Retry-After": "5"}


def application(site: Site) -> web.Application:
    routes = _Routes(site)
    app = web.Application(middlewares=[routes.guard])
    camera = "/cameras/{name:[^/]+}"
    app.router.add_get("/health", routes.health)
    app.router.add_get("/api/cameras", routes.cameras)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get(camera + ".jpg", routes.picture)
    app.router.add_get(camera + ".{format:ts|mjpeg}", routes.stream)
    app.router.add_get("/", routes.page)
    # These two are the page's own, and may change with it.
    app.router.add_get("/page/state", routes.page_state)
    app.router.add_get("/page/pictures", routes.page_pictures)
    return app


class _Routes:
    def __init__(self, site: Site) -> None:
        self._site, self._registry = site, prometheus.registry(site.statuses)
        self._full = weakref.WeakSet[Camera]()
        # A burst of requests for pictures must leave threads for the streams' encoders.
        self._encoding = asyncio.Semaphore(2)

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        token = self._site.settings.token
        if request.path == "/health":
            pass
        elif token and not any(hosting.is_token(each, token) for each in _tokens(request)):
            # A page whose token has changed must not make the browser ask for a password.
            scheme = "Bearer" if "token" in request.query else "Basic"
            raise web.HTTPUnauthorized(
                text="give the token: as the password, or as ?token=TOKEN in the address\n",
                headers={"WWW-Authenticate": f'{scheme} realm="vidfix"'},
            )
        elif not (token or _names_loopback(request)):
            # Another site can point a name of its own at this machine, and read through a browser.
            raise web.HTTPForbidden(text="with no token set, open this as localhost or 127.0.0.1\n")
        return await handler(request)

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def cameras(self, _: web.Request) -> web.Response:
        return web.json_response({name: asdict(s) for name, s in self._site.statuses().items()})

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})

    async def picture(self, request: web.Request) -> web.Response:
        feed = self._camera(request.match_info["name"]).feed
        shot = _known(feed.latest) if feed.life_left or not feed.latest else feed.slate()
        async with self._encoding:
            body = await asyncio.to_thread(jpeg, shot.frame, shot.info)
        return web.Response(body=body, content_type="image/jpeg")

    async def stream(self, request: web.Request) -> web.StreamResponse:
        camera, limit = self._camera(request.match_info["name"]), self._site.settings.max_viewers
        broadcast = camera.broadcasts[request.match_info["format"]]
        if camera.viewers >= limit:
            refusal = f"has all the viewers that max_viewers allows: {limit}"
            if camera not in self._full:  # once, though a recorder asks again and again
                log.warning("%s: %s", camera.settings.name, refusal)
            self._full.add(camera)
            raise web.HTTPServiceUnavailable(text=f"this camera {refusal}\n", headers=_SOON)
        self._full.discard(camera)
        response = web.StreamResponse(headers={"Content-Type": broadcast.content_type})
        if request.method == "HEAD" or request.transport is None:
            return response
        _limit_unsent(transport := request.transport)
        with broadcast.joined() as viewer, contextlib.suppress(ConnectionError):
            await response.prepare(request)
            try:
                while (data := await viewer.get()) is not None:
                    async with asyncio.timeout(STALLED_SECONDS):
                        await response.write(data)
            except TimeoutError:
                transport.abort()
        return response

    async def page(self, _: web.Request) -> web.Response:
        body = pages.render(Path(__file__).with_name("page.html"), {})
        return web.Response(body=body, content_type="text/html", charset="utf-8")

    async def page_state(self, _: web.Request) -> web.Response:
        cameras = [
            asdict(each)
            | {
                "name": name,
                "conditions": {vocabulary.condition(c): v for c, v in each.conditions.items()},
            }
            for name, each in self._site.statuses().items()
        ]
        return web.json_response({"cameras": cameras, "refusal": self._site.refusal})

    async def page_pictures(self, request: web.Request) -> web.Response:
        shot = _known(self._camera(request.query.get("camera", "")).feed.glimpse)
        async with self._encoding:
            before, after = [
                await asyncio.to_thread(jpeg, frame, shot.info, pages.PICTURE_SIDE)
                for frame in (shot.before or shot.frame, shot.frame)
            ]
        return hosting.picture_pair(before, after)

    def _camera(self, name: str) -> Camera:
        if name not in self._site.cameras:
            raise web.HTTPNotFound(text="there is no such camera; /api/cameras lists them\n")
        return self._site.cameras[name]


def _known(shot: CleanedFrame | None) -> CleanedFrame:
    if shot is None:
        raise web.HTTPServiceUnavailable(text="it has sent no picture yet\n", headers=_SOON)
    return shot


def _tokens(request: web.Request) -> list[str]:
    """Return all that a request offers as the token."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    in_query = request.query.get("token", "")
    offered = [in_query, in_query.replace(" ", "+")]  # a + in an address arrives as a space
    if scheme.lower() == "bearer":
        offered.append(credentials.strip())
    elif scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            offered.append(base64.b64decode(credentials).decode().partition(":")[2])
    return offered


def _names_loopback(request: web.Request) -> bool:
    try:
        return hosting.is_loopback(request.url.host or "")
    except ValueError:
        return False


def _limit_unsent(transport: asyncio.Transport) -> None:
    with contextlib.suppress(AttributeError, OSError):  # not every system has the option
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, UNSENT_BYTES)
