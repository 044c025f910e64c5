"""The web server."""

import gc
import logging
import signal
import webbrowser
from urllib.parse import urlencode

from tornado.netutil import bind_sockets
from tornado.websocket import WebSocketClosedError

import caliop
from caliop.errors import CaliopError, cause_of
from caliop.simulate.demo import is_demo
from caliop_app.hosting.access import Access
from caliop_app.visitor import Visitor

_EVERYWHERE = ("", "0.0.0.0", "::")
_APOLOGY = "The dashboard could not be opened. The server's log has the cause."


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
    workspace: "caliop.Workspace",
    *,
    address: str,
    port: int,
    access: Access,
    thresholds: "caliop.Thresholds | None" = None,
    granule: str | None = None,
    jobs: int | None = None,
    open_browser: bool = False,
) -> None:
    """Serve the dashboard until interrupted. `jobs` is for the ingests that visitors start."""
    # Imported here, for they take seconds, which a mistake in the command should not wait for.
    import panel as pn
    from panel.io.server import get_server

    from caliop_app.hosting import before_login, export_routes, intake_routes
    from caliop_app.hosting.intake import Intake
    from caliop_app.hosting.login import login_settings
    from caliop_app.pages import PAGES, DashboardState
    from caliop_app.pages.explore import opens_here
    from caliop_app.render.live.plain_defaults import remember_defaults
    from caliop_app.shell.shell import Shell
    from caliop_app.shell.unfinished_demo import prepare_first_figure
    from caliop_app.state import State

    def start(visitor: Visitor | None = None) -> State:
        state = DashboardState(workspace, visitor)
        if workspace.granules().empty and not is_demo(workspace.folder):
            state.page = "data"
        state.open_on(granule)
        state.thresholds = thresholds or state.thresholds
        return state

    def visit() -> pn.Template | pn.pane.HTML:
        document = pn.state.curdoc
        assert document and pn.state.session_args is not None
        try:
            state = start(access.visitor(pn.state.user))
            if not granule and opens_here(workspace, pn.state.session_args):
                state.page = "explore"
            return Shell(state, urlencode(pn.state.session_args, doseq=True), document).layout
        except Exception:
            logging.exception("Could not open the dashboard")
            return pn.pane.HTML(_APOLOGY, styles={"font-size": "16px"}, margin=40)

    logging.basicConfig(format="%(levelname)s: %(message)s")
    for name in ("asyncio", "bokeh.server.views.ws"):
        logging.getLogger(name).addFilter(_is_not_a_closed_tab)
    access.check_address(address)
    port = check_port(address, port)
    host = "localhost" if address in _EVERYWHERE else f"[{address}]" if ":" in address else address
    intake = Intake(workspace, access.folders, jobs)
    before_login.check_sockets_by(access)
    server = get_server(
        {"/": visit},
        address=address,
        port=port,
        title="caliop",
        location=False,
        prefix=access.prefix,
        root_path=f"{access.prefix}/",
        cookie_path=f"{access.prefix}/",
        use_xheaders=True,  # by which a proxy tells of HTTPS, so that cookies are marked for it
        websocket_compression_level=1,  # Higher levels save a tenth, in three times the time.
        extra_patterns=[
            *export_routes.routes(workspace, start, access),
            *intake_routes.routes(intake, access),
        ],
        **login_settings(access.login),
    )
    before_login.add_rules(server._tornado, workspace, access)
    url = f"http://{host}:{port}{access.prefix}/"
    for page in PAGES.values():
        page.module("figure"), page.module("controls")
    remember_defaults()
    # A page is very many small objects, so keep the permanent ones from the garbage collector.
    gc.freeze()
    gc.set_threshold(50_000)
    server.start()
    prepare_first_figure(workspace, start)
    print(f"The dashboard is at {url} (Ctrl-C stops it)", flush=True)
    if open_browser:
        server.io_loop.run_in_executor(None, webbrowser.open, url)
    signal.signal(signal.SIGTERM, signal.getsignal(signal.SIGINT))
    server.io_loop.start()


def _is_not_a_closed_tab(record: logging.LogRecord) -> bool:
    if "connection was closed" in record.getMessage():
        return False
    return not (record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError))
