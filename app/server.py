"""The web server."""

import asyncio
import contextlib
import socket
import webbrowser

from tornado.netutil import bind_sockets

from caliop import CaliopError, Thresholds, Workspace
from caliop.errors import cause_of

_LOOPBACK_NAMES = ("localhost", "127.0.0.1")


def listen(address: str, port: int) -> list[socket.socket]:
    """Take the port now, so that a busy one is reported before any long work."""
    try:
        return bind_sockets(port, address)
    except (OSError, OverflowError, UnicodeError) as error:
        raise CaliopError(
            f"{address}:{port}: cannot listen there: {cause_of(error)}. "
            "Choose another with --port or --address"
        ) from error


def serve(
    workspace: Workspace,
    sockets: list[socket.socket],
    *,
    address: str,
    thresholds: Thresholds | None = None,
    granule: str | None = None,
    open_browser: bool = False,
) -> None:
    """Serve the dashboard until interrupted."""
    import panel as pn
    from bokeh.document import Document
    from bokeh.server.server import BaseServer
    from bokeh.server.tornado import BokehTornado

    from caliop_app.shell import Shell
    from caliop_app.state import State
