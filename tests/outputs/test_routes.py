import asyncio
import io
import json
import threading
from dataclasses import replace

import numpy as np
import obspy
import pytest
from aiohttp.test_utils import TestClient

from tests.outputs.browsing import server_for
from tests.outputs.samples import Service, ended, evidence_for, started, status
from tremord.outputs.web import renders
from tremord.outputs.web.renders import MAX_WAITING, Busy, Renders

OVER, ONGOING = ended(), started(after_s=60)


@pytest.fixture
def service():
    return Service(alarms=[ONGOING, OVER])


@pytest.fixture
async def client(service):
    async with TestClient(server_for(service)) as client:
        yield client


@pytest.mark.parametrize("path", ["/", "/assets/page.js", "/api/overview", f"/alarms/{OVER.id}.json"])
async def test_everything_is_read_only_and_under_the_content_policy(client, path):
    reply = await client.get(path)
    assert reply.status == 200
    policy = reply.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'")
    assert "unsafe" not in policy
    assert (await client.post(path)).status == 405


async def test_the_snippet_holds_the_raw_samples(client):
    reply = await client.get(f"/alarms/{OVER.id}.mseed")
    assert reply.content_disposition.filename == f"{OVER.id}.mseed"
    traces = obspy.read(io.BytesIO(await reply.read()))
    for trace, packet in zip(traces, evidence_for(OVER).packets, strict=True):
        assert (trace.id, trace.stats.starttime.ns) == (packet.stream, packet.start_ns)
        np.testing.assert_array_equal(trace.data, packet.samples)


async def test_a_figure_is_drawn_once_for_all_who_ask(client, service):
    replies = await asyncio.gather(*(client.get(f"/alarms/{OVER.id}.png") for _ in range(20)))
    replies.append(await client.get(f"/alarms/{OVER.id}.png"))
    assert {(await reply.read())[:4] for reply in replies} == {b"\x89PNG"}
    assert service.reports_read == 1


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (f"/alarms/{ONGOING.id}.png", "not ended yet"),
        ("/alarms/unknown.mseed", "no such alarm"),
        ("/alarms/..%2F..%2Fjournal.json", "no such alarm"),
        ("/api/detectors/unknown", "no such detector"),
    ],
)
async def test_what_is_not_there_says_why(client, path, words):
    reply = await client.get(path)
    assert reply.status == 404
    assert words in await reply.text()


async def test_an_open_alarm_s_snippet_is_made_anew_each_time(client, service):
    evidence = evidence_for(OVER)
    counts = []
    for stations in (2, 5):
        service.open_evidence = replace(evidence, packets=evidence.packets[:stations])
        reply = await client.get(f"/alarms/{ONGOING.id}.mseed")
        counts.append(len(obspy.read(io.BytesIO(await reply.read()))))
    assert counts == [2, 5]


@pytest.mark.parametrize(
    ("path", "code", "words"),
    [
        ("/api/alarms?start=yesterday", 400, "start: 'yesterday' is not a time"),
        ("/api/alarms?start=2020-01-02&end=2020-01-01", 400, "later than start"),
        ("/api/alarms?kind=quake", 400, "kind: choose from earthquake"),
        ("/api/alarms?min_magnitude=nan", 400, "min_magnitude: 'nan' is not a number"),
        ("/api/alarms?before=x", 400, "before:"),
        ("/api/detectors/utah/history?hours=0", 400, "hours: give a number from"),
        ("/api/detectors/utah/live?seconds=1e9", 400, "seconds: give a number from"),
        ("/api/detectors/utah/live", 404, "No data has come yet"),
        ("/api/detectors/utah/day/XX.NONE..HHZ", 404, "Nothing of this channel"),
        ("/api/detectors/utah/history", 503, "no alarm journal"),
    ],
)
async def test_a_request_that_cannot_be_met_is_explained(client, path, code, words):
    reply = await client.get(path)
    assert reply.status == code
    assert words in await reply.text()


async def test_a_statistic_that_is_not_a_number_leaves_the_json_valid(client, service):
    service.statuses = [status("utah", statistic=float("nan"))]
    overview = json.loads(await (await client.get("/api/overview")).text(), parse_constant=pytest.fail)
    assert overview["detectors"][0]["statistic"] is None


async def test_renders_leave_the_loop_free_and_refuse_a_long_queue():
    release, queue = threading.Event(), Renders()

    async def prepare():
        return lambda: b"drawn" if release.wait(60) else b"the loop was blocked"

    waiting = [asyncio.create_task(queue.get(key, prepare)) for key in range(MAX_WAITING)]
    await asyncio.sleep(0)
    with pytest.raises(Busy):
        await queue.get("one more", prepare)
    release.set()
    assert await asyncio.gather(*waiting) == [b"drawn"] * MAX_WAITING
    queue.close()


async def test_the_cache_forgets_the_least_recently_used(monkeypatch):
    monkeypatch.setattr(renders, "MAX_CACHED_BYTES", 20)
    queue, drawn = Renders(), []
    for key in "abacab":

        async def prepare(key=key):
            drawn.append(key)
            return lambda: bytes(10)

        await queue.get(key, prepare)
    assert drawn == list("abcb")
    queue.close()
