"""Which days a workspace holds."""

import numpy as np
import pandas as pd

from caliop_app.plots.chart import Axis, Boxes, Chart, Mark

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_FULL = 58_000  # 5 km profiles in the day or the night half of 24 hours
_SHADES = {"under 1 %": (0, 0.3), "1–50 %": (0.01, 0.62), "over 50 %": (0.5, 1.0)}


def calendar(coverage: pd.DataFrame) -> Chart:
    """A row for each year, its upper half for day and its lower for night."""
    dates = pd.DatetimeIndex(coverage.index)
    years = np.arange(dates.year.min(), dates.year.max() + 1)
    # As in a leap year, so that the months line up.
    column = (dates.day_of_year + ((dates.month > 2) & ~dates.is_leap_year)).to_numpy()
    width = 1 + ((dates.day_of_year == 59) & ~dates.is_leap_year)
    marks: list[Mark] = [
        Boxes(
            [1] * years.size, [367] * years.size, -years - 0.42, 0.42 - years, "faint", alpha=0.45
        )
    ]
    texts = np.datetime_as_string(dates.to_numpy(), "D")
    for period, offset in (("day", 0.0), ("night", -0.42)):
        count = coverage[period].to_numpy()
        shade = np.searchsorted([least * _FULL for least, _ in _SHADES.values()], count) - 1
        for index, (name, (_, alpha)) in enumerate(_SHADES.items()):
            chosen = shade == index
            left, bottom = column[chosen], offset - dates.year.to_numpy()[chosen]
            notes = [
                f"{date}, {period}: {profiles:,} profiles"
                for date, profiles in zip(
                    texts[chosen].tolist(), count[chosen].tolist(), strict=True
                )
            ]
            label = f"{period.capitalize()}, {name}" if chosen.any() else ""
            right = left + width[chosen]
            marks.append(Boxes(left, right, bottom, bottom + 0.42, period, label, alpha, notes))
    starts = pd.date_range("2008-01", periods=12, freq="MS").day_of_year
    return Chart(
        Axis("", (1, 367), ticks=dict(zip(map(float, starts), _MONTHS, strict=True))),
        Axis("Year", (-years[-1] - 0.5, 0.5 - years[0]), ticks={-float(y): str(y) for y in years}),
        marks,
        "Coverage: 5 km profiles on each date (UTC), as a share of all that the lidar takes",
        legend="above",
    )


def date_at(x: float, y: float) -> pd.Timestamp:
    """The date at a point of the calendar."""
    day = pd.Timestamp("2008-01-01") + pd.Timedelta(days=int(np.clip(x, 1, 366)) - 1)
    return day + pd.DateOffset(years=round(-y) - 2008)
