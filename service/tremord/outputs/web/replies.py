"""What every reply of the page has in common."""

from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web
from pydantic_core import to_json

from tremord.core.errors import UserError
from tremord.outputs.web.renders import Busy

NS_PER_MS = 1_000_000
"""The page counts milliseconds, as a browser's numbers cannot hold nanoseconds."""
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


class Missing(Exception):
    """Not an HTTP error itself, since several requests may share it and a response is sent only once."""


def reply(content: bytes, content_type: str = "application/json") -> web.Response:
    charset = "utf-8" if content_type.startswith("text/") else None
    return web.Response(body=content, content_type=content_type, charset=charset, headers=HEADERS)


def encode(content: dict[str, object]) -> bytes:
    # JSON has no NaN, and a browser refuses the whole reply over one.
    return to_json(content, inf_nan_mode="null")


@contextmanager
def explaining_failures() -> Iterator[None]:
    """The page shows the text of these replies to the visitor."""
    try:
        yield
    except Missing as missing:
        raise web.HTTPNotFound(text=str(missing), headers=HEADERS) from None
    except UserError as error:
        raise web.HTTPServiceUnavailable(text=str(error), headers=HEADERS) from None
    except Busy:
        raise web.HTTPServiceUnavailable(
            text="Other figures are being drawn; try again in a moment.",
            headers={**HEADERS, "Retry-After": "2"},
        ) from None
