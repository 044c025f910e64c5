"""The web server."""

import logging
import signal
import webbrowser
from urllib.parse import urlencode

from tornado.netutil import bind_sockets
from tornado.websocket import WebSocketClosedError

from caliop import CaliopError, Thresholds, Workspace
from caliop.errors import cause_of

_EVERYWHERE = ("", "0.0.0.0", "::")


def check_port(address: str, port: int) -> int:
    """Report a busy port before any long work. Returns the port: for 0, a free one."""
    try:
        sockets = bind_sockets(port, address)
    except (OSError, OverflowError, UnicodeError) as error:
        raise CaliopError(
            f"{address}:{port}: cannot listen there: {cause_of(error)}. "
            "Choose another with --port or --address"
        ) from error
    port = sockets[0].getsockname()[1]
    for socket in sockets:
        socket.close()
    return port


def serve(
    workspace: Workspace,
    *,
    address: str,
    port: int,
    thresholds: Thresholds | None = None,
    granule: str | None = None,
    open_browser: bool = False,
) -> None:
    """Serve the dashboard until interrupted."""
    # Imported here, for they take seconds, which a mistake in the command should not wait for.
    import panel as pn
    from panel.io.server import get_server

    from caliop_app.shell import Shell
    from caliop_app.state import State

    def visit() -> pn.viewable.Viewable:
        document = pn.state.curdoc
        assert document and pn.state.session_args is not None
        state = State(workspace)
        state.open_on(granule)
        state.thresholds = thresholds or state.thresholds
        return Shell(state, urlencode(pn.state.session_args, doseq=True), document).layout

    logging.basicConfig(format="%(levelname)s: %(message)s")
    logging.getLogger("asyncio").addFilter(_is_not_a_closed_tab)
    port = check_port(address, port)
    host = "localhost" if address in _EVERYWHERE else f"[{address}]" if ":" in address else address
    server = get_server(
        {"/": visit},
        address=address,
        port=port,
        title="caliop",
        websocket_origin=_origins(address, port),
        location=False,
    )
    url = f"http://{host}:{port}/"
    server.start()
    print(f"The dashboard is at {url} (Ctrl-C stops it)", flush=True)
    if open_browser:
        server.io_loop.run_in_executor(None, webbrowser.open, url)
    signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGINT))
    server.io_loop.start()


def _is_not_a_closed_tab(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))


def _origins(address: str, port: int) -> list[str]:
    if address in _EVERYWHERE:
        return ["*"]
    return [f"{host}:{port}" for host in ("localhost", "127.0.0.1", address) if ":" not in host]
