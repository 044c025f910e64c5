"""Start a server and drive the dashboard in Chromium. Shared by tests and benchmarks."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import parse_qsl, urlencode, urlsplit

_QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
# By their views: the document keeps the models of earlier figures for a while.
_HELPERS = """
window.charts = () => [...Bokeh.index.all_views()].filter(view => view.model.type == "Plot")
window.chart = name => charts().find(view => view.model.name == name)
window.isPainted = () => Bokeh.documents[0].is_idle && [...Bokeh.index.all_views()].every(view =>
    view.model.type == "GridBox" ? view.child_views.length == view.model.children.length
    : view.model.type != "Plot" || view._render_count > 0)
window.unanswered = 0
window.WebSocket = class extends WebSocket {
    constructor(...settings) {
        super(...settings)
        this.addEventListener("message", ({data}) => unanswered -= /"msgtype": ?"OK"/.test(data))
    }
    send(data) {
        unanswered += /"msgtype": ?"PATCH-DOC"/.test(data)
        super.send(data)
    }
}
"""
_PATIENCE = 90  # seconds: the first figure of a new installation is compiled


def launch_chromium(playwright):
    """CALIOP_CHROMIUM, else one on the PATH, else Playwright's own. None if there is none."""
    names = (os.environ.get("CALIOP_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, map(shutil.which, names)), playwright.chromium.executable_path)
    if Path(path).exists():
        return playwright.chromium.launch(executable_path=path, args=_QUIET.split())
    return None


class Server:
    """`caliop serve` on a free port. Keywords are set in its environment."""

    def __init__(self, *arguments, **environment):
        self._environment = os.environ | {"CALIOP_PASSWORD": ""} | environment
        self._arguments = [*map(str, arguments), "--no-browser", "--port", "0"]

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory()
        self._log = Path(self._folder.name) / "log"
        with self._log.open("w") as log:
            command = [sys.executable, "-m", "caliop_app", "serve", *self._arguments]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=self._environment)
        deadline = time.monotonic() + 600
        while not (found := re.search(r"dashboard is at (\S+) ", self.log())):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.process.kill()
                raise RuntimeError(f"the server did not start:\n{self.log()}")
            time.sleep(0.1)
        self.url = found[1]
        return self

    def log(self):
        return self._log.read_text("utf-8", "replace") if self._log.exists() else self._last

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self._last = self.log()
        self._folder.cleanup()


class Tab:
    """One visitor. `problems` gathers console errors and requests to other hosts."""

    def __init__(self, browser, url, size=(1440, 900)):
        self.url, self.problems = url, []
        self.page = browser.new_page(viewport={"width": size[0], "height": size[1]})
        self.page.set_default_timeout(_PATIENCE * 1000)
        self.page.add_init_script(_HELPERS)
        self.page.on("pageerror", lambda error: self.problems.append(str(error)))
        self.page.on("console", lambda m: m.type == "error" and self.problems.append(m.text))
        self.page.on("request", self._check_host)
        self.page.on("websocket", self._check_host)

    def _check_host(self, request):
        target = urlsplit(request.url)
        if target.scheme not in ("data", "blob") and target.netloc != urlsplit(self.url).netloc:
            self.problems.append(f"outside request: {request.url}")

    def open(self, **query):
        self.page.goto(f"{self.url}?{urlencode(query)}")
        return self.settle()

    def settle(self):
        """Wait until the figure of the present state is drawn."""
        for _ in range(2):
            self.page.wait_for_timeout(150)
            self.page.wait_for_function("() => unanswered <= 0", polling=50)
            self.page.locator("[aria-busy=false]").first.wait_for(state="attached")
        self.page.wait_for_function("isPainted()")
        return self

    def until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while not (result := condition()):
            assert time.monotonic() < deadline, "the dashboard did not get there"
            self.page.wait_for_timeout(50)
        return result

    def query(self):
        return dict(parse_qsl(urlsplit(self.page.evaluate("location.href")).query))

    def problem(self):
        """What the page says in place of a figure."""
        return self.page.locator("aside[role=alert]").inner_text()

    def notes(self):
        return " ".join(self.page.locator("header ~ ul li").all_inner_texts())

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label).select_option(label=option)
        return self.settle()

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()
        return self.settle()

    def panels(self):
        return self.page.evaluate("charts().map(view => view.model.name)")

    def title(self, name):
        return self.page.evaluate("name => chart(name)?.model.title.text ?? ''", name)

    def limits(self, name, axis="x"):
        script = f"name => (r => [r.start, r.end])(chart(name).model.{axis}_range)"
        return self.page.evaluate(script, name)

    def wait_for_chart(self, name):
        # The hidden box of a newly added tool counts as unfinished until the chart is next painted.
        painted = "name => chart(name)?.has_finished() || void chart(name)?.request_repaint()"
        self.page.wait_for_function(painted, arg=name, polling=100)

    def pixel(self, name, x, y):
        """Where a point of a chart's data is in the window."""
        script = """([name, x, y]) => {
            const view = chart(name), box = view.el.getBoundingClientRect()
            return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)]
        }"""
        self.wait_for_chart(name)
        return self.page.evaluate(script, [name, x, y])

    def picture(self, name):
        """The pixels that a chart has painted."""
        script = "name => chart(name).canvas_view.primary.canvas.toDataURL()"
        return self.page.evaluate(script, name)

    def click(self, name, x, y):
        self.page.mouse.click(*self.pixel(name, x, y))
        return self.settle()

    def drag(self, name, start, end):
        self.page.mouse.move(*self.pixel(name, *start))
        self.page.mouse.down()
        self.page.mouse.move(*self.pixel(name, *end), steps=5)
        self.page.mouse.up()
        return self.settle()
