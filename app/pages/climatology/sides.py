"""The one or two selections of Level 2 that the page shows side by side."""

from contextlib import suppress
from datetime import timedelta

from caliop import CaliopError, Place
from caliop.instrument import PERIODS
from caliop.plot.charts.style import version_text
from caliop.workspace.queries.selection import in_months
from caliop_app.pages.climatology import ClimatologyState
from caliop_app.pages.shared.level2_series import Side

_LONG_RECORD = timedelta(days=100)  # of orbit, which is 3,000 passes
AEROSOLS = ("aerosol", "stratospheric")
_COLUMN = (0, 30)
_USUAL_ALTITUDES = {"aerosol": (0, 8), "stratospheric": (8, 30)}
_ANY_ALTITUDES = (0, 20)
_KIND_NAMES = {
    "cloud": "Any cloud",
    "aerosol": "Any aerosol",
    "stratospheric": "Any stratospheric feature",
    "ice": "Ice cloud",
    "water": "Water cloud",
    "oriented_ice": "Oriented ice cloud",
    "unknown_phase": "Cloud of unknown phase",
    "mixed_phase": "Cloud of mixed phase",
}


def sides_of(state: ClimatologyState) -> list[Side]:
    place, period, version = state.place or stand_in(state), state.period, chosen_version(state)
    if state.beside == "periods":
        return [Side(each, each.capitalize(), each, place, each, version) for each in PERIODS]
    if state.beside == "places":
        other = state.other_place
        lacking = "" if other else "Choose a second place in the sidebar."
        return [
            Side("first", place_text(place), "second", place, period, version),
            Side("second", place_text(other), "third", other, period, version, lacking),
        ]
    if state.beside == "versions":
        own, next_one = two_versions(state)
        lacking = "" if next_one else "The workspace has Level 2 of only one version."
        return [
            Side("first", version_text(own), "second", place, period, own),
            Side("second", version_text(next_one), "third", place, period, next_one, lacking),
        ]
    label, colour = ("Day and night", "second") if period == "both" else (period.title(), period)
    return [Side("first", label, colour, place, period, version)]


def stand_in(state: ClimatologyState) -> Place | None:
    """What is shown without a place: a saved one if the whole record would take minutes."""
    places = state.workspace.places
    if not (name := next(iter(places), None)):
        return None
    held = in_months(state.level2_granules(), *state.record_months())
    is_long = ((held.end - held.start).groupby(held["product"]).sum() > _LONG_RECORD).any()
    return places.get(name) if is_long else None


def chosen_version(state: ClimatologyState) -> str | None:
    """Beside Level 1B, the version of the other pages need not be that of any Level 2."""
    chosen = state.level2_version or (state.version if state.is_level2_alone() else None)
    return chosen or (None if state.is_extinction else _in_place_of_cloud_layers(state))


def _in_place_of_cloud_layers(state: ClimatologyState) -> str | None:
    """The fullest version with aerosol, if the fullest of all has only layers of cloud."""
    held, versions = state.level2_granules(), state.level2_versions()
    if len(versions) < 2:
        return None
    with_aerosol = {*held.version[~held["product"].str.endswith("CLay")]}
    first = next((each for each in versions if each in with_aerosol), None)
    return None if first == versions[0] else first


def two_versions(state: ClimatologyState) -> tuple[str, str]:
    held = state.level2_versions()
    own = chosen_version(state) or next(iter(held), "")
    return own, state.other_version or next((each for each in held if each != own), "")


def kinds(state: ClimatologyState) -> dict[str, str]:
    """The group of each kind that the first side can show."""
    with suppress(CaliopError):
        found = state.workspace.climatologies.kinds(**sides_of(state)[0].arguments(state))
        return {
            k: group for k, group in found.items() if group in AEROSOLS or not state.is_extinction
        }
    return {}


def usual_altitudes(state: ClimatologyState) -> tuple[float, float]:
    return _COLUMN if state.is_extinction else _altitudes_of_kind(state)


def altitudes(state: ClimatologyState) -> tuple[float, float]:
    """Those that the series and the map pool."""
    return state.kind_altitudes or usual_altitudes(state)


def shown_altitudes(state: ClimatologyState) -> tuple[float, float]:
    """The kind's usual altitudes and the chosen ones, with room for a legend above."""
    ends = *_altitudes_of_kind(state), *(state.kind_altitudes or ())
    return min(ends), min(max(ends) + 2, _COLUMN[1])


def _altitudes_of_kind(state: ClimatologyState) -> tuple[float, float]:
    return _USUAL_ALTITUDES.get(kinds(state).get(state.kind, ""), _ANY_ALTITUDES)


def kind_text(kind: str) -> str:
    words = kind.replace("_or_", " / ").replace("_", " ").capitalize()
    return _KIND_NAMES.get(kind, words.replace("Psc", "PSC"))


def place_text(place: Place | None) -> str:
    return place.label if place else "Everywhere"
