"""The noise of 5 km profiles: μ and σ above 19 km, and the noise of every level from them."""

import numpy as np
import pandas as pd
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import BACKSCATTER_UNITS, FRAME_SECONDS, SURFACE_CLEARANCE
from caliop.kernels import summing_kernel
from caliop.noise import stratosphere

DIMS = ("channel", "profile", "altitude")
REFERENCE_THICKNESS = 0.54  # km: σ is the noise of a level this thick
ABOVE, MIN_LEVELS = 19.0, 10  # σ is measured above so many km, in so many levels or more

_NOISE_VARIABLES = ("sigma", "background_variance", "photon_factor")
_LAYER_CHANNELS = ("532", "1064", "532_perp")  # The first that is held is searched for layers.
_LOWEST = 8.5  # km: under a layer, σ is also measured down to here, where the 180 m levels end


def estimate_noise(
    p: xr.Dataset,
    *,
    above: float = ABOVE,
    min_levels: int = MIN_LEVELS,
    layer_sigmas: float = 6.0,
    layer_ratio: float = 0.5,
    spike_sigmas: float = 5.0,
    nominal_photon_factor: float = 6e-6,
    feature_sigmas: float = 5.0,
    feature_floor: float = 1e-4,
    min_differences: int = 2000,
    min_photon_share: float = 0.25,
    min_background_share: float = 0.02,
    night_seconds: float = 60.0,
    day_seconds: float = 7.0,
) -> xr.Dataset:
    """The noise of each 5 km profile, from Δβ = β′ − molecular above `above` km.

    On (channel, profile), NaN with fewer than `min_levels` levels (Wu et al. 2011, section 2):

    - `mu` = Σ Δz·Δβ / Σ Δz, in km⁻¹ sr⁻¹.
    - `sigma`² = Σ (Δz / 0.54 km)·(Δβ − μ)² / (n − 1): the noise of a 540 m level, in km⁻¹ sr⁻¹.
    - `background_variance` a and `photon_factor` b of σ²(z) = (a + b·molecular(z)) / Δz.

    b (sr⁻¹) is fitted, day and night apart, to differences between neighbouring profiles above the
    first Δβ that exceeds `feature_sigmas` and `feature_floor`. It is `nominal_photon_factor` where
    there are under `min_differences`, or photons make under `min_photon_share` of the variance.
    a = 0.54 km·σ² − b·⟨molecular⟩, and at least `min_background_share` of the first term. At night
    it is a mean over `night_seconds`; by day, at least the median over `day_seconds`.

    `stratospheric_layer` (profile) marks where the mean Δβ of 2 or 4 levels exceeds both
    `layer_sigmas` times its noise and `layer_ratio` times the molecular signal, or where most
    neighbouring profiles show a fainter layer. There `mu` includes the layer, but `sigma` is what
    clear air would have: it is measured outside the layer, down to 8.5 km.

    A level above `spike_sigmas` that is alone in its profile and along the track is a radiation
    spike. It stays in `mu` and `sigma`, but is no layer and stays out of a. `spike_levels` is Σ 2ⁿ
    over the levels of a profile's spikes, counted from 0 at the top of the 194.

    Without keywords, a selection of what `caliop.aggregate` gave has its whole granule's noise.
    """
    excess, molecular = excess_backscatter(p), _values(p, "molecular")
    thickness = p.thickness.values.astype(float)
    high = p.altitude.values > above
    high_excess, high_molecular = (x[..., : high.sum()].copy() for x in (excess, molecular))
    mu, variance, mean_molecular = _moments(
        high_excess, high_molecular, thickness[high], max(min_levels, 2)
    )
    has_sigma = np.isfinite(variance)

    raised = stratosphere.without_offset(high_excess, p.altitude.values[high])
    depth = thickness[high].astype(np.float32)
    spikes = stratosphere.find_spikes(
        raised, high_molecular, depth, nominal_photon_factor, spike_sigmas
    )
    steady, hit = variance.copy(), spikes.any(axis=-1)
    despiked = np.where(spikes[hit], np.nan, high_excess[hit])
    steady[hit] = _moments(despiked, high_molecular[hit], thickness[high], 2)[1]
    best = np.argmin([_LAYER_CHANNELS.index(channel) for channel in p.channel.values])
    in_layer = stratosphere.find_layer_levels(
        np.where(spikes[best], 0, raised[best]),
        high_molecular[best],
        depth,
        nominal_photon_factor,
        layer_sigmas,
        layer_ratio,
    )
    layer = has_sigma[best] & in_layer.any(axis=1)
    steady[~has_sigma | layer] = np.nan

    time, night = p.time.values, p.is_night.values.astype(bool)
    smooth = _along_track(steady, time, night, night_seconds, day_seconds)
    b = np.full_like(variance, nominal_photon_factor)
    step = np.abs(np.diff(time) / np.timedelta64(1, "s"))
    paired = (step > 0) & (step < 1.5 * FRAME_SECONDS) & ~layer[1:] & ~layer[:-1]
    usable = in_atmosphere(p)
    for i in range(len(excess)):
        for period in (night, ~night):
            if not period.any():
                continue
            fitted, count, share = _fit_photon_factor(
                np.flatnonzero(paired & period[1:] & period[:-1]),
                excess[i],
                molecular[i],
                usable,
                thickness,
                high,
                steady[i],
                smooth[i],
                mean_molecular[i],
                nominal_photon_factor,
                feature_sigmas,
                feature_floor,
            )
            if count >= min_differences and share >= min_photon_share:
                b[i, period] = max(fitted, 0)

    if layer.any():
        upper = p.altitude.values > min(above, _LOWEST)
        outside = excess[:, layer][..., upper]
        outside[..., high[upper]] = np.where(in_layer[layer], np.nan, high_excess[:, layer])
        steady[:, layer] = stratosphere.variance_outside(
            outside,
            molecular[:, layer][..., upper],
            thickness[upper],
            b[:, layer],
            mean_molecular[:, layer],
            feature_sigmas,
        )
        smooth = _along_track(steady, time, night, night_seconds, day_seconds)
        clear = np.where(night | np.isnan(steady), smooth, steady)
        clear = np.maximum(clear, b * mean_molecular)
        variance = np.where(layer & np.isfinite(clear), clear, variance)
    smooth = np.where(np.isnan(smooth) | ~has_sigma, variance, smooth)
    least = np.maximum(min_background_share * smooth, np.finfo(np.float32).tiny)
    a = np.maximum(smooth - b * mean_molecular, least)

    def variable(values: np.ndarray, long_name: str, units: str = BACKSCATTER_UNITS) -> tuple:
        return DIMS[:2], values.astype(np.float32), {"long_name": long_name, "units": units}

    return xr.Dataset(
        {
            "mu": variable(mu, f"mean noise above {above:g} km"),
            "sigma": variable(np.sqrt(variance / REFERENCE_THICKNESS), "noise of a 540 m level"),
            "background_variance": variable(a, "background variance times thickness", "km-1 sr-2"),
            "photon_factor": variable(b, "photon variance times thickness per signal", "sr-1"),
            "stratospheric_layer": ("profile", layer, {"long_name": "a layer inflates μ"}),
            "spike_levels": (
                DIMS[:2],
                stratosphere.pack_levels(spikes, p.altitude.values[high]),
                {"long_name": "sum of 2ⁿ over the levels n that hold a spike", "units": "1"},
            ),
        },
        coords=p[["backscatter"]].drop_dims("altitude").coords,
    )


def local_sigma(p: xr.Dataset, noise: xr.Dataset, model: str) -> xr.DataArray:
    """The noise of every level in km⁻¹ sr⁻¹, as float32 on (channel, profile, altitude).

    "uniform" is `sigma` at all altitudes (Wu et al. 2011); "altitude" is √((a + b·molecular) / Δz).
    """
    sigma = level_sigma(p, noise, model)
    return on_levels(p, sigma, long_name="noise of a level", units=BACKSCATTER_UNITS)


def level_sigma(
    p: xr.Dataset, noise: xr.Dataset, model: str, row: int | slice = slice(None)
) -> np.ndarray:
    """The values of `local_sigma`, for all channels or for the one in a `row`."""
    molecular = _values(p, "molecular")[row]
    if model == "uniform":
        return np.broadcast_to(per_profile(p, noise, "sigma")[row], molecular.shape)
    if model != "altitude":
        raise CaliopError(f"noise model must be 'uniform' or 'altitude', not {model!r}")
    sigma = per_profile(p, noise, "photon_factor")[row] * molecular
    sigma += per_profile(p, noise, "background_variance")[row]
    sigma /= p.variables["thickness"].values.astype(np.float32)
    return np.sqrt(sigma, out=sigma)


def noise_of(p: xr.Dataset, noise: xr.Dataset | None = None) -> xr.Dataset:
    """The noise that was given, else that stored with the profiles, else a new estimate."""
    if noise is not None:
        return noise
    return p if has_noise(p) else estimate_noise(p)


def has_noise(p: xr.Dataset) -> bool:
    return all(name in p for name in _NOISE_VARIABLES)


def excess_backscatter(p: xr.Dataset) -> np.ndarray:
    """Δβ = β′ − molecular, as float32 on (channel, profile, altitude)."""
    return _values(p, "backscatter") - _values(p, "molecular")


def in_atmosphere(p: xr.Dataset, clearance: float = SURFACE_CLEARANCE) -> np.ndarray:
    """On (profile, altitude): `clearance` km or more above the surface, or else above sea level."""
    altitude = p.variables["altitude"].values
    rising = np.sort(altitude)
    possible = altitude >= np.append(rising, np.inf)[:, None]  # Copying rows beats comparing.
    return possible.take(np.searchsorted(rising, surface_of(p) + clearance), axis=0)


def surface_of(p: xr.Dataset) -> np.ndarray:
    """The elevation under each profile in km, or sea level where it is not known."""
    surface = np.zeros(p.sizes["profile"])
    if "surface_elevation" in p.variables:
        surface += np.nan_to_num(p.variables["surface_elevation"].values)
    return surface


def observed(
    p: xr.Dataset, noise: xr.Dataset | None = None, *, clearance: float = SURFACE_CLEARANCE
) -> xr.DataArray:
    """The levels that `detect` decides on: in the atmosphere, with finite Δβ and σ."""
    levels = observed_levels(p, excess_backscatter(p), noise_of(p, noise), clearance)
    return on_levels(p, levels, long_name="level observed")


def observed_levels(
    p: xr.Dataset, excess: np.ndarray, noise: xr.Dataset, clearance: float
) -> np.ndarray:
    levels = np.isfinite(excess) & in_atmosphere(p, clearance)
    levels[~np.isfinite(per_profile(p, noise, "sigma")[..., 0])] = False
    return levels


def spikes_of(p: xr.Dataset, noise: xr.Dataset) -> np.ndarray:
    """On (channel, profile, altitude): the radiation spikes, if the noise says where they are."""
    if "spike_levels" not in noise:
        return np.zeros([p.sizes[dim] for dim in DIMS], bool)
    packed = per_profile(p, noise, "spike_levels", float)[..., 0]
    return stratosphere.unpack_levels(packed, p.variables["altitude"].values)


def per_profile(
    p: xr.Dataset, noise: xr.Dataset, name: str, dtype: type = np.float32
) -> np.ndarray:
    """A noise variable for the channels of `p`, on (channel, profile, 1)."""
    if name not in noise:
        raise CaliopError("noise= lacks the altitude model: pass all that estimate_noise gives")
    values: np.ndarray = noise.variables[name].transpose(*DIMS[:2]).values.astype(dtype)[..., None]
    if noise is p:
        return values
    wanted, held = channels_of(p), channels_of(noise)
    if missing := set(wanted) - set(held):
        raise CaliopError(f"the noise was not estimated for channel {min(missing)}")
    if values.shape[1] != p.sizes["profile"] or (
        "time" in noise.coords
        and not np.array_equal(noise.variables["time"].values, p.variables["time"].values)
    ):
        raise CaliopError("the noise was estimated for other profiles than these: leave out noise=")
    return values[[held.index(channel) for channel in wanted]]


def channels_of(p: xr.Dataset) -> list[str]:
    return list(p.variables["channel"].values.tolist())


def on_levels(p: xr.Dataset, values: np.ndarray, **attrs: str) -> xr.DataArray:
    return xr.DataArray(values, coords=p.backscatter.coords, dims=DIMS, attrs=attrs)


def _values(p: xr.Dataset, name: str) -> np.ndarray:
    return p.variables[name].transpose(*DIMS).values.astype(np.float32, copy=False)


def _moments(
    excess: np.ndarray, molecular: np.ndarray, thickness: np.ndarray, min_levels: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """μ, variance times thickness, and the mean molecular signal, over the last axis."""
    valid = np.isfinite(excess)
    count = valid.sum(axis=-1, dtype=float)
    count[count < min_levels] = np.nan
    excess = np.where(valid, excess, 0)
    mu = excess @ thickness / np.where(np.isnan(count), np.nan, valid @ thickness)
    variance = ((excess - mu[..., None]) ** 2 * valid) @ thickness / (count - 1)
    return mu, variance, np.where(valid, molecular, 0).sum(axis=-1) / count


def _along_track(
    variance: np.ndarray,
    time: np.ndarray,
    night: np.ndarray,
    night_seconds: float,
    day_seconds: float,
) -> np.ndarray:
    """The running mean by night. By day, each profile's own, but at least the running median."""
    smooth, day = np.empty_like(variance), ~night
    smooth[:, night] = _rolling(variance[:, night], time[night], night_seconds, "mean")
    median = _rolling(variance[:, day], time[day], day_seconds, "median")
    smooth[:, day] = np.fmax(median, variance[:, day])
    return smooth


def _rolling(values: np.ndarray, time: np.ndarray, seconds: float, statistic: str) -> np.ndarray:
    """A statistic of (channel, profile) over a centred window in time."""
    if not time.size:
        return values
    order = np.argsort(time, kind="stable")
    table = pd.DataFrame(values.T[order], index=pd.DatetimeIndex(time[order]))
    result = np.empty_like(values)
    result[:, order] = table.rolling(pd.Timedelta(seconds=seconds), center=True).agg(statistic).T
    return result


@summing_kernel
def _fit_photon_factor(
    pairs: np.ndarray,
    excess: np.ndarray,
    molecular: np.ndarray,
    usable: np.ndarray,
    thickness: np.ndarray,
    high: np.ndarray,
    variance: np.ndarray,
    smooth: np.ndarray,
    mean_molecular: np.ndarray,
    nominal: float,
    feature_sigmas: float,
    feature_floor: float,
) -> tuple[float, int, float]:
    """b, the number of differences, and the photons' share of the variance expected in them.

    Weighted least squares on Δz·(Δβ₁ − Δβ₂)²/2 − 0.54 km·σ² = b·(molecular − ⟨molecular⟩).
    """
    covariance = spread = share = 0.0
    count = 0
    for i in pairs:
        own, level = (variance[i] + variance[i + 1]) / 2, (smooth[i] + smooth[i + 1]) / 2
        stop = thickness.size if np.isfinite(own) else 0
        for z in range(stop):  # Both loops are vectorized, so this one runs on past the feature.
            first, second = excess[i, z], excess[i + 1, z]
            expected = level + nominal * max(molecular[i, z] - mean_molecular[i], 0)
            peak = np.float64(max(first, second))
            ends = peak * peak * thickness[z] > feature_sigmas * feature_sigmas * expected
            ends = (ends & (peak > feature_floor)) | ~(usable[i, z] & usable[i + 1, z])
            ends &= ~high[z] & np.isfinite(first + second)
            stop = min(stop, z if ends else thickness.size)
        for z in range(stop):
            step, known = excess[i, z] - excess[i + 1, z], ~high[z]
            known &= np.isfinite(excess[i, z] + excess[i + 1, z])
            rise = max(molecular[i, z] - mean_molecular[i], 0)
            inverse, rest = 1 / (level + nominal * rise), thickness[z] * (step * step) / 2 - own
            weight = rise * inverse * inverse
            covariance += weight * rest if known else 0.0
            spread += weight * rise if known else 0.0
            share += weight * rise * nominal * rise * inverse if known else 0.0
            count += known
    return covariance / spread, count, share / spread
