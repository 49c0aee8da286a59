"""Waveforms from an FDSN data centre's dataselect service, fetched a piece at a time."""

import http.client
import logging
import mmap
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import HTTPRedirectHandler, Request, build_opener

import numpy as np

from tremord import __version__
from tremord.core.errors import UserError
from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.streams import Selection
from tremord.core.times import NS_PER_S, to_datetime
from tremord.sources.files.convert import is_miniseed
from tremord.sources.files.headers import scan
from tremord.sources.files.index import FileIndex, index_file
from tremord.sources.files.reading import read_records
from tremord.sources.span import Batch, Period, Span, merge_spans
from tremord.stations.site import Entry

_log = logging.getLogger(__name__)
_PIECE_NS = 3600 * NS_PER_S
_PROBE_NS = 60 * NS_PER_S
_SHORTEST_PIECE_NS = 10 * NS_PER_S
_TIMEOUT_S = 120
_LONGEST_PAUSE_S = 300
RETRY_PAUSES_S: tuple[float, ...] = (1, 4, 15, 60)
_WORTH_RETRYING = {408, 429, 500, 502, 503, 504}
_FAILURE_MARK = b"#STREAMERROR"
"""With this, EarthScope's server software ends a reply that fails after its status 200 has gone out."""
_SERVICE = "/fdsnws/dataselect/1"


class _TooLarge(Exception):
    """The server wants a smaller request."""


class _Repost(HTTPRedirectHandler):
    """Data centres redirect, to HTTPS or a new host; urllib would drop the request's body, or give up."""

    def redirect_request(
        self, req: Request, fp: Any, code: int, msg: str, headers: Any, newurl: str
    ) -> Request:
        return Request(newurl, req.data, req.headers)


def base_url(source: str) -> str | None:
    """A URL as it is, and a provider's name by ObsPy's table."""
    if "://" in source:
        return source
    from obspy.clients.fdsn.header import URL_MAPPINGS

    url: str | None = URL_MAPPINGS.get(source.upper())
    return url


class DataCentre:
    """Each piece goes to a temporary file and is read like any other, so memory does not grow with it."""

    def __init__(self, url: str, selection: Selection, period: Period) -> None:
        try:
            parts = urlsplit(url)
        except ValueError:
            raise UserError("the data centre's URL is malformed; write it as https://HOST") from None
        if "@" in parts.netloc:
            raise UserError("restricted FDSN data is not supported; remove the user name from the URL")
        if any(pattern.startswith("*.*.") for pattern in selection.patterns):
            raise UserError(f"{url} holds too much to fetch it all; name a network or station in the streams")
        root = parts.path.rstrip("/").partition("/fdsnws")[0]
        self._url = f"{parts.scheme}://{parts.netloc}{root}{_SERVICE}/query"
        self._selection, self._period = selection, period
        self._spans = self._probe()

    def spans(self) -> list[Span]:
        """The streams of the first and last minute with data, each taken to last to the end of the period."""
        return self._spans

    def positions(self) -> list[Entry]:
        return []

    def fingerprint(self) -> str:
        return self._url

    def read(self, start_ns: int | None, end_ns: int | None, faults: FaultLog) -> Iterator[Batch]:
        period = self._period.within(start_ns, end_ns)
        empty_until_ns = None
        for piece, index in self._pieces(period, _PIECE_NS, faults):
            if not index.spans:
                if piece.start_ns != empty_until_ns:
                    faults.note(
                        "no_data", f"{self._url}, from {_stamp(piece.start_ns)}", "no data for a while"
                    )
                empty_until_ns = piece.end_ns
            # Servers differ on whether they cut records at the times asked for, so every piece is cut here.
            from_ns = piece.start_ns - index.longest_record_ns
            yield from piece.trim(read_records([index], from_ns, piece.end_ns, faults))

    def _probe(self) -> list[Span]:
        period, faults = self._period, FaultLog()
        found: list[Span] = []
        for _, index in self._pieces(period, _PROBE_NS, faults):
            if found := index.spans:
                break
        if not found:
            return []
        first_ns = min(span.start_ns for span in found)
        for _, index in self._pieces(period.within(period.end_ns - _PROBE_NS, None), _PROBE_NS, faults):
            found += index.spans
        return period.clip(
            merge_spans(replace(span, start_ns=first_ns, end_ns=period.end_ns) for span in found)
        )

    def _pieces(self, period: Period, length_ns: int, faults: FaultLog) -> Iterator[tuple[Period, FileIndex]]:
        """Each index is good until the next is asked for."""
        start_ns, longest_ns = period.start_ns, _PIECE_NS
        with tempfile.TemporaryDirectory(prefix="tremord-") as folder:
            path = Path(folder, "reply")
            while start_ns < period.end_ns:
                piece = period.within(start_ns, start_ns + length_ns)
                try:
                    self._fetch(piece, path)
                except _TooLarge:
                    length_ns = longest_ns = (piece.end_ns - piece.start_ns) // 2
                    if length_ns < _SHORTEST_PIECE_NS:
                        raise UserError(
                            f"{self._url} finds even seconds too much; select fewer streams"
                        ) from None
                    continue
                yield piece, self._index(path, faults)
                start_ns, length_ns = piece.end_ns, min(4 * length_ns, longest_ns)

    def _index(self, path: Path, faults: FaultLog) -> FileIndex:
        if not path.stat().st_size:
            return FileIndex(path, self._url, converted=False)
        if not is_miniseed(path):
            raise UserError(f"{self._url} did not answer with miniSEED; is it an FDSN data centre?")
        return index_file(path, self._selection, faults, name=self._url)

    def _fetch(self, piece: Period, path: Path) -> None:
        for pause_s in (*RETRY_PAUSES_S, None):
            asked_pause_s = 0
            try:
                self._download(piece, path)
                return
            except HTTPError as error:
                with error:
                    if error.code == 413:
                        raise _TooLarge from None
                    reason = _describe(error)
                if error.code not in _WORTH_RETRYING:
                    raise UserError(f"{self._url}: {reason}") from None
                after = error.headers.get("Retry-After", "")
                asked_pause_s = min(int(after), _LONGEST_PAUSE_S) if after.isdecimal() else 0
            except (http.client.InvalidURL, UnicodeError) as error:
                raise UserError(f"{self._url} is not a valid URL: {error}") from None
            except (OSError, http.client.HTTPException) as error:
                reason = str(getattr(error, "reason", error))
            if pause_s is None:
                raise UserError(
                    f"{self._url}: {reason}, after {len(RETRY_PAUSES_S) + 1} tries for the data from "
                    f"{_stamp(piece.start_ns)}; check the address and the network, or try again later"
                )
            _log.warning("%s: %s; trying again in %g s", self._url, reason, max(pause_s, asked_pause_s))
            time.sleep(max(pause_s, asked_pause_s))

    def _download(self, piece: Period, path: Path) -> None:
        # A second's margin, for servers that cut to the nearest sample or second.
        window = f"{_stamp(piece.start_ns - NS_PER_S)} {_stamp(piece.end_ns + 2 * NS_PER_S)}"
        lines = (
            " ".join(code or "--" for code in pattern.split(".")) for pattern in self._selection.patterns
        )
        body = "".join(f"{line} {window}\n" for line in lines).encode()
        headers = {"User-Agent": f"tremord/{__version__}", "Content-Type": "text/plain"}
        request = Request(self._url, body, headers)
        with build_opener(_Repost).open(request, timeout=_TIMEOUT_S) as reply, path.open("wb") as file:
            shutil.copyfileobj(reply, file)
            if reply.length:  # reading in parts does not notice a reply that stops short
                raise http.client.IncompleteRead(b"", reply.length)
            is_delimited = reply.length is not None or reply.chunked
        _require_whole(path, is_delimited=is_delimited)


def _require_whole(path: Path, *, is_delimited: bool) -> None:
    """Unless HTTP marks a reply's end, a lost connection shows only as a last record that is cut off."""
    if not path.stat().st_size:
        return
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as reply:
        if reply.find(_FAILURE_MARK) >= 0:
            raise http.client.HTTPException("the data centre failed part of the way through its reply")
        tail = np.frombuffer(bytearray(reply[-2 * MAX_RECORD_BYTES :]), np.uint8)
    if not is_delimited:
        records, _ = scan(tail, MAX_RECORD_BYTES, final=True)
        if len(records) and records["offset"][-1] + records["length"][-1] < len(tail):
            raise http.client.HTTPException("the reply broke off inside a record")


def _stamp(time_ns: int) -> str:
    return f"{to_datetime(time_ns):%Y-%m-%dT%H:%M:%S}"


def _describe(error: HTTPError) -> str:
    try:
        detail = " ".join(error.read(300).decode(errors="replace").split())
    except (OSError, http.client.HTTPException):
        detail = ""
    advice = {
        401: "; restricted data is not supported",
        403: "; restricted data is not supported",
        404: "; is it an FDSN data centre's base URL?",
    }
    return f"HTTP {error.code} {ascii(detail) if detail else error.reason}{advice.get(error.code, '')}"
