"""Sends one notice through Apprise. Nothing that Apprise says is passed on, since it may quote the URL."""

import asyncio
import logging
import re
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from tremord.config.loading import notify_url
from tremord.config.notify import NotifyConfig
from tremord.core.errors import UserError
from tremord.outputs.notices.wording import Notice

_Result = TypeVar("_Result")
_TIMEOUT_S = 30.0
"""Apprise's own 4 s would have a slow server's notice sent again and again, though it arrived."""
# A pattern in Apprise's log, and the cause in our words. The first that matches is given.
_CAUSES = (
    (r"CERTIFICATE_VERIFY_FAILED", "the server's certificate is not trusted"),
    (
        r"Connection refused",
        "the server refuses connections; check that it runs, and the URL's host and port",
    ),
    (r"not known|name resolution|NameResolution", "the URL's host name cannot be resolved"),
    (r"timed out", "the server did not answer in time"),
    (r"error=40[13]\b|\(53[045],", "the server refused the user name, password or token"),
    (r"AUTH extension not", "the mail server offers no login; use mailtos://, or drop the user and password"),
    (r"error=429\b", "the server asks for fewer messages"),
    (r"error=4\d\d\b", "the server rejected the request with an HTTP status of 400 to 499; check the URL"),
    (r"error=5\d\d\b", "the server failed with an HTTP status of 500 or more"),
    (r"Sending email to", "the mail server refused the message or a recipient"),
    (r"\bSSL|STARTTLS", "TLS failed; check the URL's scheme and port"),
    (r"", "the service did not take the notice; try its URL with `apprise -vv`"),
)


class DeliveryError(Exception):
    """Its text holds no secret."""


class Service:
    """One Apprise URL. Making it imports Apprise, and raises UserError if the URL is of no use."""

    def __init__(self, config: NotifyConfig) -> None:
        import apprise

        for name in ("apprise", "urllib3"):
            logging.getLogger(name).propagate = False
            logging.getLogger(name).handlers = [logging.NullHandler()]
        # Only its debug lines give the cause of a failure.
        logging.getLogger("apprise").setLevel(logging.DEBUG)
        url = notify_url(config)
        # With a time limit, Apprise would send on a pool of threads that all sinks share.
        asset = apprise.AppriseAsset(app_id="tremord", app_desc="tremord", service_timeout=0)
        try:
            plugin = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:  # Some of its parsers raise, and their text quotes the URL.
            plugin = None
        if plugin is None:
            raise UserError(
                f"notify {config.name}: Apprise cannot use its URL; write it like "
                "mailtos://user:password@example.org or jsons://example.org/path (for a webhook, not https://)"
            )
        if not re.search(r"[?&][rc]to=", url):
            plugin.socket_connect_timeout = plugin.socket_read_timeout = _TIMEOUT_S
        self.description = str(plugin.service_name)
        self.takes_figures = bool(plugin.attachment_support)
        self._apprise = apprise.Apprise(plugin, asset=asset)

    def send(self, notice: Notice, figure_png: bytes | None = None) -> None:
        """Blocks, and raises DeliveryError."""
        from apprise.attachment.memory import AttachMemory

        figure = figure_png and AttachMemory(figure_png, "alarm.png", "image/png")  # type: ignore[no-untyped-call]
        try:
            result = self._apprise.notify(
                title=notice.title,
                body=notice.body,
                notify_type=notice.severity,
                body_format="text",
                attach=figure,
                log_level=logging.DEBUG,
            )
        except Exception as error:
            raise DeliveryError(f"Apprise failed with {type(error).__name__}") from None
        # Debug lines also echo the notice, whose words must not pass for a cause.
        log = "\n".join(
            entry.message for entry in result.logs() if entry.level != "DEBUG" or "Exception" in entry.message
        )
        is_sent = bool(result)
        result.close()
        if not is_sent:
            raise DeliveryError(next(cause for pattern, cause in _CAUSES if re.search(pattern, log)))


async def in_own_thread(work: Callable[[], _Result]) -> _Result:
    """Work that hangs takes no thread from a shared pool, and does not keep the process from exiting."""
    future: Future[_Result] = Future()

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)

    threading.Thread(target=run, name="notice", daemon=True).start()
    return await asyncio.wrap_future(future)
