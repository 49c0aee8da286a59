"""The addresses of the data behind the page's plots and its search."""

import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from aiohttp import web

from tremord.alarms.message import Alarm
from tremord.core.status import DetectorStatus
from tremord.core.times import NS_PER_S
from tremord.outputs.web import parameters, records, signals
from tremord.outputs.web.renders import Renders
from tremord.outputs.web.replies import HEADERS, explaining_failures, reply
from tremord.outputs.web.view import ServiceView

if TYPE_CHECKING:
    from tremord.stations.inventory import Inventory

_MOST_HOURS = 20 * 8766


def status_of(view: ServiceView, request: web.Request) -> DetectorStatus:
    for status in view.detectors():
        if status.name == request.match_info["name"]:
            return status
    raise web.HTTPNotFound(text="There is no such detector.", headers=HEADERS)


class PlotRoutes:
    def __init__(self, view: ServiceView, inventory: "Inventory | None") -> None:
        self._view = view
        self._inventory = inventory
        # Apart from the figures, so that the live waveforms do not stand still while one is drawn.
        self._renders = Renders()

    def add_to(self, app: web.Application) -> None:
        app.router.add_get("/api/alarms", self._search)
        app.router.add_get("/api/detectors/{name}/live", self._live)
        app.router.add_get("/api/detectors/{name}/day/{stream}", self._day)
        app.router.add_get("/api/detectors/{name}/spectrogram/{stream}", self._spectrogram)
        app.router.add_get("/api/detectors/{name}/history", self._history)
        app.router.add_get("/api/detectors/{name}/families", self._families)
        app.router.add_get("/api/detectors/{name}/stack/{family}", self._stack)
        app.on_cleanup.append(self._close)

    async def _close(self, _: web.Application) -> None:
        self._renders.close()

    async def _search(self, request: web.Request) -> web.Response:
        wanted = parameters.alarm_filter(request)
        return await self._answer(
            request, partial(records.search, self._view.folder, wanted, self._view.detectors())
        )

    async def _live(self, request: web.Request) -> web.Response:
        name = status_of(self._view, request).name
        span_ns = round((parameters.number(request, "seconds", 1, 600) or 120) * NS_PER_S)
        return await self._answer(
            request, partial(signals.live, self._view.channels(name), self._recent(name), span_ns)
        )

    async def _spectrogram(self, request: web.Request) -> web.Response:
        name = status_of(self._view, request).name
        for channel in self._view.channels(name):
            if channel.stream == request.match_info["stream"]:
                return await self._answer(
                    request, partial(signals.recent_spectrogram, channel, self._recent(name))
                )
        raise web.HTTPNotFound(
            text="This channel has sent nothing since the daemon started.", headers=HEADERS
        )

    async def _day(self, request: web.Request) -> web.Response:
        status = status_of(self._view, request)
        stream = request.match_info["stream"]
        end_ns = _present_ns(status)
        response = self._inventory.responses.get(stream, end_ns) if self._inventory else None
        return await self._answer(
            request, partial(signals.day, self._view.folder, status.name, stream, end_ns, response)
        )

    async def _history(self, request: web.Request) -> web.Response:
        status = status_of(self._view, request)
        end_ns = parameters.time_ns(request, "end") or _present_ns(status)
        hours = parameters.number(request, "hours", 0.1, _MOST_HOURS) or 24
        start_ns = end_ns - round(hours * 3600 * NS_PER_S)
        family = request.query.get("family") or None

        def work() -> bytes:
            streams = [channel.stream for channel in status.channels]
            sites = self._inventory.sites(streams, end_ns) if self._inventory else {}
            return records.history(self._view.folder, status.name, start_ns, end_ns, family, sites)

        return await self._answer(request, work)

    async def _families(self, request: web.Request) -> web.Response:
        name = status_of(self._view, request).name
        return await self._answer(request, partial(records.families, self._view.folder, name))

    async def _stack(self, request: web.Request) -> web.Response:
        name = status_of(self._view, request).name
        return await self._answer(
            request, partial(signals.stack, self._view.folder, name, request.match_info["family"])
        )

    def _recent(self, detector: str) -> list[Alarm]:
        return [alarm for alarm in self._view.recent_alarms() if alarm.detector == detector]

    async def _answer(self, request: web.Request, work: Callable[[], bytes]) -> web.Response:
        async def prepare() -> Callable[[], bytes]:
            self._renders.do_not_keep(request.path_qs)
            return work

        with explaining_failures():
            return reply(await self._renders.get(request.path_qs, prepare))


def _present_ns(status: DetectorStatus) -> int:
    """The data's time and not the clock's, so that a recording that is played shows as it did then."""
    return status.time_ns or time.time_ns()
