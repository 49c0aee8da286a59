"""A data centre, played by a local server that follows fdsnws-dataselect 1.1."""

import pickle
import threading
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from tests.sources.waveforms import T0, S, assert_same, channel, kinds, read
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.streams import Selection
from tremord.core.times import to_ns
from tremord.sources import fdsn
from tremord.sources.mseed import decode_record, encode
from tremord.sources.recordings import open_recordings

HOUR = 3600 * S
NETWORK = [channel(name, 3 * 3600, rate_hz=5) for name in ("XX.A..MHZ", "XX.B.00.MHZ", "YY.C..MHZ")]
RECORDS = [(decode_record(record, FaultLog(), ""), record) for record in encode(NETWORK)]
XX = Selection(["XX.*.*.MH?"])


class Dataselect(BaseHTTPRequestHandler):
    def do_POST(self):
        lines = [
            line.split()
            for line in self.rfile.read(int(self.headers["Content-Length"])).decode().splitlines()
        ]
        wishes = [
            (Selection([".".join(line[:4])]), *(to_ns(datetime.fromisoformat(text)) for text in line[4:]))
            for line in lines
        ]
        self.server.requests += 1
        body = b"".join(self.select(wishes))
        trouble = self.server.troubles.pop(0) if self.server.troubles else None
        if self.path != "/fdsnws/dataselect/1/query":
            trouble = 307 if self.path.startswith("/moved") else 404
        if trouble is None and len(body) > self.server.most_bytes:
            trouble = 413
        if trouble == "hang up":
            return
        if trouble == "page":
            body = b"<html>Welcome</html>"
        if trouble == "failed":
            body = body[: len(body) // 1024 * 512] + b"000000##ERROR#######ERROR##STREAMERROR#".ljust(256)
        if trouble == "dropped":
            body = body[: len(body) // 1024 * 512 + 100]
        if isinstance(trouble, int):
            body = f"Error {trouble}: as the test asked\n\nUsage details are available from here".encode()
        self.send_response(trouble if isinstance(trouble, int) else 200 if body else 204)
        self.send_header("Location", "/fdsnws/dataselect/1/query")
        if trouble != "dropped":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: len(body) // 2] if trouble == "short" else body)

    def select(self, wishes):
        for packet, record in RECORDS:
            for selection, start_ns, end_ns in wishes:
                if packet.stream in selection and (part := packet.between(start_ns, end_ns + 1)):
                    yield from encode([part]) if self.server.trims else [record]

    def log_message(self, *_):
        pass


@pytest.fixture
def centre(monkeypatch):
    monkeypatch.setattr(fdsn, "RETRY_PAUSES_S", (0, 0, 0))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Dataselect) as server:
        server.troubles, server.requests, server.trims, server.most_bytes = [], 0, False, 10**9
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


def fetch(url, start_ns=T0 + 100 * S, end_ns=T0 + 2 * HOUR + 777 * S, selection=XX, **options):
    packets = read(url, selection=selection, start_ns=start_ns, end_ns=end_ns, **options)
    assert_same(packets, [each.between(start_ns, end_ns) for each in NETWORK if each.stream in selection])


@pytest.mark.parametrize("trims", [False, True])
def test_each_sample_comes_once_whether_or_not_the_server_cuts_records(centre, trims):
    centre.trims = trims
    fetch(centre.url)


@pytest.mark.parametrize("path", ["/", "/fdsnws/dataselect/1/query", "/moved"])
def test_the_url_may_be_the_service_s_own_or_redirect(centre, path):
    fetch(centre.url + path, end_ns=T0 + 200 * S, selection=Selection(["XX.A..MHZ"]))


def test_empty_replies_are_passed_over_with_a_warning(centre):
    faults = FaultLog()
    fetch(centre.url, T0 - 2 * HOUR, T0 + 5 * HOUR, faults=faults)
    assert kinds(faults) == {"no_data"}


def test_nothing_at_all_is_an_error(centre):
    with pytest.raises(UserError, match=r"no data for ZZ"):
        fetch(centre.url, selection=Selection(["ZZ.*.*.*"]))


def test_passing_troubles_are_retried(centre):
    recordings = open_recordings([centre.url], XX, FaultLog(), T0, T0 + 2 * HOUR)
    centre.troubles = [503, "short", "hang up", None, 429, 500]
    batches = pickle.loads(pickle.dumps(recordings)).read(None, None, FaultLog())
    assert_same(
        [each for batch, _ in batches for each in batch],
        [each.between(T0, T0 + 2 * HOUR) for each in NETWORK[:2]],
    )
    assert not centre.troubles


@pytest.mark.parametrize("trouble", ["failed", "dropped"])
def test_a_reply_that_breaks_off_after_status_200_never_passes_for_whole(centre, trouble):
    centre.troubles = [None, None, trouble, None, trouble]
    fetch(centre.url)
    centre.troubles = [None, None, *[trouble] * 4]
    with pytest.raises(UserError, match=r"reply.*after 4 tries"):
        fetch(centre.url)


def test_a_request_that_is_too_large_is_halved(centre):
    centre.most_bytes = 20_000
    fetch(centre.url)


@pytest.mark.parametrize(
    ("troubles", "complaint"),
    [
        ([400], "HTTP 400 .*as the test asked"),
        ([403], "restricted"),
        (["page"], "not answer with miniSEED"),
        ([503] * 4, "after 4 tries"),
    ],
)
def test_a_lasting_trouble_is_named(centre, troubles, complaint):
    centre.troubles = list(troubles)
    with pytest.raises(UserError, match=complaint):
        fetch(centre.url)
    assert centre.requests == len(troubles)


def test_mistakes_are_caught_before_any_request(centre):
    with pytest.raises(UserError, match="--start and --end"):
        read(centre.url, selection=XX, start_ns=T0)
    with pytest.raises(UserError, match="name a network"):
        read(centre.url, start_ns=T0, end_ns=T0 + S)
    with pytest.raises(UserError, match="remove the user name") as caught:
        fetch(centre.url.replace("//", "//me:secret@"))
    assert "secret" not in str(caught.value)
    assert centre.requests == 0


def test_a_provider_s_name_maps_to_its_url():
    assert fdsn.base_url("ncedc").endswith("service.ncedc.org")
    assert fdsn.base_url("recordings") is None
