"""The page's addresses."""

import re
from collections.abc import Awaitable, Callable
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING

from aiohttp import web

from tremord.alarms.evidence import Evidence, Report
from tremord.alarms.message import Alarm
from tremord.outputs.web import summaries
from tremord.outputs.web.plot_routes import PlotRoutes, status_of
from tremord.outputs.web.renders import Renders
from tremord.outputs.web.replies import Missing, encode, explaining_failures, reply
from tremord.outputs.web.view import ServiceView

if TYPE_CHECKING:
    from tremord.stations.inventory import Inventory

_STATIC = files("tremord.outputs.web") / "static"
_CONTENT_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_NOT_AT_HAND = "The alarm has not ended yet, and its detector does not hold its waveforms just now."


def add_page_routes(app: web.Application, view: ServiceView, inventory: "Inventory | None") -> None:
    """The page at /, and its assets, data, figures and snippets."""
    page = _Page(view, inventory)
    app.router.add_get("/", _asset("index.html"))
    for file in _STATIC.iterdir():
        if file.name.endswith((".css", ".js", ".svg")):
            app.router.add_get(f"/assets/{file.name}", _asset(file.name))
    app.router.add_get("/api/overview", page.overview)
    app.router.add_get("/api/detectors/{name}", page.detector)
    app.router.add_get("/api/alarms/{id}", page.alarm)
    app.router.add_get("/alarms/{id}.png", page.figure)
    app.router.add_get("/alarms/{id}.mseed", page.snippet)
    app.router.add_get("/alarms/{id}.json", page.message)
    app.on_cleanup.append(page.close)
    PlotRoutes(view, inventory).add_to(app)


def _asset(name: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    content = (_STATIC / name).read_bytes()

    async def serve(_: web.Request) -> web.Response:
        return reply(content, _CONTENT_TYPES[name.rpartition(".")[2]])

    return serve


class _Page:
    def __init__(self, view: ServiceView, inventory: "Inventory | None") -> None:
        self._view = view
        self._inventory = inventory
        self._renders = Renders()

    async def close(self, _: web.Application) -> None:
        self._renders.close()

    async def overview(self, _: web.Request) -> web.Response:
        return reply(summaries.overview(self._view))

    async def detector(self, request: web.Request) -> web.Response:
        status = status_of(self._view, request)
        return reply(summaries.detail(status, self._view.history(status.name)))

    async def alarm(self, request: web.Request) -> web.Response:
        with explaining_failures():
            report = await self._report(request.match_info["id"])
        return reply(encode(summaries.alarm(report.alarm, self._view.detectors())))

    async def message(self, request: web.Request) -> web.Response:
        with explaining_failures():
            report = await self._report(request.match_info["id"])
        return reply(report.alarm.to_json().encode())

    async def figure(self, request: web.Request) -> web.Response:
        narrow = "narrow" in request.query
        draw = partial(_draw, inventory=self._inventory, narrow=narrow)
        return reply(await self._render(request, ("figure", narrow), draw), "image/png")

    async def snippet(self, request: web.Request) -> web.Response:
        response = reply(await self._render(request, ("snippet",), _encode), "application/vnd.fdsn.mseed")
        name = re.sub(r"[^A-Za-z0-9_.-]", "_", request.match_info["id"])
        response.headers["Content-Disposition"] = f'attachment; filename="{name}.mseed"'
        return response

    async def _report(self, alarm_id: str) -> Report:
        report = await self._view.report(alarm_id)
        if report is None:
            raise Missing("There is no such alarm.")
        return report

    async def _render(
        self, request: web.Request, kind: tuple[object, ...], make: Callable[[Alarm, Evidence], bytes]
    ) -> bytes:
        alarm_id = request.match_info["id"]
        key = (alarm_id, *kind)

        async def prepare() -> Callable[[], bytes]:
            report = await self._report(alarm_id)
            is_open = report.alarm.state == "start"
            if report.evidence is None or not report.evidence.packets:
                raise Missing(_NOT_AT_HAND if is_open else "Its waveforms were not kept.")
            if is_open:
                self._renders.do_not_keep(key)
            return partial(make, report.alarm, report.evidence)

        with explaining_failures():
            return await self._renders.get(key, prepare)


def _draw(alarm: Alarm, evidence: Evidence, *, inventory: "Inventory | None", narrow: bool) -> bytes:
    # Imported here, in the render thread, to keep Matplotlib off the daemon's start-up path.
    from tremord.outputs.figures.alarm import alarm_png

    return alarm_png(alarm, evidence, inventory, narrow=narrow)


def _encode(_: Alarm, evidence: Evidence) -> bytes:
    from tremord.sources.mseed import encode as encode_mseed
    from tremord.sources.mseed import fits_version_2

    # More programs read version 2, but its codes are shorter.
    version = 2 if all(fits_version_2(packet.stream) for packet in evidence.packets) else 3
    return b"".join(encode_mseed(evidence.packets, version=version))
