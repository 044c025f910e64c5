"""The scripts and styles of Bokeh and Panel, each compressed once for all visitors."""

import gzip
import re
from functools import cache
from pathlib import Path

from bokeh.embed.bundle import extension_dirs
from bokeh.server.views.multi_root_static_handler import MultiRootStaticHandler
from bokeh.server.views.static_handler import StaticHandler
from tornado.ioloop import IOLoop
from tornado.web import HTTPError, StaticFileHandler


def routes(prefix: str) -> list[tuple]:
    """They stand before Bokeh's own, which need no login either and serve all other files."""
    static = f"{re.escape(prefix)}/static"
    return [
        (rf"{static}/extensions/(.*\.(?:js|css))", _Extension, {"root": extension_dirs}),
        (rf"{static}/(js/.*\.js)", _Bokeh),
    ]


class _Compressed(StaticFileHandler):
    async def get(self, path: str, include_body: bool = True) -> None:
        self.set_header("Vary", "Accept-Encoding")
        if not include_body or "gzip" not in self.request.headers.get("Accept-Encoding", ""):
            return await super().get(path, include_body)
        self.path = self.parse_url_path(path)
        wanted = self.get_absolute_path(self.root, self.path)
        self.absolute_path = self.validate_absolute_path(self.root, wanted)
        if self.absolute_path is None:
            raise HTTPError(404)
        self.modified = self.get_modified_time()
        self.set_headers()
        if self.should_return_304():
            return self.set_status(304)
        file = self.absolute_path, self.modified
        self.write(await IOLoop.current().run_in_executor(None, _compress, *file))
        return self.set_header("Content-Encoding", "gzip")

    def get_cache_time(self, *_: object) -> int:
        """A query names a version. Panel writes some without the `v=` that Tornado looks for."""
        return self.CACHE_MAX_AGE if self.request.query else 0


class _Bokeh(_Compressed, StaticHandler):
    pass


class _Extension(_Compressed, MultiRootStaticHandler):
    pass


@cache
def _compress(path: str, _modified: object) -> bytes:
    return gzip.compress(Path(path).read_bytes(), compresslevel=6)
