"""A page on this computer alone, which is sent events and may answer with messages."""

import json
import logging
import queue
import select
import shlex
import socketserver
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from typing import Any, Self

from eegshift.errors import EegshiftError

log = logging.getLogger(__name__)

_PAGES = Path(__file__).with_name("pages")
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css"}
_POLICY = "default-src 'self'; frame-ancestors 'none'"
_LONGEST_MESSAGE = 1000  # bytes
_BACKLOG = 100  # events for a page, or messages from it
_POLL = 0.05  # seconds
_TOPICS = ("events", "status")
_MOST_REFUSALS = 20  # that are named, lest a stranger's page flood the terminal

Event = Mapping[str, Any]


class PageServer:
    """Serves pages/NAME.html at `url`, and server-sent events at `url` + "events" or "status".

    It is a context manager, and listens on loopback. Any site in the user's browser can reach that, so a
    request is refused unless its `Host` and `Origin` are the server's own, or among those given.

    Args:
        name: The page.
        port: 0 takes any free one.
        origins: Other pages that may follow the events, such as "http://localhost:3000". None if the
            command has no such option.
        hosts: Other names under which the server may be reached, as through a tunnel.
    """

    def __init__(
        self, name: str, port: int = 0, origins: Sequence[str] | None = None, hosts: Sequence[str] = ()
    ) -> None:
        if not 0 <= port < 2**16:
            raise EegshiftError(f"--port must be from 0 to 65535, not {port}.")
        self.origins = {_checked_origin(origin) for origin in origins or ()}
        self.takes_origins = origins is not None
        self.files = {"/": f"{name}.html", f"/{name}.js": f"{name}.js", "/style.css": "style.css"}
        self.messages: queue.Queue[Event] = queue.Queue(_BACKLOG)
        self.is_closing = False
        self._listeners: dict[queue.Queue[str], str] = {}
        """The topic of each."""
        self._latest: dict[str, str] = {}
        self._refusals: set[str] = set()
        self._lock = threading.Lock()
        try:
            self._server = _Server(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise EegshiftError(
                f"Cannot use port {port}: {error.strerror}. Choose another with --port."
            ) from None
        self._server.page = self
        port = self._server.server_address[1]
        self.url = f"http://127.0.0.1:{port}/"
        named = {name.lower() for host in hosts for name in (host, f"{host}:{port}")}
        self.hosts = {f"127.0.0.1:{port}", f"localhost:{port}", *named}

    def __enter__(self) -> Self:
        threading.Thread(target=self._server.serve_forever, args=(_POLL,), daemon=True).start()
        return self

    def __exit__(self, *details: object) -> None:
        self.is_closing = True
        deadline = time.monotonic() + 1
        while self.has_listeners and time.monotonic() < deadline:  # so that they get the last event
            time.sleep(_POLL / 5)
        self._server.shutdown()
        self._server.server_close()

    @property
    def has_listeners(self) -> bool:
        return bool(self._listeners)

    def send(self, event: Event, keep: bool = False, topic: str = "events") -> None:
        """Send to all who listen to the topic. With `keep`, whoever connects later gets it first."""
        text = json.dumps(event)
        with self._lock:
            if keep:
                self._latest[topic] = text
            for listener in (each for each, own in self._listeners.items() if own == topic):
                if listener.full():  # a page that has stopped reading must not hold up the rest
                    listener.get_nowait()
                listener.put_nowait(text)

    def listen(self, topic: str) -> queue.Queue[str]:
        listener: queue.Queue[str] = queue.Queue(_BACKLOG)
        with self._lock:
            if topic in self._latest:
                listener.put(self._latest[topic])
            self._listeners[listener] = topic
        return listener

    def forget(self, listener: queue.Queue[str]) -> None:
        with self._lock:
            del self._listeners[listener]

    def name_refusal(self, option: str, value: str) -> None:
        """Say once who was refused, since a browser hides the reason from the page's own code."""
        with self._lock:
            if value in self._refusals or len(self._refusals) >= _MOST_REFUSALS:
                return
            self._refusals.add(value)
        shown = shlex.quote(ascii(value[:200])[1:-1])
        log.warning("Refused a request from %s. If that is yours, add: %s %s", shown, option, shown)


def _checked_origin(text: str) -> str:
    origin = text.lower().removesuffix("/")
    scheme, _, host = origin.partition("://")
    if origin != "null" and not (scheme and host and not set(host) & set("/*?# ")):
        raise EegshiftError(
            f"--allow-origin takes the start of an address, such as http://localhost:3000, not '{text}'."
        )
    return origin


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    page: PageServer


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10
    disable_nagle_algorithm = True

    def handle(self) -> None:
        with suppress(OSError):  # the page was closed
            super().handle()

    def do_GET(self) -> None:
        page = self.server.page
        path = self.path.partition("?")[0]
        if not self._is_allowed(page.origins):
            host = self.headers.get("Host", "")
            if host.lower() not in page.hosts:
                page.name_refusal("--allow-host", host)
            elif "Origin" in self.headers and page.takes_origins:
                page.name_refusal("--allow-origin", self.headers["Origin"])
            self.send_error(HTTPStatus.FORBIDDEN, explain="Name it with --allow-origin or --allow-host")
        elif path[1:] in _TOPICS:
            self._send_events(path[1:])
        elif path in page.files:
            file = _PAGES / page.files[path]
            self._begin(_TYPES[file.suffix])
            self.wfile.write(file.read_bytes())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def do_POST(self) -> None:
        if not self._is_allowed(set()):
            self.send_error(HTTPStatus.FORBIDDEN)
            return
        try:
            length = int(self.headers.get("Content-Length", ""))
            message = None
            if 0 < length <= _LONGEST_MESSAGE:
                message = json.loads(self.rfile.read(length))
        except (ValueError, RecursionError):
            message = None
        if not isinstance(message, dict):
            self.send_error(HTTPStatus.BAD_REQUEST)
            return
        with suppress(queue.Full):
            self.server.page.messages.put_nowait(message)
        self._begin("text/plain")

    def _is_allowed(self, other_origins: set[str]) -> bool:
        host = self.headers.get("Host", "").lower()
        origin = self.headers.get("Origin")
        if host not in self.server.page.hosts:
            return False
        if origin is not None:
            return origin.lower() in (f"http://{host}", f"https://{host}", *other_origins)
        # Another site's images and frames send no origin. A link to the page itself is harmless.
        is_foreign = self.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        return not is_foreign or self.path == "/"

    def _begin(self, kind: str) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", f"{kind}; charset=utf-8")
        self.send_header("Cache-Control", "no-store")
        self.send_header("Content-Security-Policy", _POLICY)
        self.send_header("X-Content-Type-Options", "nosniff")
        if (origin := self.headers.get("Origin", "").lower()) in self.server.page.origins:
            self.send_header("Access-Control-Allow-Origin", origin)
        self.end_headers()

    def _send_events(self, topic: str) -> None:
        page = self.server.page
        listener = page.listen(topic)
        try:
            self._begin("text/event-stream")
            # A listener sends nothing more, so its socket becomes readable only when it closes.
            while not select.select([self.connection], [], [], 0)[0]:
                try:
                    self.wfile.write(f"data: {listener.get(timeout=_POLL)}\n\n".encode())
                except queue.Empty:
                    if page.is_closing:
                        return
        finally:
            page.forget(listener)

    def log_message(self, format: str, *args: Any) -> None:
        pass
