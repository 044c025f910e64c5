"""What the controls of the `data` page ask of the server. Refusals are a line of JSON."""

import asyncio
import json
import shutil
from contextlib import suppress
from typing import IO, Any

from bokeh.server.views.auth_request_handler import AuthRequestHandler
from tornado.web import HTTPError, stream_request_body

from caliop import CaliopError
from caliop.errors import cause_of
from caliop.simulate.demo import is_demo
from caliop_app.hosting.access import Access
from caliop_app.hosting.intake import Intake

_MOST_PROBLEMS = 3  # The page lists every file that failed.


def routes(intake: Intake, access: Access) -> list[tuple]:
    handlers = {"tasks": _Tasks, "files": _Files, "granules": _Granules, "upload": _Upload}
    shared = {"intake": intake, "access": access}
    return [(f"/intake/{name}", handler, shared) for name, handler in handlers.items()]


class _Refused(HTTPError):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(status)
        self.why = why


class _Handler(AuthRequestHandler):
    def initialize(self, intake: Intake, access: Access) -> None:
        self.intake, self.access = intake, access

    async def prepare(self) -> None:
        await super().prepare()
        self.set_header("Cache-Control", "no-store")
        if not self.current_user:
            raise _Refused(403, "Reload the page to log in.")
        if self.access.read_only:
            raise _Refused(403, "This dashboard is read-only.")
        if is_demo(self.intake.workspace.folder):
            raise _Refused(403, "The simulated demo cannot be changed.")

    def chosen(self) -> list[str]:
        with suppress(ValueError):
            match json.loads(self.request.body):
                case list(names) if all(isinstance(name, str) for name in names):
                    return list(dict.fromkeys(names))
        raise _Refused(400, "A list of names is expected.")

    def log_exception(self, kind: Any, error: Any, traceback: Any) -> None:
        if not isinstance(error, CaliopError):
            super().log_exception(kind, error, traceback)

    def write_error(self, status_code: int, **details: Any) -> None:
        match details.get("exc_info"):
            case (_, _Refused(why=why), _):
                pass
            case (_, CaliopError() as error, _):
                self.set_status(400)
                why = str(error)
            case _:
                why = "This failed. The server's log has more."
        self.finish({"refused": why})


class _Tasks(_Handler):
    def get(self) -> None:
        tasks = [
            {
                "text": task.text + (", then stopped" if task.job.cancelled else ""),
                "fraction": task.job.fraction,
                "done": task.job.done,
                "problems": task.problems[-_MOST_PROBLEMS:],
            }
            for task in self.intake.tasks
        ]
        self.write({"tasks": tasks, "upload_limit": self.access.upload_limit})

    def delete(self) -> None:
        for task in self.intake.tasks:
            task.job.cancel()
        self.write({})


class _Files(_Handler):
    async def get(self) -> None:
        self.write({"rows": await asyncio.to_thread(self._rows)})

    async def post(self) -> None:
        await asyncio.to_thread(self.intake.add, self.chosen())
        self.write({})

    def _rows(self) -> list[tuple[str, str]]:
        rows = []
        for label, file in self.intake.offered().items():
            with suppress(OSError):
                rows.append((label, f"{max(file.stat().st_size / 1e6, 0.1):,.1f} MB"))
        return rows


class _Granules(_Handler):
    def get(self) -> None:
        granules = self.intake.workspace.granules()
        about = granules["product"] + " · " + granules.start.astype(str).str[:16]
        self.write({"rows": list(about.items())})

    def delete(self) -> None:
        self.intake.remove(self.chosen())
        self.write({})


@stream_request_body
class _Upload(_Handler):
    """`prepare` sees the headers alone, so a refusal does not wait for the file."""

    SUPPORTED_METHODS = ("PUT",)
    _part: IO[bytes] | None = None

    async def prepare(self) -> None:
        await super().prepare()
        length, limit = self.request.headers.get("Content-Length", ""), self.access.upload_limit
        if not length.isdecimal():
            raise _Refused(411, "The file's size must be stated.")
        if int(length) > limit:
            raise _Refused(413, f"An upload may have {limit / 1e6:,.0f} MB at most.")
        self.request.connection.set_max_body_size(limit)
        try:
            self._file = self.intake.place_for_upload(self.get_argument("name", ""), int(length))
            self._part = self._file.with_name(f"{self._file.name}.part").open("xb")
        except OSError as error:
            raise _Refused(507, f"It cannot be stored: {cause_of(error)}.") from error

    def data_received(self, chunk: bytes) -> None:
        try:
            if self._part:
                self._part.write(chunk)
        except OSError as error:
            self.set_status(507)
            self.finish({"refused": f"It cannot be stored: {cause_of(error)}."})

    def put(self) -> None:
        if part := self._part:
            part.close()
            shutil.move(part.name, self._file)
            self._part = None
            self.intake.add_upload(self._file)
            self.write({})

    def on_finish(self) -> None:
        if part := self._part:
            self._part = None
            with suppress(OSError):
                part.close()
            shutil.rmtree(self._file.parent, ignore_errors=True)

    def on_connection_close(self) -> None:
        super().on_connection_close()
        self.on_finish()
