"""Low clouds as targets: what is measured of each, and which of them can be used."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
import xarray as xr

from caliop.errors import require_number
from caliop.instrument import SHOTS_PER_FRAME
from caliop.io.flags import AVERAGING_KM
from caliop.io.weak_shots import is_observed
from caliop.layers import shots
from caliop.layers.air import PERPENDICULAR, TOTAL, air_of
from caliop.layers.properties import integrated_properties
from caliop.layers.settings import LayerSettings
from caliop.profiles.grid import BINS_30_M
from caliop.studies import low_cloud
from caliop.studies.low_cloud import HIGHEST_TOP, TRACK

MEASURED = ("integrated_backscatter", "depolarization", "colour_ratio")
MEANINGS = {
    "top": ("top of the target cloud", "km"),
    "integrated_backscatter": ("integrated attenuated backscatter at 532 nm", "sr-1"),
    "depolarization": ("integrated depolarization ratio", "1"),
    "colour_ratio": ("integrated attenuated colour ratio", "1"),
    "opacity": ("1 if the cloud is opaque", "1"),
    "score": ("cloud-aerosol score", "1"),
    "averaging": ("horizontal averaging at which the cloud was found", "km"),
    "is_ice": ("1 if the cloud is classed as ice and is cold enough for that", "1"),
    "layers_above": ("number of layers listed above the cloud", "1"),
    "aerosol_listed": ("1 if aerosol layers are among those", "1"),
    "from_level1": ("1 if the integrals were taken from Level 1B", "1"),
    "observed": ("0 if the record had weak laser shots", "1"),
}
UNCHECKED = ("opacity", "score", "averaging", "signal to noise")
"""The criteria that a product may give no means to test."""
# km. The dimmer an opaque cloud, the higher its apparent base, which would bias γ′ under aerosol.
_OPAQUE_DEPTH, _ABOVE_GROUND = 0.3, 0.1
_ICE, _WARMEST_ICE = (1, 3), -10.0  # phases; °C


class Reason(IntEnum):
    NONE = 0
    NO_CLOUD = 1
    TOP_TOO_HIGH = 2
    ICE = 3
    NOT_OPAQUE = 4
    LOW_SCORE = 5
    COARSE_AVERAGING = 6
    NOT_MEASURED = 7
    TOO_NOISY = 8
    NOT_OBSERVED = 9


@dataclass(frozen=True, kw_only=True)
class Screening:
    """The criteria for a target (Chand et al. 2008, section 2.4). Lengths are in km."""

    max_top: float = 3.0
    opaque: bool = True
    min_score: float = 90.0
    max_averaging: float = 5.0
    min_snr: float = 2.0
    weak_shots: bool = False

    def __post_init__(self) -> None:
        require_number("max_top", self.max_top, 0, HIGHEST_TOP)
        require_number("min_score", self.min_score, 0, 100)
        require_number("max_averaging", self.max_averaging, 0, 80)
        require_number("min_snr", self.min_snr, 0, 1000)


def target_clouds(
    layers: xr.Dataset, l1: xr.Dataset | None = None, aerosol: xr.Dataset | None = None
) -> xr.Dataset:
    """The lowest cloud of each profile, with NaN for what the product lacks.

    With `l1` its integrals are taken anew. `aerosol` is the aerosol product of a cloud product.
    """
    cloud = low_cloud.lowest_cloud(layers)
    top = cloud.top.values

    def known(name: str) -> np.ndarray:
        return cloud[name].values if name in cloud else np.full(top.size, np.nan)

    values = {name + end: known(name + end) for name in MEASURED for end in ("", "_uncertainty")}
    from_level1 = np.zeros(top.size, bool)
    if l1 is not None:
        anew = _integrated(l1, cloud)
        for name in MEASURED:
            found = np.isfinite(anew[name])
            for key in (name, f"{name}_uncertainty"):
                values[key] = np.where(found, anew[key], values[key])
        from_level1 = np.isfinite(anew["integrated_backscatter"])
    # Our own layers call a broken deck opaque, but say if any of its shots reached the surface.
    opacity = np.where(known("surface_seen") == 1, 0, known("opacity"))
    above = cloud.layers_above.values
    listed = np.full(top.size, layers.attrs.get("product") in ("05kmMLay", "05kmOwn"))
    if aerosol is not None:
        row = low_cloud.profile_at(cloud.time.values, aerosol)
        listed = row >= 0
        above = above + listed * (aerosol.top.values[row] > top[:, None]).sum(axis=1)
    values |= {
        "opacity": np.where(opacity < 0, np.nan, opacity),
        "score": np.where(known("special_score") != 0, 0, known("score")),
        "averaging": AVERAGING_KM[cloud.averaging.values],
        "is_ice": np.isin(known("phase"), _ICE) & ~(known("top_temperature") > _WARMEST_ICE),
        "layers_above": above,
        "aerosol_listed": listed,
        "from_level1": from_level1,
    }
    values = {name: np.where(np.isfinite(top), v, np.nan) for name, v in values.items()}
    return xr.Dataset(
        low_cloud.described({"top": top, **values, "observed": is_observed(layers)}, MEANINGS),
        {name: cloud[name].variable.copy() for name in TRACK},
        low_cloud.origin_of(layers) | {"kind": "targets"},
    )


def screened(targets: xr.Dataset, screening: Screening) -> tuple[xr.Variable, list[str]]:
    """Why each cloud is no target, and the criteria that some target could not be tested by."""
    top, opacity, score, averaging = (
        targets[name].values for name in ("top", "opacity", "score", "averaging")
    )
    gamma, delta, chi = values = np.array([targets[name].values for name in MEASURED])
    errors = np.array([targets[f"{name}_uncertainty"].values for name in MEASURED])
    reason = low_cloud.first_failure(
        "reason why there is no result",
        Reason,
        {
            Reason.NOT_OBSERVED: ~is_observed(targets) & (not screening.weak_shots),
            Reason.NO_CLOUD: np.isnan(top),
            Reason.TOP_TOO_HIGH: top >= screening.max_top,
            Reason.ICE: targets.is_ice.values == 1,
            Reason.NOT_OPAQUE: (opacity == 0) & screening.opaque,
            Reason.LOW_SCORE: score < screening.min_score,
            Reason.COARSE_AVERAGING: averaging > np.float32(screening.max_averaging),
            Reason.NOT_MEASURED: ~((gamma > 0) & (np.abs(delta) < 1)) & ~(chi > 0),
            Reason.TOO_NOISY: (np.abs(values) < screening.min_snr * errors).any(axis=0),
        },
    )
    lacking = (
        np.isnan(opacity) & screening.opaque,
        np.isnan(score) & (screening.min_score > 0),
        np.isnan(averaging),
        (np.isfinite(values) & np.isnan(errors)).any(axis=0) & (screening.min_snr > 0),
    )
    criteria = zip(UNCHECKED, lacking, strict=True)
    return reason, [name for name, lacks in criteria if lacks[reason.values == 0].any()]


def _integrated(l1: xr.Dataset, cloud: xr.Dataset) -> dict[str, np.ndarray]:
    """Each cloud's integrals of Level 1B from one bin above its top, corrected for gases only."""
    low_cloud.require_kind(l1, "backscatter", "Level 1B")
    row_of_shot = low_cloud.profile_of_shots(l1, cloud)
    settings, tops = LayerSettings(), cloud.top.values
    air = air_of(l1, settings)
    ground = np.nan_to_num(cloud.get("surface_elevation", cloud.top * 0).values) + _ABOVE_GROUND
    deep = np.minimum(cloud.base.values, np.maximum(tops - _OPAQUE_DEPTH, ground))
    bases = np.where(cloud.opacity.values == 1, deep, cloud.base.values)
    altitude, dz = air.altitude[BINS_30_M], np.float32(air.thickness[BINS_30_M][0])
    sums, variances, counts = np.zeros((3, 3, tops.size))
    for block in shots.blocks(l1, air, settings):
        place = np.arange(block.frame.size) % SHOTS_PER_FRAME
        row = row_of_shot[air.frames.first_shot.values[block.frame] + place]
        used = np.flatnonzero((row >= 0) & (tops[row] < HIGHEST_TOP))
        row, frame = row[used], block.frame[used]
        # Bounds are bin centres in NASA's products and bin edges in ours.
        inside = altitude <= tops[row, None] + 1.25 * dz
        inside &= altitude >= bases[row, None] - 0.25 * dz
        signal = np.where(inside, block.signal[:, used, BINS_30_M], 0).sum(axis=2) * dz
        gases = air.gases[:, frame, air.bin_at(tops[row])]
        noise = air.dark[:, frame] * inside.sum(axis=1) * dz + air.gain[:, frame] * signal.clip(0)
        seen = np.isfinite(signal)
        seen[PERPENDICULAR:] &= seen[TOTAL]
        parts = signal / gases, SHOTS_PER_FRAME * noise / gases**2, 1
        for total, part in zip((sums, variances, counts), parts, strict=True):
            np.add.at(total.T, row, np.where(seen, part, 0).T)
    counts[counts == 0] = np.nan
    return integrated_properties(sums / counts, variances / counts**2)
