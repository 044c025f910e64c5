"""What one visitor is looking at. Every parameter here is a key of the URL."""

from typing import Any

import pandas as pd
import param
import xarray as xr

from caliop import CaliopError, Thresholds, Workspace
from caliop.instrument import CHANNEL_NAMES
from caliop_app.plots.curtain import QUANTITIES


def choice(options: dict[str, Any], label: str, **settings: Any) -> param.Selector:
    """A choice among values, given with their names on screen. The first is the default."""
    return param.Selector(objects={name: v for v, name in options.items()}, label=label, **settings)


class State(param.Parameterized):
    page = param.String("curtain")
    theme = param.Selector(objects=["light", "dark"])
    zoom = param.Dict({}, doc="The limits of the linked axes that are zoomed, by link.")

    version = param.String(label="Product version")
    granule = param.String(label="Granule")
    period = choice({"both": "Both", "day": "Day", "night": "Night"}, "Day or night")
    first = param.String(regex=r"^(\d{4}-(0[1-9]|1[0-2]))?$", label="From")
    last = param.String(regex=r"^(\d{4}-(0[1-9]|1[0-2]))?$", label="To")
    channel = choice(CHANNEL_NAMES, "Channel")
    thresholds = param.ClassSelector(class_=Thresholds, default=Thresholds.preset("wu2011"))

    quantity = choice({key: q.name for key, q in QUANTITIES.items()}, "Show")
    colours = choice({"uniform": "Uniform", "nasa": "NASA browse"}, "Colours")
    mask = choice({"below": "Below", "outline": "Outline", "off": "Off"}, "Feature mask")
    profile = param.Number(None, doc="The clicked profile, in seconds from the granule's start.")

    def __init__(self, workspace: Workspace, **values: Any) -> None:
        super().__init__(**values)
        self.workspace = workspace

    def snapshot(self) -> "State":
        """A copy that another thread can read while this one changes."""
        return State(self.workspace, **self.param.values())

    def settle(self) -> None:
        """Choose a version, a granule and months where none is chosen that the workspace holds."""
        versions = self.workspace.versions()
        if not versions:
            return
        granules = self.workspace.granules()
        if self.granule in granules.index:
            self.version = granules.version[self.granule]
        elif self.version not in versions:
            self.version = versions[0]
        scenes = self.scenes()
        if self.granule not in scenes.index and len(scenes):
            with_shots = scenes[scenes.path != ""]
            self.granule = (with_shots if len(with_shots) else scenes).index[0]
        if not (self.first and self.last):
            granules = granules[granules.version == self.version]
            fullest = granules.profiles.groupby(granules.start.dt.to_period("M")).sum().idxmax()
            month = self.first or self.last or str(fullest)
            self.param.update(first=month, last=month)

    def scenes(self) -> pd.DataFrame:
        """The granules of this version that make a curtain."""
        granules = self.workspace.granules(self.version or None)
        return granules[granules.is_scene]

    def profiles(self) -> xr.Dataset:
        if not self.granule:
            raise CaliopError("This page needs a Level 1B granule. Add one with: caliop ingest PATH")
        return self.workspace.profiles(self.granule)

    def show_granule(self, name: str) -> None:
        """Go to another granule, whole, at the altitudes that are shown now."""
        if name != self.granule:
            zoom = {link: limits for link, limits in self.zoom.items() if link != "track"}
            self.param.update(granule=name, profile=None, zoom=zoom)

    def show_nearest(self, time: pd.Timestamp) -> None:
        """Go to the granule that starts nearest to a time, of the chosen period if there is one."""
        scenes = self.scenes()
        wanted = scenes[scenes.period.isin([self.period, "mixed"])]
        if self.period != "both" and len(wanted):
            scenes = wanted
        if len(scenes):
            self.show_granule((scenes.start - time).abs().idxmin())

    def simulated(self) -> bool:
        """Whether any granule of this version is simulated."""
        return bool(self.workspace.granules(self.version or None).simulated.any())
