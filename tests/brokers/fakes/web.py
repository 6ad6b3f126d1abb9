"""HTTP for the fakes, with the faults that any web service can have."""

import json
import time
from dataclasses import dataclass
from email.message import Message
from http.server import BaseHTTPRequestHandler
from urllib.parse import parse_qsl, urlsplit

from tests.brokers.fakes.market import FakeVenue


@dataclass
class Request:
    method: str
    path: str
    query: str
    body: str
    headers: Message

    @property
    def fields(self):
        if self.body.startswith("{"):
            return json.loads(self.body)
        return dict(parse_qsl(self.query or self.body))


class ErrorReply(Exception):
    """Raised with a status and a body to end a request."""


class FakeWebVenue(FakeVenue):
    """Adds ``requests``, all that arrived, with their ``arrivals`` by the clock ``timer``, and
    ``reply_next`` for replies that no rule gives.
    """

    error_status = 504
    timer = staticmethod(time.monotonic)

    def __init__(self):
        self.requests, self.arrivals, self._canned = [], [], []
        super().__init__()

    def reply_next(self, on, status, body):
        """Answer the next "order", "cancel" or "read" with this, and do nothing else."""
        self._canned.append((on, status, body))

    def sort(self, request):
        """Whether a request is an "order", a "cancel" or a "read"."""
        return {"POST": "order", "DELETE": "cancel"}.get(request.method, "read")

    def client_id(self, request):
        raise NotImplementedError

    def answer(self, request):
        """The body of a successful reply; None for no content."""
        raise NotImplementedError

    def is_over_limit(self, request):
        """Count a request, and say whether it is one too many."""
        return False

    def rate_limit(self):
        """The body and headers of a 429."""
        raise NotImplementedError

    def serve(self, connection):
        _Handler(connection, ("127.0.0.1", 0), self)

    def respond(self, request):
        """A status, body and headers; or "timeout" or "disconnect"."""
        if self.down:
            return "disconnect"
        self.requests.append(request)
        self.arrivals.append(self.timer())
        sort = self.sort(request)
        if sort == "order":
            self.sends.append(self.client_id(request))
        if self.is_over_limit(request):
            return 429, *self.rate_limit()
        if self._canned and self._canned[0][0] == sort:
            return *self._canned.pop(0)[1:], {}
        fault = self.next_fault(sort)
        if fault is None:
            return self._reply(request)
        if fault.accepted:
            self._reply(request)
        if fault.kind == "rate_limit":
            return 429, *self.rate_limit()
        if fault.kind == "server_error":
            return self.error_status, "<html>The gateway gave up</html>", {}
        return fault.kind

    def _reply(self, request):
        try:
            body = self.answer(request)
        except ErrorReply as reply:
            return *reply.args, {}
        return (204, "", {}) if body is None else (200, body, {})


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def handle_request(self):
        url = urlsplit(self.path)
        length = int(self.headers.get("Content-Length", 0))
        content = self.rfile.read(length)
        if len(content) < length:  # The client was killed in mid-request.
            self.close_connection = True
            return
        sent = content.decode()
        with self.server.lock:
            reply = self.server.respond(
                Request(self.command, url.path, url.query, sent, self.headers)
            )
        if reply == "timeout":
            self.rfile.read()  # Until the client gives up.
        if isinstance(reply, str):
            self.close_connection = True
            return
        status, body, headers = reply
        text = isinstance(body, str)
        payload = (body if text else json.dumps(body)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "text/html" if text else "application/json")
        self.send_header("Content-Length", str(len(payload)))
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(payload)

    do_GET = do_POST = do_DELETE = handle_request

    def log_message(self, *_):
        pass
