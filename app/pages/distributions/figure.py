"""Normalized PDFs of Δβ by day and by night (Wu et al. 2011, Figs 6–8 and 15)."""

from dataclasses import replace
from functools import partial

from caliop import CaliopError
from caliop.detection.mask import threshold_at_mean_sigma
from caliop.instrument import CHANNEL_NAMES
from caliop.plot.charts.figure import Figure
from caliop.plot.charts.style import months_text
from caliop.plot.charts.zonal import held_periods, one_period_notes
from caliop_app.pages.distributions import DistributionsState, charts, side_by_side
from caliop_app.pages.shared.statistics import in_region


def make_figure(state: DistributionsState) -> Figure:
    figure = _one_altitude(state) if state.pdf_view == "one" else side_by_side.make_figure(state)
    if state.thresholds.is_multiscale and state.pdf_view != "day_night":
        note = "No threshold is drawn: the multiscale detector sets none on a single level."
        return replace(figure, notes=[*figure.notes, note])
    return figure


def _one_altitude(state: DistributionsState) -> Figure:
    altitude = state.around(state.altitude)
    statistic = partial(
        state.statistics().pdf, state.channel, state.first, state.last, altitude=altitude
    )
    pdf, band, notes = in_region(state, statistic, "total")
    if not pdf.total.any():
        raise CaliopError(
            f"This page needs {CHANNEL_NAMES[state.channel]} profiles at {state.altitude:g} km "
            f"and {band}, and these months have none. Choose other latitudes, months or heights: "
            "the lowest 400 m above the surface are not observed, nor is 1064 nm above 30 km."
        )
    thresholds, double = state.thresholds, state.fit == "double"
    pdf = pdf.assign(threshold=threshold_at_mean_sigma(pdf, thresholds))
    x, y = charts.axes(pdf)
    periods = held_periods(pdf.total)
    panels = {p: charts.period_chart(pdf.sel(period=p), x, y, double) for p in periods}
    mosaic = [periods]
    if len(periods) > 1:
        needs = "Needs values above the daytime noise, by day and by night"
        panels["both"] = charts.both_chart(pdf, x, y)
        panels["difference"] = charts.difference_chart(pdf, x, needs)
        mosaic = [["day", "both"], ["night", "difference"]]
    return Figure(
        f"Δβ of {CHANNEL_NAMES[pdf.channel.item()]} at {max(pdf.bottom, 0):.2f}–{pdf.top:.2f} km, "
        f"{band}, {months_text(pdf)}",
        panels,
        mosaic,
        notes=[*notes, *one_period_notes(periods), state.anomaly_note()],
        data={"pdf": pdf},
    )
