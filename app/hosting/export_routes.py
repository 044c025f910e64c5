"""The downloads that the dashboard links to."""

import asyncio
import io
import logging
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from mimetypes import MimeTypes

from bokeh.server.views.auth_request_handler import AuthRequestHandler
from PIL import Image
from PIL.PngImagePlugin import PngInfo
from tornado.web import authenticated

from caliop import CaliopError, Workspace
from caliop_app.hosting.access import Access
from caliop_app.link import for_download, for_export
from caliop_app.notebook import as_python
from caliop_app.render.files.exported_figure import ExportedFigure
from caliop_app.render.files.formats import file_content
from caliop_app.state import State

_MEDIA_TYPES = MimeTypes().types_map[True]  # Python's own, whatever the system's registry says
_THUMBNAIL = (480, 300)
_THUMBNAILS_KEPT = 256  # 30 kB each

Make = Callable[["_Download", str], tuple[bytes, str]]
"""A function from a request and a suffix to the content and its file name, if it has one."""


def routes(workspace: Workspace, start: Callable[[], State], access: Access) -> list[tuple]:
    """Tornado patterns. `start` gives the state that a link is applied to."""

    def figure_of(query: str) -> ExportedFigure:
        return for_export(start(), query)

    def figure(request: _Download, suffix: str) -> tuple[bytes, str]:
        shown = for_download(start(), request.request.query)
        mark = "simulated " * shown.figure.simulated
        return file_content(shown, suffix), f"{mark}{shown.state.page} {shown.figure.title}"

    def report(request: _Download, suffix: str) -> tuple[bytes, str]:
        from caliop_app.render.files.review import report_file

        shown = for_download(start(), request.request.query)
        mark = "simulated " * shown.figure.simulated
        return report_file(shown, suffix), f"{mark}report {shown.figure.title}"

    def python(request: _Download, _: str) -> tuple[bytes, str]:
        shown = for_download(start(), request.request.query)
        return as_python(shown, with_folder=access.is_personal).encode(), shown.state.page

    @lru_cache(_THUMBNAILS_KEPT)
    def small(query: str, _contents: int) -> bytes:
        return _in_256_colours(file_content(figure_of(query), "png", pixels=_THUMBNAIL))

    def thumbnail(request: _Download, _: str) -> tuple[bytes, str]:
        # Not by the revision, which grows with every edit of a note.
        held = workspace.granules().profiles.items(), workspace.marks.search().note.items()
        return small(request.request.query, hash(tuple(map(tuple, held)))), ""

    def review(request: _Download, suffix: str) -> tuple[bytes, str]:
        from caliop_app.render.files.review import review_file

        name = request.request.query_arguments.get("review", [b""])[-1].decode(errors="replace")
        return review_file(workspace, name, suffix, figure_of), name or "review"

    # A board full of thumbnails must not keep a download waiting.
    downloads, thumbnails = ThreadPoolExecutor(2, "export"), ThreadPoolExecutor(1, "thumbnail")
    return [
        (r"/export/figure\.(png|svg|pdf|nc|csv)", _Download, {"make": figure, "pool": downloads}),
        (r"/export/figure\.(py)", _Download, {"make": python, "pool": downloads}),
        (r"/export/report\.(html|pdf)", _Download, {"make": report, "pool": downloads}),
        (r"/export/thumbnail\.(png)", _Download, {"make": thumbnail, "pool": thumbnails}),
        (r"/export/review\.(html|pdf)", _Download, {"make": review, "pool": downloads}),
    ]


def _in_256_colours(png: bytes) -> bytes:
    """The picture then takes a third of the bytes, and keeps its record."""
    with Image.open(io.BytesIO(png), formats=["PNG"]) as picture:
        record = PngInfo()
        for key, text in picture.info.items():
            if isinstance(key, str) and isinstance(text, str):
                record.add_itxt(key, text, zip=True)
        picture.convert("RGB").quantize().save(small := io.BytesIO(), "PNG", pnginfo=record)
    return small.getvalue()


class _Download(AuthRequestHandler):
    def initialize(self, make: Make, pool: ThreadPoolExecutor) -> None:
        self._make, self._pool = make, pool

    @authenticated
    async def get(self, suffix: str) -> None:
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "private, no-cache")
        try:
            content, name = await asyncio.wrap_future(self._pool.submit(self._make, self, suffix))
        except CaliopError as error:
            self._refuse(400, str(error))
        except Exception:
            logging.getLogger(__name__).exception("An export failed")
            self._refuse(500, "The export failed. The server's log has the cause.")
        else:
            media = _MEDIA_TYPES[f".{suffix}"]
            self.set_header("Content-Type", media + "; charset=utf-8" * media.startswith("text/"))
            if name:
                stem = re.sub(r"[^A-Za-z0-9.]+", "-", name).strip("-.")[:100] or "export"
                self.set_header("Content-Disposition", f'attachment; filename="{stem}.{suffix}"')
            self.finish(content)

    def _refuse(self, status: int, cause: str) -> None:
        self.set_status(status)
        self.set_header("Content-Type", "text/plain; charset=utf-8")
        self.finish(f"{cause}\n".encode(errors="replace"))
