"""Where our own layers and another Level 2 agree, on the cells of the 5 km profiles."""

import numpy as np
import xarray as xr

from caliop import compare_masks
from caliop.detection.regrid import FEATURES, regrid
from caliop.instrument import FRAME_SECONDS
from caliop.io.flags import FeatureType
from caliop_app.plots.chart import Classes, Image
from caliop_app.plots.raster import Window

_CLOUD, _AEROSOL = FEATURES[:1], FEATURES[1:]


def agreement(
    own: xr.Dataset, other: xr.Dataset, profiles: xr.Dataset, window: Window, name: str
) -> tuple[Image, str, xr.Dataset]:
    """The curtain, its scores in words, and the numbers. `name` is the other's in the legend."""
    # A cloud product is silent on aerosol, and the reverse.
    types: tuple[FeatureType, ...] = {"C": _CLOUD, "A": _AEROSOL}.get(other.product[4:5], FEATURES)
    ours, theirs = (regrid(source, profiles, types=types) for source in (own, other))
    clouds = [regrid(source, profiles, types=_CLOUD).feature for source in (own, other)]
    observed, both = ours.observed & theirs.observed, ours.feature & theirs.feature
    differs = both & (clouds[0] != clouds[1])
    cases = {
        "Not seen by both": ("missing", ~observed),
        "In neither": ("paper", ~ours.feature & ~theirs.feature),
        "Only here": ("#f2b93c", ~theirs.feature),
        f"Only {name}": ("second", ~ours.feature),
        "Other class": ("accent", differs),
        "The same": ("#a9c7e8", both),
    }
    codes = observed.copy(data=np.select([c.values for _, c in cases.values()], range(len(cases))))
    legend = Classes("", {text: colour for text, (colour, _) in cases.items()})

    seconds, altitude = window.seconds(observed.time), observed.altitude
    counted = observed & (altitude >= window.y[0]) & (altitude <= window.y[1])
    counted &= xr.DataArray((seconds >= window.x[0]) & (seconds <= window.x[1]), dims="profile")
    scores = compare_masks(ours.feature, theirs.feature, observed=counted)
    same = 1 - (differs & counted).sum() / scores.both.where(scores.both > 0)
    scores["same_class"] = same.assign_attrs(long_name="shared cells of one class", units="1")
    shares = {
        "hit rate": scores.hit_rate,
        "false-alarm ratio": scores.false_alarm_ratio,
        "same class": same,
    }
    told = [f"{text} {100 * share.item():.0f} %" for text, share in shares.items() if share >= 0]
    told += [f"Heidke skill {scores.heidke_skill.item():.2f}"] * bool(scores.heidke_skill.notnull())
    subject = {_CLOUD: " on cloud", _AEROSOL: " on aerosol"}.get(types, "")
    title = f"Agreement{subject}: {', '.join(told) or 'no features in view'}"
    return window.image(window.nearest(codes, FRAME_SECONDS, 0), legend), title, scores
