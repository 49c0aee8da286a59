"""Reads a request's parameters. A wrong one gets a reply of 400 that names it."""

import math
from typing import get_args

from aiohttp import web

from tremord.core.kinds import Kind
from tremord.core.times import parse_time_ns
from tremord.outputs.web.replies import HEADERS
from tremord.store.alarm_filter import AlarmFilter


def number(request: web.Request, name: str, least: float = -math.inf, most: float = math.inf) -> float | None:
    if not (text := request.query.get(name)):
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _refusal(name, f"{text[:40]!r} is not a number; write it like 0.5 or 2e-6")
    if not least <= value <= most:
        raise _refusal(name, f"give a number from {least:g} to {most:g}")
    return value


def time_ns(request: web.Request, name: str) -> int | None:
    text = request.query.get(name)
    try:
        return parse_time_ns(text) if text else None
    except ValueError as error:
        raise _refusal(name, str(error)) from None


def alarm_filter(request: web.Request) -> AlarmFilter:
    """The parameters are named as the options of `tremord alarms` are."""
    kinds = tuple(sorted(set(request.query.getall("kind", [])) - {""}))
    if not set(kinds) <= set(get_args(Kind)):
        raise _refusal("kind", f"choose from {', '.join(get_args(Kind))}")
    start_ns = time_ns(request, "start")
    end_ns = time_ns(request, "end")
    if start_ns is not None and end_ns is not None and end_ns <= start_ns:
        raise _refusal("end", "it must be later than start")
    return AlarmFilter(
        detector=request.query.get("detector") or None,
        start_ns=start_ns,
        end_ns=end_ns,
        kinds=kinds,
        min_magnitude=number(request, "min_magnitude"),
        min_amplitude=number(request, "min_amplitude"),
        family=request.query.get("family", "").strip() or None,
        before=_last_of_page_before(request),
    )


def _last_of_page_before(request: web.Request) -> tuple[int, str] | None:
    if not (text := request.query.get("before")):
        return None
    onset_ns, _, alarm_id = text.partition(":")
    try:
        return int(onset_ns), alarm_id
    except ValueError:
        raise _refusal("before", "give the `older` of the page before") from None


def _refusal(name: str, problem: str) -> web.HTTPBadRequest:
    return web.HTTPBadRequest(text=f"{name}: {problem}.", headers=HEADERS)
