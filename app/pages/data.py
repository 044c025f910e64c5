"""Page `data`: what the workspace holds, and what could not be read."""

from pathlib import PurePath

import pandas as pd
import panel_material_ui as pmui
from panel.viewable import Viewable

from caliop import CaliopError
from caliop.instrument import CHANNEL_NAMES
from caliop_app import controls
from caliop_app.pages.page import Page
from caliop_app.plots.chart import Chart, Figure, Table
from caliop_app.plots.coverage import calendar, date_at
from caliop_app.state import State

_MOST_ROWS = 300


class DataPage(Page):
    key, title, group = "data", "Data", "Team"
    sentence = "The granules in this workspace and the days they cover. Click a day to see it."
    method = """
        `caliop ingest PATH` adds granules. Each is averaged to 5 km once, and the original is only
        ever read. If it is moved away, everything but the zoom to single shots still works.

        Product versions are kept apart. Within a version, shots that are offered twice count once.
        A file that failed is tried again by the next ingest that names it.
    """

    def controls(self) -> list[Viewable]:
        search = pmui.TextInput(label="Name or date contains", **controls.SMALL)
        search.param.watch(lambda typed: self.state.param.update(search=typed.new), "value_input")
        return [
            controls.section("Granules"),
            controls.version(self.state),
            controls.tie(
                search, self.state, ["page"], lambda: {"value": self.state.search}, lambda _: None
            ),
            controls.buttons(self.state.param.period),
        ]

    def clicked(self, panel: str, x: float, y: float) -> None:
        if panel == "calendar":
            self.state.show_nearest(date_at(x, y), whole_day=True)
            self.state.page = "curtain"

    @staticmethod
    def figure(state: State) -> Figure:
        workspace, version = state.workspace, state.version or None
        granules, failures = workspace.granules(version), workspace.failures()
        panels: dict[str, Chart | Table] = {}
        heights = []
        if len(granules):
            coverage = workspace.coverage(version)
            panels = {"calendar": calendar(coverage), "granules": _granules(granules, state)}
            years = granules.end.max().year - granules.start.min().year + 1
            heights = [min(1 + 0.3 * years, 5), 4]
        if len(failures):
            panels["failures"] = _failures(failures)
            heights.append(min(0.8 + 0.3 * len(failures), 2.2))
        if not panels:
            raise CaliopError("This workspace is empty. Add granules with: caliop ingest PATH")
        return Figure(
            f"{_count(len(granules), 'granule')}, {_count(granules.profiles.sum(), 'profile')}",
            panels,
            [[name] for name in panels],
            heights=heights,
            notes=[] if len(failures) else ["No file has failed."],
            simulated=state.simulated(),
        )


def _granules(granules: pd.DataFrame, state: State) -> Table:
    if state.period != "both":
        granules = granules[granules.period.isin([state.period, "mixed"])]
    if state.search:
        text = granules.index + " " + granules.start.astype(str)
        granules = granules[text.str.contains(state.search.strip(), case=False, regex=False)]
    listed = granules[:_MOST_ROWS]
    rows = {
        "Name": listed.index,
        "Product": listed["product"],
        "Start (UTC)": listed.start.dt.strftime("%Y-%m-%d %H:%M:%S"),
        "Period": listed.period,
        "Profiles": listed.profiles.map("{:,}".format),
        "Channels": listed.channels.map(_channels),
        "Origin": listed.simulated.map({True: "simulated", False: "measured"}),
    }
    title = _count(len(granules), "granule")
    if len(listed) < len(granules):
        title = f"The first {len(listed)} of {title}: search to narrow them"
    return Table(pd.DataFrame(rows), title)


def _failures(failures: pd.DataFrame) -> Table:
    listed = failures[:_MOST_ROWS]
    rows = {"File": [PurePath(path).name for path in listed.path], "Reason": listed.cause}
    return Table(pd.DataFrame(rows), f"{_count(len(failures), 'file')} could not be read")


def _channels(channels: tuple[str, ...]) -> str:
    if len(channels) == len(CHANNEL_NAMES):
        return "all three"
    return ", ".join(CHANNEL_NAMES[channel] for channel in channels)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
