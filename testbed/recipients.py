"""A real SMTP server and a real HTTP server on loopback, which keep the notices that they are sent."""

import base64
import email
import email.policy
import json
import threading
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from testbed.processes import free_port, wait_for

SECRET = "s3cret-token"
"""It is in both URLs."""


@dataclass(frozen=True)
class Received:
    title: str
    body: str
    html: str = ""
    figures: tuple = ()


class _Recipient:
    """`with Recipient() as server`. It keeps its port and its notices through `stop` and `start`."""

    def __init__(self):
        self.port = free_port()
        self.notices = []
        self._server = None

    @property
    def is_up(self):
        return self._server is not None

    def wait_for(self, count):
        wait_for(lambda: len(self.notices) >= count, lambda: f"{count} notices, but got {self.notices}")
        return list(self.notices)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        if self.is_up:
            self.stop()


class MailServer(_Recipient):
    """With `wants_login`, the password is SECRET."""

    def __init__(self, wants_login=False):
        super().__init__()
        login = {"authenticator": _check_password, "auth_required": True, "auth_require_tls": False}
        self._options = login if wants_login else {}

    @property
    def url(self):
        return f"mailto://127.0.0.1:{self.port}?from=tremord@example.org&to={SECRET}@example.org"

    def start(self):
        self._server = Controller(
            self, hostname="127.0.0.1", port=self.port, ready_timeout=60, **self._options
        )
        self._server.start()

    def stop(self):
        self._server.stop()
        self._server = None

    async def handle_DATA(self, server, session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)

        def contents(kind):
            return [part.get_content() for part in mail.walk() if part.get_content_type() == kind]

        body = "".join(contents("text/plain")).replace("\r\n", "\n")
        html = "".join(contents("text/html"))
        self.notices.append(Received(mail["Subject"], body, html, tuple(contents("image/png"))))
        return "250 OK"


def _check_password(server, session, envelope, mechanism, login):
    return AuthResult(success=login.password == SECRET.encode(), handled=False)


class Webhook(_Recipient):
    """It answers with `status`, and not before `answers` is set."""

    def __init__(self):
        super().__init__()
        self.status = 200
        self.requests = 0
        self.answers = threading.Event()
        self.answers.set()

    @property
    def url(self):
        return f"json://127.0.0.1:{self.port}/{SECRET}"

    def start(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", self.port), _WebhookHandler)
        self._server.webhook = self
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        self.answers.set()
        self._server.shutdown()
        self._server.server_close()
        self._server = None


class _WebhookHandler(BaseHTTPRequestHandler):
    def do_POST(self):
        webhook = self.server.webhook
        length = int(self.headers["Content-Length"])
        content = self.rfile.read(length)
        if len(content) < length:
            return  # The sender was killed.
        webhook.requests += 1
        webhook.answers.wait()
        status = webhook.status
        if status == 200:
            notice = json.loads(content)
            figures = tuple(base64.b64decode(each["base64"]) for each in notice.get("attachments", ()))
            webhook.notices.append(Received(notice["title"], notice["message"], figures=figures))
        self.send_response(status)
        self.end_headers()
        # As servers do, an error page quotes the path, and with it the secret.
        self.wfile.write(self.path.encode())

    def log_message(self, *_):
        pass
