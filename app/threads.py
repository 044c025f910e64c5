"""The way back from a worker thread to a visitor's page."""

from collections.abc import Callable

from bokeh.document import Document
from tornado.ioloop import IOLoop


def messenger(document: Document) -> Callable[[Callable[[], object]], None]:
    """Make it on the server's thread. Any thread can then give it an action to run on the page.

    Bokeh's own `add_next_tick_callback` loses a call that comes while Panel is sending changes.
    """
    loop = IOLoop.current()
    return lambda action: loop.add_callback(document.add_next_tick_callback, action)
