"""Maps of mean σ, μ and feature occurrence, day beside night."""

import numpy as np
import xarray as xr

from caliop.detection.occurrence import with_ratios
from caliop.geography import anomaly_outline
from caliop.instrument import CHANNEL_NAMES, PERIODS
from caliop.noise.maps import CELL_DEGREES, zonal_means
from caliop.plot.charts import world
from caliop.plot.charts.figure import Axis, Chart, Figure, span
from caliop.plot.charts.shapes import Image, Line, Mark, Scale
from caliop.plot.charts.style import DIVERGING, SEQUENTIAL, UNITS, log_axis, months_text
from caliop.plot.charts.zonal import difference_scale, held_periods, km, one_period_notes, too_few

_SYMBOLS = {"sigma": "σ", "mu": "μ"}
_HALVES = {"day": "by day (ascending)", "night": "by night (descending)"}
_FEWEST_PROFILES = 10  # in a cell of occurrence
_CELLS = ((2, 2), (4, 4), (6, 6), (6, 10), (10, 10))  # degrees of latitude and longitude


def noise_figure(maps: xr.Dataset, *, same_scale: bool = False) -> Figure:
    """`maps` is from `noise_maps`."""
    zonal = zonal_means(maps)
    panels = {f"zonal {name}": _zonal(zonal[name]) for name in _SYMBOLS}
    day, night = maps.profiles.sum(["latitude", "longitude"]).values
    periods = held_periods(maps.profiles)
    for name in _SYMBOLS:
        for period in periods:
            panels[f"{name} {period}"] = noise_map(maps[name], period, same_scale)
    mosaic = [["sigma day", "sigma night"], ["mu day", "mu night"], ["zonal sigma", "zonal mu"]]
    if is_alone := len(periods) == 1:
        mosaic = [[f"{name} {periods[0]}", f"zonal {name}"] for name in _SYMBOLS]
    return Figure(
        f"Noise above 19 km, {CHANNEL_NAMES[maps.channel.item()]}, {months_text(maps)}",
        panels,
        mosaic,
        widths=[2, 1] if is_alone else None,
        heights=[1, 1.15, 0.8][: len(mosaic)],
        notes=[f"{day:,} profiles by day and {night:,} by night. Grey cells have none."],
        data={"maps": maps, "zonal": zonal},
    )


def occurrence_figure(maps: xr.Dataset, *, altitude: tuple[float, float]) -> Figure:
    """`maps` is from `Detections.maps`."""
    panels, size = occurrence_charts(maps)
    periods = held_periods(maps.observed)
    mosaic = [periods, ["difference", "zonal"]] if len(periods) > 1 else [periods, ["zonal"]]
    return Figure(
        f"Features at {km(altitude)}, {CHANNEL_NAMES[maps.channel.item()]}, {months_text(maps)}",
        {name: panels[name] for row in mosaic for name in row},
        mosaic,
        heights=None if len(periods) > 1 else [2.5, 1],
        notes=[
            f"Cells are {size}. Grey ones have no profiles, and faint ones fewer "
            f"than {_FEWEST_PROFILES}.",
            *one_period_notes(periods),
        ],
        data={"maps": maps},
    )


def occurrence_charts(maps: xr.Dataset) -> tuple[dict[str, Chart], str]:
    """The charts and the size of their cells, which are pooled until most have enough profiles."""
    sums = maps[["observed", "detected"]]
    usual = float(sums.observed.where(sums.observed > 0).quantile(0.1))
    wide = (d for d in _CELLS if usual * d[0] * d[1] / CELL_DEGREES**2 >= 1.2 * _FEWEST_PROFILES)
    height, width = next(wide, _CELLS[-1])
    pooled = {"latitude": height // CELL_DEGREES, "longitude": width // CELL_DEGREES}
    cells = with_ratios(sums.coarsen(pooled).reduce(np.sum))
    share = 100 * cells.occurrence.where(cells.observed >= _FEWEST_PROFILES)
    gap = share.sel(period="night") - share.sel(period="day")
    most = np.nanquantile(share, 0.995) if share.notnull().any() else 100
    scale = Scale("Occurrence, %", (0, max(float(most), 0.1)), SEQUENTIAL)

    def chart(field: xr.DataArray, profiles: xr.DataArray, scale: Scale, title: str) -> Chart:
        extent = (-180, 180), (-90, 90)
        marks: list[Mark] = [
            Image(field.values, *extent, scale),
            too_few(profiles.values, *extent, _FEWEST_PROFILES),
            world.coastlines("#1d2733" if field is gap else "#ffffff"),
        ]
        axes = world.longitude_axis("longitude"), world.latitude_axis("latitude")
        return Chart(*axes, marks, title, legend=None)

    panels = {
        p: chart(share.sel(period=p), cells.observed.sel(period=p), scale, f"By {p}")
        for p in PERIODS
    }
    gap_scale = difference_scale("percentage points", gap)
    panels["difference"] = chart(gap, cells.observed.min("period"), gap_scale, "Night − day")
    bands = with_ratios(cells[["observed", "detected"]].sum("longitude"))
    means = 100 * bands.occurrence.where(bands.observed >= _FEWEST_PROFILES)
    y = Axis("Occurrence, %", (0, span(means, 0)[1]))
    panels["zonal"] = Chart(world.latitude_axis(), y, _by_period(means), "Zonal mean", "above")
    return panels, f"{height}° × {width}°"


def _scale(field: xr.DataArray) -> Scale:
    """A scale that spans all but the extreme cells. For σ of both periods it is logarithmic."""
    label, values = f"{_SYMBOLS[str(field.name)]}, {UNITS}", field.values[field.notnull().values]
    if field.name == "mu":
        reach = float(np.quantile(np.abs(values), 0.995)) if values.any() else 1e-5
        return Scale(label, (-reach, reach), DIVERGING)
    usual = np.quantile(values, [0.02, 0.995]) if values.size else values
    low, high = span(usual, log=True, pad=0, empty=(1e-5, 1e-3))
    if "period" not in field.dims:
        return Scale(label, (low, high), SEQUENTIAL)
    decades = 10 ** np.floor(np.log10(low)), 10 ** np.ceil(np.log10(high))
    return Scale(label, decades, SEQUENTIAL, log=True)


def noise_map(both: xr.DataArray, period: str, same_scale: bool = False) -> Chart:
    field = both.sel(period=period)
    scale = _scale(both if same_scale else field)
    is_sigma = field.name == "sigma"
    marks: list[Mark] = [
        Image(field.values, (-180, 180), (-90, 90), scale),
        world.coastlines("#ffffff" if is_sigma else "#1d2733"),
        Line(*anomaly_outline(), "accent", dash="dashed", width=1.2),
    ]
    title = f"Mean {_SYMBOLS[str(field.name)]} {_HALVES[field.period.item()]}"
    axes = world.longitude_axis("longitude", visible=not is_sigma), world.latitude_axis("latitude")
    title += "" if field.notnull().any() else ": no profiles"
    return Chart(*axes, marks, title, legend=None)


def _zonal(means: xr.DataArray) -> Chart:
    symbol = _SYMBOLS[str(means.name)]
    y = Axis(f"{symbol}, {UNITS}", span(means, 0) if means.any() else (-1e-5, 1e-5))
    if means.name == "sigma":
        y = log_axis(y.label, span(means, log=True, pad=0.1, empty=(1e-5, 1e-3)))
    return Chart(world.latitude_axis(), y, _by_period(means), f"Zonal mean {symbol}", "above")


def _by_period(means: xr.DataArray) -> list[Line]:
    return [
        Line(means.latitude.values, means.sel(period=name).values, name, name.capitalize(), 2)
        for name in PERIODS
    ]
