"""Serves the service's HTTP routes. A camera's name in a route is only ever a lookup key."""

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

STALLED_SECONDS = 60  # A viewer that reads nothing for this long is disconnected.
# This limits the kernel's send buffer, which by default hides a slow viewer for a minute.
MAX_UNSENT_BYTES = 128 << 10
_RETRY_SOON = {"Retry-After": "5"}


def application(site: Site) -> web.Application:
    routes = _Routes(site)
    app = web.Application(middlewares=[routes.guard])
    camera = "/cameras/{name:[^/]+}"
    app.router.add_get("/health", routes.health)
    app.router.add_get("/api/cameras", routes.cameras)
    app.router.add_get("/metrics", routes.metrics)
    app.router.add_get(camera + ".jpg", routes.snapshot)
    app.router.add_get(camera + ".{format:ts|mjpeg}", routes.stream)
    app.router.add_get("/", routes.page)
    # These two routes are private to the page, and may change with it.
    app.router.add_get("/page/state", routes.page_state)
    app.router.add_get("/page/pictures", routes.page_images)
    return app


class _Routes:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._registry = prometheus.registry(site.statuses)
        self._full = weakref.WeakSet[Camera]()  # These were logged as having all their viewers.
        # A burst of requests for JPEGs must leave threads free for the streams' encoders.
        self._encoding = asyncio.Semaphore(2)

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        token = self._site.settings.token
        if request.path == "/health":
            pass
        elif token and not any(hosting.is_token(each, token) for each in _tokens(request)):
            return _unauthorized(request)
        elif not (token or _is_loopback_host(request)):
            # This stops DNS rebinding: another site can point its own name at this machine, and
            # read through a browser.
            raise web.HTTPForbidden(text="with no token set, open this as localhost or 127.0.0.1\n")
        return await handler(request)

    async def health(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def cameras(self, _: web.Request) -> web.Response:
        statuses = self._site.statuses()
        return web.json_response({name: asdict(status) for name, status in statuses.items()})

    async def metrics(self, request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        return web.Response(body=encode(self._registry), headers={"Content-Type": content_type})

    async def snapshot(self, request: web.Request) -> web.Response:
        feed = self._camera(request.match_info["name"]).feed
        cleaned = (
            _require_frame(feed.latest)
            if feed.live_seconds_left or not feed.latest
            else feed.slate()
        )
        async with self._encoding:
            body = await asyncio.to_thread(jpeg, cleaned.frame, cleaned.info)
        return web.Response(body=body, content_type="image/jpeg")

    async def stream(self, request: web.Request) -> web.StreamResponse:
        camera, limit = self._camera(request.match_info["name"]), self._site.settings.max_viewers
        broadcast = camera.broadcasts[request.match_info["format"]]
        if camera.viewers >= limit:
            refusal = f"has all the viewers that max_viewers allows: {limit}"
            if camera not in self._full:  # It is logged once, although a recorder keeps retrying.
                log.warning("%s: %s", camera.settings.name, refusal)
            self._full.add(camera)
            raise web.HTTPServiceUnavailable(text=f"this camera {refusal}\n", headers=_RETRY_SOON)
        self._full.discard(camera)
        response = web.StreamResponse(headers={"Content-Type": broadcast.content_type})
        transport = request.transport
        if request.method == "HEAD" or transport is None:
            return response
        _limit_unsent(transport)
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
        return _page()

    async def page_state(self, _: web.Request) -> web.Response:
        cameras = []
        for name, status in self._site.statuses().items():
            camera = asdict(status)
            for stage in camera["stages"] or ():
                stage["condition"] = stage["condition"] and vocabulary.condition(stage["condition"])
            cameras.append(camera | {"name": name})
        return web.json_response(
            {
                "cameras": cameras,
                "refusal": self._site.reload_error,
                "has_token": bool(self._site.settings.token),
            }
        )

    async def page_images(self, request: web.Request) -> web.Response:
        cleaned = _require_frame(self._camera(request.query.get("camera", "")).feed.latest_pair)
        async with self._encoding:
            before, after = [
                await asyncio.to_thread(jpeg, frame, cleaned.info, pages.MAX_IMAGE_SIDE)
                for frame in (cleaned.before or cleaned.frame, cleaned.frame)
            ]
        return hosting.image_pair(before, after)

    def _camera(self, name: str) -> Camera:
        if name not in self._site.cameras:
            raise web.HTTPNotFound(text="there is no such camera; /api/cameras lists them\n")
        return self._site.cameras[name]


def _page() -> web.Response:
    """Return the status page. It holds no data, so anyone may have it, to type the token into."""
    body = pages.render(Path(__file__).with_name("page.html"), {}, "card.js")
    return web.Response(body=body, content_type="text/html", charset="utf-8")


def _unauthorized(request: web.Request) -> web.Response:
    """Return the 401 for a request whose token is missing or wrong."""
    is_page = request.path == "/" and "text/html" in request.headers.get("Accept", "")
    if is_page:
        response = _page()
    elif any(_tokens(request)):
        response = web.Response(text="that token is wrong\n")
    else:
        response = web.Response(
            text="give the token: as the password, or as ?token=TOKEN in the address\n"
        )
    # The page asks for the token itself, so the browser must not ask for a password as well.
    is_from_page = is_page or request.path.startswith("/page/") or "token" in request.query
    response.headers["WWW-Authenticate"] = f'{"Bearer" if is_from_page else "Basic"} realm="vidfix"'
    response.set_status(web.HTTPUnauthorized.status_code)
    return response


def _require_frame(cleaned: CleanedFrame | None) -> CleanedFrame:
    if cleaned is None:
        raise web.HTTPServiceUnavailable(text="it has sent no frame yet\n", headers=_RETRY_SOON)
    return cleaned


def _tokens(request: web.Request) -> list[str]:
    """Return every value in a request that could be the token."""
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    in_query = request.query.get("token", "")
    offered = [in_query, in_query.replace(" ", "+")]  # A + in a URL arrives as a space.
    if scheme.lower() == "bearer":
        offered.append(credentials.strip())
    elif scheme.lower() == "basic":
        with contextlib.suppress(ValueError):
            offered.append(base64.b64decode(credentials).decode().partition(":")[2])
    return offered


def _is_loopback_host(request: web.Request) -> bool:
    try:
        return hosting.is_loopback(request.url.host or "")
    except ValueError:
        return False


def _limit_unsent(transport: asyncio.Transport) -> None:
    with contextlib.suppress(AttributeError, OSError):  # Not every system has this option.
        connection = transport.get_extra_info("socket")
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NOTSENT_LOWAT, MAX_UNSENT_BYTES)
