"""What is answered before any login: untrusted requests are refused, and /health reports."""

import logging
import re
from pathlib import Path
from typing import Any

from bokeh.server.urls import per_app_patterns
from panel.io.server import WSHandler
from tornado.httputil import HTTPServerRequest
from tornado.routing import Matcher, Rule
from tornado.web import Application, RedirectHandler, RequestHandler, StaticFileHandler

from caliop import CaliopError, Workspace
from caliop_app.hosting import static_files
from caliop_app.hosting.access import Access

_log = logging.getLogger(__name__)


def check_sockets_by(access: Access) -> None:
    """Call this before the server is made. Bokeh's fixed list of origins cannot say "my own"."""

    class Socket(WSHandler):
        def check_origin(self, origin: str) -> bool:
            return access.trusts(origin, self.request.host)

        def open(self, *arguments: Any, **named: Any) -> Any:
            self.set_nodelay(True)  # Bokeh sends a message in parts, and TCP would wait for more.
            return super().open(*arguments, **named)

    per_app_patterns[:] = [
        (route, Socket if issubclass(handler, WSHandler) else handler)
        for route, handler in per_app_patterns
    ]


def add_rules(application: Application, workspace: Workspace, access: Access) -> None:
    """These rules are tried before the application's own."""
    prefix = re.escape(access.prefix)
    rules: list = [
        Rule(_Untrusted(access), _Refusal),
        (f"(?:{prefix})?/health", _Health, {"workspace": workspace}),
        (
            rf"{prefix}/(icon\.svg|roboto-\w+\.woff2)",
            StaticFileHandler,
            {"path": str(Path(__file__).parent)},
        ),
        *static_files.routes(access.prefix),
    ]
    if prefix:
        home = {"url": f"{access.prefix}/", "permanent": False}
        rules += [(path, RedirectHandler, home) for path in ("/", prefix)]
    application.add_handlers(".*", rules)


class _Untrusted(Matcher):
    def __init__(self, access: Access) -> None:
        self._access = access

    def match(self, request: HTTPServerRequest) -> dict | None:
        host, origin = request.host, request.headers.get("Origin")
        is_own = origin is None or self._access.trusts(origin, host)
        return None if is_own and self._access.answers_to(host) else {}


class _Refusal(RequestHandler):
    def prepare(self) -> None:
        name = self.request.headers.get("Origin", self.request.host)
        reason = f"{name!r} is not a name of this server. If it should be, use --allow-origin."
        _log.warning(reason)
        self.set_status(403)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(reason)


class _Health(RequestHandler):
    """Panel's own liveness route would run the dashboard for anyone who asks."""

    def initialize(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def get(self) -> None:
        self.set_header("Cache-Control", "no-store")
        try:
            self._workspace.versions()
        except CaliopError as error:
            _log.error(error)
            self.set_status(503)
        self.write({"healthy": self.get_status() == 200})

    head = get
