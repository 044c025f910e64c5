"""How pages ask for statistics, and make a figure of answers that may be pending."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np
import xarray as xr

from caliop import CaliopError
from caliop.geography import in_anomaly
from caliop.plot.charts.figure import Figure, Notice, Panel
from caliop.plot.charts.style import band_text
from caliop.workspace.jobs import Job, Pending
from caliop_app.pages.shared.parameters import ReferenceState, StatisticsState
from caliop_app.state import State

PageState = TypeVar("PageState", bound=ReferenceState)
_ALL_LATITUDES = ", so all latitudes are shown."
_OWN_LEVEL_2 = "“Level 2” here is our own layers, not NASA's product."


def noise_points(state: State) -> xr.Dataset:
    """A row for every profile of the chosen channel, months and place. It may be pending."""
    state.statistics()  # which says what an empty workspace needs
    chosen = state.channel, state.first, state.last
    return state.workspace.points.noise(
        *chosen, version=state.version, wait=False, **state.in_place()
    )


class FigureBuilder(Generic[PageState]):
    """A figure, gathered part by part."""

    def __init__(self, state: PageState) -> None:
        state.statistics()  # which says what an empty workspace needs
        self.state = state
        self.panels: dict[str, Panel] = {}
        self.notes: list[str] = []
        self.data: dict[str, xr.Dataset] = {}
        self.jobs: list[Job] = []

    def add(
        self, names: Sequence[str], make: Callable[[], Mapping[str, Panel]], required: bool = False
    ) -> None:
        """The panels of these names, or notices. If they are `required`, an error is the page's."""
        try:
            self.panels |= make()
            return
        except Pending as pending:
            self.jobs.append(pending.job)
            text = "Counting this exactly, from the profiles…"
        except CaliopError as error:
            if required:
                raise
            text = str(error)
        self.panels |= dict.fromkeys(names, Notice(text))

    def figure(self, title: str, mosaic: list[list[str]], **layout: Any) -> Figure:
        is_own = self.state.level2_from == "own"
        return Figure(
            title,
            self.panels,
            mosaic,
            notes=[_OWN_LEVEL_2] * is_own + self.notes,
            data=self.data,
            jobs=self.jobs,
            **layout,
        )


def in_region(
    state: StatisticsState, statistic: Callable[..., xr.Dataset], count: str
) -> tuple[xr.Dataset, str, list[str]]:
    """A statistic of the chosen place or else latitudes, their name, and notes.

    A few granules may well miss the tropics, which are the default: all latitudes are then used.
    """
    statistic = partial(statistic, anomaly=state.anomaly, version=state.version, wait=False)
    if state.place:
        found, (latitude, longitude) = statistic(place=state.place), np.array(state.place.centre)
        if not (found[count].any() or state.anomaly) and in_anomaly(longitude, latitude):
            raise CaliopError(
                f"{state.place.label} lies in the South Atlantic Anomaly: include the Anomaly."
            )
        return found, state.place.label, []
    found, band = statistic(latitude=state.latitudes), band_text(state.latitudes)
    if found[count].any() or state.latitudes != StatisticsState.param.latitudes.default:
        return found, band, []
    return statistic(latitude=(-90, 90)), "all latitudes", [all_latitudes_note(band)]


def all_latitudes_note(band: str) -> str:
    return f"There are no profiles at {band}{_ALL_LATITUDES}"


def region_options(state: StatisticsState, figure: Figure) -> dict[str, Any]:
    """The options with which `in_region` has made a figure's statistic."""
    is_widened = any(note.endswith(_ALL_LATITUDES) for note in figure.notes)
    latitude = (-90, 90) if is_widened else state.latitudes
    where = state.in_place() or {"latitude": latitude}
    return where | {"anomaly": state.anomaly, "version": state.version}
