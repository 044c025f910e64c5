"""Page `calibration`: the daily record of α."""

from dataclasses import replace

import xarray as xr

from caliop import CaliopError
from caliop.instrument import PERIODS
from caliop.noise.record import join_versions
from caliop.noise.steps import find_steps
from caliop.workspace.jobs import Pending
from caliop_app.pages.page import Page
from caliop_app.plots.calibration import calibration_figure
from caliop_app.plots.calibration_check import with_check
from caliop_app.plots.chart import Figure
from caliop_app.sidebar import controls, statistics_controls
from caliop_app.sidebar.own_layers_controls import calibration_range
from caliop_app.state import State
from caliop_app.toolkit import Viewable


class CalibrationPage(Page):
    key, title, group = "calibration", "Calibration", "Instrument"
    sentence = (
        "Clear air over the molecular model, day by day: 1 if well calibrated and free of haze."
    )
    method = """
        α scales the molecular model to the clear air of a 5 km profile. Values of |α| over 5
        (over 10 at 1064 nm) and profiles with a layer above 19 km are left out. Dotted lines mark
        α = 1 and, at 1064 nm, the paper's α = 2. Zoom in to under 200 days to read single days,
        among them the few that lie beyond the axis.

        A step is marked where the 45 days after a date differ from the 45 before by over 3 % and
        five standard errors, in the bands taken together and apart from any steady drift.
        Versions of one release, such as 3.01 and 3.02, are joined, and each change is marked.

        The **check** in the last row repeats NASA's own method on the chosen version: the night
        signal over the molecular model high in the stratosphere, and 1064 nm over 532 nm in dense
        cirrus, which scatters both alike (Winker et al. 2009, section 4b). Both should be 1.

        Source: Wu et al. (2011), *Atmos. Chem. Phys.* 11, section 2, Fig. 2. The search for steps
        is our own.
    """

    def controls(self) -> list[Viewable]:
        return [
            controls.section("Data"),
            controls.version(self.state),
            *statistics_controls.record(self.state),
            controls.buttons(self.state.param.period),
            controls.section("Calibration check"),
            controls.switch(self.state.param.calibration_check),
            controls.when(self.state.param.calibration_check.rx(), calibration_range(self.state)),
        ]

    @staticmethod
    def figure(state: State) -> Figure:
        record = _record(state)
        if not record.profiles.any():
            raise CaliopError(
                "This page needs profiles of clear air from granules that carry their molecular "
                "density, and these months have none. Subsets without Molecular_Number_Density "
                "give no α record: add whole granules on the Data page, or with caliop ingest."
            )
        periods = PERIODS if state.period == "both" else [state.period]
        figure = calibration_figure(record, find_steps(record), periods, state.zoom)
        figure = replace(figure, simulated=state.simulated())
        return _checked(figure, state) if state.calibration_check else figure


def _checked(figure: Figure, state: State) -> Figure:
    settings, (first, last) = state.layer_settings, state.record_months()
    try:
        check = state.workspace.own_layers.calibration(
            first, last, settings, version=state.version, wait=False
        )
    except Pending as pending:
        return replace(with_check(figure, None, settings), jobs=[pending.job])
    return with_check(figure, check, settings)


def _record(state: State) -> xr.Dataset:
    """That of the chosen version, continued by the others of its release."""
    statistics, (first, last) = state.statistics(), state.record_months()
    records = [statistics.daily_alpha(first, last, version=state.version)]
    for version in state.workspace.versions():
        if version != state.version and version.split(".")[0] == state.version.split(".")[0]:
            months = state.workspace.months(version)
            if any((first or month) <= month <= (last or month) for month in months):
                records.append(statistics.daily_alpha(first, last, version=version))
    return join_versions(records)
