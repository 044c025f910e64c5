"""Sections of latitude and altitude, and profiles, of how often features occur."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from caliop.detection.occurrence import level_weights, pool_latitudes, regrid
from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop.noise.maps import CELL_DEGREES
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart
from caliop.plot.charts.shapes import TRANSPARENT, Classes, Image, Line, Mark, Scale
from caliop.plot.charts.style import DIVERGING, INTENSE, SEQUENTIAL, UNITS, scientific

FEWEST_PROFILES = 30
ROWS = (*PERIODS, "difference")
OCCURRENCE = Scale("Occurrence, %", (0.1, 100), SEQUENTIAL, log=True, below="#000000")
BACKSCATTER = Scale(f"Δβ, {UNITS}", (1e-6, 1e-2), INTENSE, log=True, below="#000000")
HEIGHT = Axis("Altitude, km", (0.4, 22), link="height", bounds=(0, 30))

TOP = 30  # km, to which Level 2 and 1064 nm reach
_WELL_SAMPLED = 600  # profiles in a cell: an occurrence of 10 % is then known to about a tenth
_STEPS = (2, 4, 6, 10)  # degrees
_TOO_FEW = Classes("", {"Too few": "faint"})


def cell_degrees(found: xr.Dataset) -> int:
    """The narrowest bands of latitude that are well sampled."""
    profiles = found.observed.values.max(axis=-1)
    usual = np.median(profiles[profiles > 0]) if profiles.any() else 0
    return next((s for s in _STEPS if usual * s / CELL_DEGREES >= _WELL_SAMPLED), _STEPS[-1])


def in_cells(found: xr.Dataset, degrees: int) -> xr.Dataset:
    """Occurrence on (…, latitude, altitude), pooled to cells of `degrees` × 0.5 km."""
    return regrid(pool_latitudes(found, degrees)).sel(altitude=slice(TOP, None))


def cells_note(degrees: int) -> str:
    return (
        f"Cells are {degrees}° × 0.5 km. Grey ones have no profiles, and faint ones fewer than "
        f"{FEWEST_PROFILES}."
    )


def held_periods(counts: xr.DataArray) -> list[str]:
    """Day and night, without one that alone has no profiles and would only fill empty charts."""
    return [each for each in PERIODS if counts.sel(period=each).values.any()] or [*PERIODS]


def one_period_notes(periods: Sequence[str]) -> list[str]:
    return [f"There are no profiles by {each}." for each in PERIODS if each not in periods]


def too_few(profiles: np.ndarray, x: tuple, y: tuple, fewest: int = FEWEST_PROFILES) -> Image:
    """An image that covers the cells of a field that have too few profiles."""
    pixels = np.where((profiles > 0) & (profiles < fewest), 0, TRANSPARENT).astype(np.uint8)
    return Image(pixels, x, y, _TOO_FEW, bar=False, hover=False)


def section(
    field: xr.DataArray, profiles: xr.DataArray, scale: Scale, title: str, bar: bool = True
) -> Chart:
    """`field` and the number of `profiles` behind it are from `in_cells`."""
    values, counts = (part.values.T[::-1] for part in (field, profiles))
    extent = (-90, 90), (0, TOP)
    shown = np.where(counts >= FEWEST_PROFILES, values, np.nan)
    marks = [Image(shown, *extent, scale, bar), too_few(counts, *extent)]
    title = title if counts.any() else f"{title}: no profiles"
    return Chart(world.latitude_axis("latitude"), HEIGHT, marks, title, legend=None)


def zonal_panels(
    sources: dict[str, xr.Dataset], field: str, rows: Sequence[str] = ROWS
) -> dict[str, Chart]:
    """A column for each source from `in_cells`, named "ROW SOURCE". All share their scales."""
    is_share = field == "occurrence"
    values = {
        name: 100 * cells.occurrence if is_share else cells.mean_backscatter
        for name, cells in sources.items()
    }
    counts = {name: cells.observed for name, cells in sources.items()}
    gaps = {
        name: each.sel(period="night") - each.sel(period="day") for name, each in values.items()
    }
    sampled = [gaps[name].where(counts[name].min("period") >= FEWEST_PROFILES) for name in gaps]
    scale = OCCURRENCE if is_share else BACKSCATTER
    gap_scale = difference_scale("percentage points" if is_share else UNITS, *sampled)
    panels = {}
    for column, name in enumerate(sources):
        bar = column == len(sources) - 1
        for row in rows:
            title = f"{CHANNEL_NAMES.get(name, name)}, {row.replace('difference', 'night − day')}"
            if row in PERIODS:
                shown = values[name].sel(period=row), counts[name].sel(period=row), scale
            else:
                shown = gaps[name], counts[name].min("period"), gap_scale
            chart = section(*shown, title, bar)
            x, y = replace(chart.x, visible=row == rows[-1]), replace(chart.y, visible=not column)
            panels[f"{row} {name}"] = replace(chart, x=x, y=y)
    return panels


def difference_scale(label: str, *fields: xr.DataArray) -> Scale:
    """A round reach, so that it stays put under a slider, which holds all but the extremes."""
    values = np.abs(np.concatenate([field.values.ravel() for field in fields]))
    values = values[values > 0]
    usual = np.quantile(values, 0.97) if values.size else 1
    rounds = np.outer(10.0 ** np.arange(-9, 3), [1, 2, 5]).ravel()
    reach = float(rounds[min(np.searchsorted(rounds, usual), rounds.size - 1)])
    return Scale(label, (-reach, reach), DIVERGING[:-1])  # an odd number, for a neutral 0


def by_altitude(share: xr.DataArray, colour: str, label: str, **style: object) -> Line:
    """A profile of a share, in percent."""
    line = Line(100 * share.values, share.altitude.values, colour, label, width=2)
    return replace(line, **style)  # type: ignore[arg-type]


def profiles_chart(lines: Sequence[Line], label: str, title: str, *others: Mark) -> Chart:
    """Lines from `by_altitude`, on an axis that holds them and 0."""
    values = np.concatenate([np.asarray(line.x) for line in lines])
    low, high = np.nanmin([0, *values]), np.nanmax([1, *values])
    margin = 0.05 * (high - low)
    x = Axis(label, (low - margin * (low < 0), high + margin))
    return Chart(x, HEIGHT, [*others, *lines], title)


def percent(share: float) -> str:
    return f"{100 * share:.1f} %" if np.isfinite(share) else "–"


def km(altitude: tuple[float, float]) -> str:
    return f"{altitude[0]:g}–{altitude[1]:g} km"


def rate(share: float) -> str:
    return scientific(share) if share < 0.01 or np.isnan(share) else percent(share)


def share_within(found: xr.Dataset, name: str, altitude: tuple[float, float]) -> float:
    """The share of the observed altitude in a range that the levels counted in `name` fill."""
    weights = level_weights(altitude)
    counted, seen = (np.sum(found.variables[n].values * weights) for n in (name, "observed"))
    return float(counted / seen) if seen else np.nan
