"""A curtain with its noise above, its feature mask below and one profile beside it."""

from dataclasses import replace

import numpy as np
import xarray as xr

from caliop import CaliopError, Workspace
from caliop.detection.regrid import regrid
from caliop.noise.quantities import require_channels
from caliop.plot.charts.along_track import sigma_chart
from caliop.plot.charts.features import Features, product_name
from caliop.plot.charts.figure import Chart, Figure
from caliop.plot.charts.masks import (
    feature_mask,
    mask_image,
    mask_summary,
    mask_title,
    outline_image,
)
from caliop.plot.charts.profile import profile_chart, profile_numbers
from caliop.plot.charts.raster import Window
from caliop.plot.charts.shapes import Line, Mark, Rules
from caliop.plot.charts.track_segment import TrackSegment, granule_title
from caliop_app.pages.curtain import CurtainState
from caliop_app.pages.curtain.channels import channel_panels
from caliop_app.pages.shared import level2_scenes
from caliop_app.pages.shared.backscatter import assumptions, backscatter_marks, backscatter_numbers
from caliop_app.pages.shared.feature_masks import (
    attenuated_in,
    clearance_notes,
    hatching,
    k_periods,
    searched_profiles,
)

_NOISE = ["sigma", "stratospheric_layer"]


def make_figure(state: CurtainState) -> Figure:
    if state.is_level2_alone():
        raise CaliopError(
            "This page needs Level 1B. Add some on the Data page, or with caliop ingest. "
            "The scenes of your Level 2 are on the page Layers."
        )
    whole = searched_profiles(state, state.thresholds)
    require_channels(whole, state.channel)
    segment = TrackSegment(whole, state.zoom)
    window, notes = segment.window, [*assumptions(whole), *clearance_notes(state.thresholds)]
    profiles = window.crop(whole)
    hidden = attenuated_in(state, window)
    mask = feature_mask(profiles.sel(channel=[state.channel]), state.thresholds, hidden)
    scale = ["scale"] * state.thresholds.is_multiscale
    own = profiles[["backscatter", "molecular", *_NOISE, *scale]].sel(channel=state.channel)
    one = whole.isel(profile=[_chosen_profile(state, whole, window)])
    profile = profile_numbers(one, state.channel, state.thresholds)
    at = window.seconds(one.time)

    marks, title = backscatter_marks(state, window, notes)
    summary = mask_summary(window, mask)
    if state.mask != "off":
        marks += hatching(state, window)
    if state.mask == "outline":
        colour = "#000000" if state.colours == "nasa" else "#5ff2e0"
        marks.append(outline_image(window, mask, colour))
        title += f". Outlined {summary}"
    mask_marks: list[Mark] = [mask_image(window, mask, own.get("scale"))]
    if name := level2_scenes.official(state) if state.official else "":
        choice = state.workspace, name, window, state.weak_shots
        outline, bands, product, caveats = state.workspace._cached(_official, *choice)
        colour = "magenta" if state.colours == "nasa" else "white"
        marks += [*bands, replace(outline, colour=colour)]
        mask_marks += [*bands, outline]
        notes.append(f"The {colour} outline, also drawn on the mask, is Level 2: {product}.")
        notes += [f"{caveat} They are veiled in green." for caveat in caveats]
    elif state.official:
        notes.append("The workspace has no Level 2 of these shots to outline.")
    marks.append(Rules("x", at, "#ffffff"))
    panels: dict[str, Chart] = {
        "sigma": sigma_chart(segment, whole[_NOISE].sel(channel=[state.channel])),
        "map": segment.locator(at[0]),
        "curtain": segment.chart(marks, title, labelled=state.mask != "below", legend="top_right"),
        "profile": profile_chart(profile, segment.y),
    }
    mosaic, heights = [["sigma", "map"], ["curtain", "profile"]], [1.0, 4.2]
    if state.mask == "below":
        panels["mask"] = segment.chart(
            [*mask_marks, Rules("x", at)],
            f"{mask_title(state.channel, state.thresholds)}: {summary}",
        )
        mosaic = [["sigma", "map"], ["curtain", "map"], ["curtain", "profile"], ["mask", "profile"]]
        heights = [1.0, 0.4, 2.0, 1.8]
    data = {"curtain": own.assign(feature_mask=mask, attenuated=hidden), "profile": profile}
    widths = [3.5, 1.0]
    if state.all_channels:
        channels = {
            c: profile_numbers(one, c, state.thresholds) for c in one.channel.values.tolist()
        }
        data = {"curtain": data["curtain"]} | {f"profile {c}": p for c, p in channels.items()}
        below = channel_panels(channels, segment.y)
        clock = np.datetime_as_string(profile.time.values, "s")[11:]
        curtain = segment.chart(marks, f"{title}. The profile is at {clock}", legend="top_right")
        panels, mosaic = {"curtain": curtain, **below}, [["curtain"] * len(below), [*below]]
        widths, heights = [1.2] + [1] * (len(below) - 1), [1, 1.9]
    return Figure(
        granule_title(whole),
        panels,
        mosaic,
        widths=widths,
        heights=heights,
        notes=notes,
        data=data,
        more_data=lambda: _more_numbers(state, window, own, name),
        sources=[name] if name else [],
        simulated=bool(whole.attrs["simulated"]),
        k_periods=k_periods(state, state.scene_period()),
    )


def _more_numbers(
    state: CurtainState, window: Window, own: xr.Dataset, outlined: str
) -> dict[str, xr.Dataset]:
    """The drawn quantity, unless `own` has it, and the outlined Level 2 on the cells of `own`."""
    shown = backscatter_numbers(state, window)
    more = {} if "backscatter" in shown and shown.sizes == own.sizes else {"shown": shown}
    if outlined:
        more["level2"] = regrid(state.product(outlined), window.crop(state.profiles()))
    return more


def _official(
    workspace: Workspace, name: str, window: Window, weak_shots: bool
) -> tuple[Line, list[Mark], str, list[str]]:
    """Level 2's outline, gaps, name and notes, which need not be read again as a slider moves."""
    product = workspace.product(name, weak_shots=weak_shots)
    features, title = Features(product, window), product_name(product.product, product.version)
    return features.outline("ink"), features.unobserved_bands(), title, features.notes()


def _chosen_profile(state: CurtainState, profiles: xr.Dataset, window: Window) -> int:
    """The clicked profile. Before a click, the most central in view that has an α, if any has."""
    seconds = window.seconds(profiles.time)
    if state.profile is not None:
        return int(np.abs(seconds - state.profile).argmin())
    distance = np.abs(seconds - np.mean(window.x)) / (np.ptp(window.x) / 2)
    unfitted = np.isnan(profiles.alpha.values).all(axis=0)
    return int((distance + 0.9 * unfitted).argmin())
