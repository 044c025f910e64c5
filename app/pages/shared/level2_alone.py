"""What the pages `occurrence` and `maps` share in a workspace that has Level 2 alone."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from caliop import CaliopError
from caliop.plot.charts.style import month_range_text, version_text
from caliop.plot.charts.weak_shots import unobserved_notes
from caliop_app.pages.shared.parameters import WeakShotsState

KINDS = ("cloud", "aerosol")


def is_shown(state: WeakShotsState) -> bool:
    """Whether the page shows Level 2 alone. A workspace without either level is refused."""
    if not state.versions():
        raise CaliopError(
            "This page needs Level 1B or Level 2. Add some on the Data page, or with caliop ingest."
        )
    return state.is_level2_alone()


def selection(state: WeakShotsState) -> dict[str, Any]:
    """The arguments of a question to `Workspace.climatologies`."""
    given: dict[str, Any] = {"place": state.place, "first": state.first, "last": state.last}
    given |= {"version": state.version or state.versions()[0], "weak_shots": state.weak_shots}
    return {name: value for name, value in given.items() if value}


def reported(found: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The answers for those kinds that the products report."""
    if not (held := {kind: own for kind, own in found.items() if own.searched.any()}):
        raise CaliopError("Level 2 has observed nothing there in these months.")
    return held


def months_text(state: WeakShotsState) -> str:
    months = state.level2_granules().start.dt.strftime("%Y-%m")
    return month_range_text(state.first or months.min(), state.last or months.max())


def notes(found: xr.Dataset, lacking: str) -> list[str]:
    about = f"Level 2 alone, {version_text(found.version)}, in the air that the beam reached."
    return [f"{about} {lacking} need Level 1B.", *unobserved_notes(found.attrs)]
