"""The page's addresses."""

import re
from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

from aiohttp import web

from tremord.alarms.evidence import Evidence
from tremord.alarms.message import Alarm
from tremord.outputs.web import summaries
from tremord.outputs.web.renders import Busy, Renders
from tremord.outputs.web.view import ServiceView

if TYPE_CHECKING:
    from tremord.stations.inventory import Inventory

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}
_ASSETS = {
    "/": ("index.html", "text/html"),
    "/assets/page.css": ("page.css", "text/css"),
    "/assets/page.js": ("page.js", "text/javascript"),
    "/assets/dom.js": ("dom.js", "text/javascript"),
    "/assets/chart.js": ("chart.js", "text/javascript"),
    "/assets/alarms.js": ("alarms.js", "text/javascript"),
    "/assets/icon.svg": ("icon.svg", "image/svg+xml"),
}


def add_page_routes(app: web.Application, view: ServiceView, inventory: "Inventory | None") -> None:
    """The page at /, and its assets, data, figures and snippets."""
    page = _Page(view, inventory)
    for path, (name, content_type) in _ASSETS.items():
        app.router.add_get(path, _asset(name, content_type))
    app.router.add_get("/api/overview", page.overview)
    app.router.add_get("/api/detectors/{name}", page.detector)
    app.router.add_get("/alarms/{id}.png", page.figure)
    app.router.add_get("/alarms/{id}.mseed", page.snippet)
    app.router.add_get("/alarms/{id}.json", page.message)
    app.on_cleanup.append(page.close)


def _reply(content: bytes, content_type: str) -> web.Response:
    charset = "utf-8" if content_type.startswith("text/") else None
    return web.Response(body=content, content_type=content_type, charset=charset, headers=_HEADERS)


def _asset(name: str, content_type: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    content = (files("tremord.outputs.web") / "static" / name).read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return _reply(content, content_type)

    return serve


class _Page:
    def __init__(self, view: ServiceView, inventory: "Inventory | None") -> None:
        self._view = view
        self._inventory = inventory
        self._renders = Renders()

    async def close(self, _: web.Application) -> None:
        self._renders.close()

    async def overview(self, _: web.Request) -> web.Response:
        return _reply(summaries.overview(self._view), "application/json")

    async def detector(self, request: web.Request) -> web.Response:
        for status in self._view.detectors():
            if status.name == request.match_info["name"]:
                return _reply(summaries.detail(status, self._view.history(status.name)), "application/json")
        raise web.HTTPNotFound(text="There is no such detector.", headers=_HEADERS)

    async def message(self, request: web.Request) -> web.Response:
        report = await self._view.report(request.match_info["id"])
        if report is None:
            raise web.HTTPNotFound(text="There is no such alarm.", headers=_HEADERS)
        return _reply(report.alarm.to_json().encode(), "application/json")

    async def figure(self, request: web.Request) -> web.Response:
        narrow = "narrow" in request.query
        draw = partial(_draw, inventory=self._inventory, narrow=narrow)
        return _reply(await self._render(request, ("figure", narrow), draw), "image/png")

    async def snippet(self, request: web.Request) -> web.Response:
        response = _reply(await self._render(request, ("snippet",), _encode), "application/vnd.fdsn.mseed")
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", request.match_info["id"])
        response.headers["Content-Disposition"] = f'attachment; filename="{name}.mseed"'
        return response

    async def _render(
        self, request: web.Request, kind: tuple[object, ...], make: Callable[[Alarm, Evidence], bytes]
    ) -> bytes:
        alarm_id = request.match_info["id"]

        async def prepare() -> Callable[[], bytes]:
            report = await self._view.report(alarm_id)
            if report is None:
                raise _Missing("There is no such alarm.")
            if report.evidence is None or not report.evidence.packets:
                ongoing = report.alarm.state == "start"
                raise _Missing("The alarm has not ended yet." if ongoing else "Its waveforms were not kept.")
            return partial(make, report.alarm, report.evidence)

        try:
            return await self._renders.get((alarm_id, *kind), prepare)
        except _Missing as missing:
            raise web.HTTPNotFound(text=str(missing), headers=_HEADERS) from None
        except Busy:
            raise web.HTTPServiceUnavailable(
                text="Other figures are being drawn; try again in a moment.",
                headers={**_HEADERS, "Retry-After": "2"},
            ) from None


class _Missing(Exception):
    """Not an HTTP error itself, since several requests may share it and a response is sent only once."""


def _draw(alarm: Alarm, evidence: Evidence, *, inventory: "Inventory | None", narrow: bool) -> bytes:
    # Imported here, in the render thread, to keep Matplotlib off the daemon's start-up path.
    from tremord.outputs.figures.alarm import alarm_png

    return alarm_png(alarm, evidence, inventory, narrow=narrow)


def _encode(_: Alarm, evidence: Evidence) -> bytes:
    from tremord.sources.mseed import encode, fits_version_2

    # More programs read version 2, but its codes are shorter.
    version = 2 if all(fits_version_2(packet.stream) for packet in evidence.packets) else 3
    return b"".join(encode(evidence.packets, version=version))
