"""Thousands of 10 km segments of opaque water cloud, of which only the results are kept.

Only the 600 m about each cloud's top are simulated, in single shots and 30 m bins. The layer finder
is not run on them: what lies above a cloud is known.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from caliop import Workspace
from caliop.instrument import DETECTOR_RESPONSE, SHOTS_PER_FRAME
from caliop.layers.properties import integrated_properties
from caliop.noise.maps import CELL_DEGREES
from caliop.profiles import sun
from caliop.simulate import orbit, photons, products
from caliop.simulate.climate import decks
from caliop.simulate.fields import regions
from caliop.simulate.scene import PARTICLES, Scene
from caliop.simulate.weather import Kind
from caliop.studies import low_cloud
from caliop.studies.cloud_tops import averaged, cloud_peak
from caliop.studies.slope import ABOVE, BIN_KM, DEPTH
from caliop.studies.target_clouds import MEANINGS, target_clouds
from caliop.workspace.queries.above_cloud import TARGETS
from caliop.workspace.queries.water_clouds import CLOUD_TOPS, with_land_echoes

_SHOTS = 2 * SHOTS_PER_FRAME
_BINS = DEPTH.size + 4
_CANDIDATE_STEP = 53  # frames
_ATLANTIC = (-30, 20), (-32, 14)  # longitudes and latitudes that are sampled in every month
_ELEVATED = 0.08  # the share of clouds above the boundary layer
_SEEN_FROM = 0.03  # the optical depth of a layer that a layer product lists
_GASES = 0.8  # their two-way transmittance at 532 nm
_DROPLETS = PARTICLES[Kind.STRATOCUMULUS]
_ORIGIN = {"version": products.VERSION, "simulated": 1}
_Months = dict[str, tuple[xr.Dataset, xr.Dataset]]


class _Clouds(NamedTuple):
    top: np.ndarray  # km
    extinction: np.ndarray  # km⁻¹
    depolarization: np.ndarray
    lidar_ratio: np.ndarray  # sr
    above: np.ndarray  # the optical depth at 532 and at 1064 nm


def low_clouds(scenario: dict[str, Any]) -> _Months:
    """The cloud tops and target clouds of each month, from `cloud_results`."""
    settings, rng = scenario["low_clouds"], np.random.default_rng(scenario["seed"])
    first, last = (np.datetime64(settings[end], "M") for end in ("first", "last"))
    time = _times(first, last, rng)
    land = products.level1(settings["land"], settings["land_shots"], clear=True)
    months = {}
    for month in np.arange(first, last + 1):
        tops, targets = cloud_results(time[time.astype("datetime64[M]") == month], rng)
        months[str(month)] = with_land_echoes(tops, land) if month == first else tops, targets
    return months


def add_low_clouds(workspace: Workspace, months: _Months) -> None:
    """Store each month's clouds as the results of that month's granules of the record."""
    plan, entry = workspace._results.studies.plan, workspace._catalog.entry
    for month, (tops, targets) in months.items():
        plan(CLOUD_TOPS, entry(f"Simulated-record.{month}")).write(tops)
        name = f"Simulated-record-05kmMLay.{month}"
        own = target_clouds(workspace.product(name))
        own = own.isel(profile=own.top.values < low_cloud.HIGHEST_TOP)
        plan(TARGETS, entry(name)).write(xr.concat([own, targets[[*own]]], "profile"))
    workspace.above_cloud.store_sums()
    workspace.water_clouds.store_sums()


def cloud_results(time: np.ndarray, rng: np.random.Generator) -> tuple[xr.Dataset, xr.Dataset]:
    """What `cloud_tops` and `target_clouds` give for a cloud at each time."""
    scene = Scene(time, clear=True)
    zenith = sun.solar_zenith_angle(time, scene.longitude, scene.latitude)
    clouds = _clouds(scene, zenith > sun.NIGHT_ZENITH, rng)
    signal = _echoes(clouds, rng)
    bright = np.full((2, time.size), 0.6)
    dark = photons.background(
        bright, zenith, scene.longitude, scene.latitude, photons.DARK_SIGMA_1064
    )
    variance = dark[..., None, None].astype(np.float32) + np.float32(photons.PHOTON_NOISE) * signal
    variance *= np.float32(SHOTS_PER_FRAME / BIN_KM)
    signal += np.sqrt(variance) * rng.standard_normal(signal.shape, np.float32)

    peak = cloud_peak((signal[0] + signal[1])[..., ABOVE - 1 : ABOVE + 4]).clip(1) - 1
    aligned = np.take_along_axis(signal[:2], peak[None, ..., None] + np.arange(DEPTH.size), 3)
    tops = averaged(aligned, np.ones(peak.shape, bool), clouds.top)

    scale = BIN_KM / SHOTS_PER_FRAME / np.array([[_GASES], [_GASES], [1]])
    sums, variances = (v[:, :, :SHOTS_PER_FRAME].sum(axis=(2, 3)) for v in (signal, variance))
    sums, variances = sums * scale, variances * scale**2
    sums[0] += sums[1]
    variances[0] += variances[1]
    known = {"opacity": 1, "score": 100, "averaging": 5, "is_ice": 0}
    known |= {"aerosol_listed": 1, "from_level1": 1, "observed": 1}
    values = integrated_properties(sums, variances)
    values |= {n: np.full(time.size, v) for n, v in known.items()}
    values |= {"top": clouds.top, "layers_above": clouds.above[0] > _SEEN_FROM}
    track = {
        "time": ("profile", time),
        "latitude": ("profile", scene.latitude.astype(np.float32)),
        "longitude": ("profile", scene.longitude.astype(np.float32)),
        "is_night": ("profile", zenith > sun.NIGHT_ZENITH),
    }
    tops = tops.assign_coords(track).assign_attrs(_ORIGIN, channel="532 nm parallel")
    return tops, xr.Dataset(low_cloud.described(values, MEANINGS), track)


def _times(first: np.datetime64, last: np.datetime64, rng: np.random.Generator) -> np.ndarray:
    """The clouds' times: one by day and one by night in each sea cell, each month off Africa."""
    frames = np.arange(orbit.frame_at(first) + 1, orbit.frame_at(last + 1), _CANDIDATE_STEP)
    time = orbit.frame_middle(rng.permutation(frames))
    longitude, latitude = orbit.position(time)
    (west, east), (south, north) = _ATLANTIC
    is_atlantic = (longitude > west) & (longitude < east) & (latitude > south) & (latitude < north)
    month = is_atlantic * time.astype("datetime64[M]").astype(int)
    cell = (latitude + 90) // CELL_DEGREES * 360 + (longitude + 180) // CELL_DEGREES
    group = (month * 360 * 180 + cell) * 2 + orbit.is_ascending(time)
    chosen = np.unique(group, return_index=True)[1]
    time = np.sort(time[chosen[np.abs(latitude[chosen]) < 60]])
    return time[~Scene(time, clear=True).surface.is_land]


def _clouds(scene: Scene, is_night: np.ndarray, rng: np.random.Generator) -> _Clouds:
    def varied(spread: float) -> np.ndarray:
        return np.exp(spread * rng.standard_normal(scene.time.size))

    def sometimes(chance: np.ndarray | float) -> np.ndarray:
        return rng.random(scene.time.size) < chance

    climate, deck = scene.climate, decks(scene.longitude, scene.latitude)
    top = np.minimum(climate.boundary_layer * varied(0.2), 2.9)
    top = np.where(sometimes(_ELEVATED * (1 - deck)), rng.uniform(2, 6, top.size), top)
    storms = np.exp(-(((np.abs(scene.latitude) - 55) / 18) ** 2))
    extinction = 23 + 5 * storms + 14 * deck + is_night * (5 * deck - 1.5)
    extinction *= varied(0.07) * np.exp(-0.1 * (top - 1.3))
    # Hu's relation, for droplets that are smaller in the decks.
    odds = np.sqrt((extinction / np.cbrt((12 - 4 * deck) * varied(0.18)) - 1) / 135)

    season = np.exp(-(((scene.time - np.datetime64("2008-08-28")) / np.timedelta64(48, "D")) ** 2))
    plume = regions(scene.longitude, scene.latitude, (9, -11, 21, 9, 1))
    smoke = 0.85 * season * np.maximum(plume, 0.3 * climate.smoke) * varied(0.25)
    dust = 0.4 * climate.dust * varied(0.3)
    layers = np.array([smoke, dust]) * (top < 3)
    layers *= layers > _SEEN_FROM
    exponents = [PARTICLES[kind].angstrom_exponent for kind in (Kind.SMOKE, Kind.DUST)]
    above = np.array([layers.sum(axis=0), 2.0 ** -np.array(exponents) @ layers])
    return _Clouds(top, extinction, odds / (1 + odds), _DROPLETS.lidar_ratio * varied(0.03), above)


def _echoes(clouds: _Clouds, rng: np.random.Generator) -> np.ndarray:
    """The signal without noise, on (parallel, perpendicular and 1064 nm; cloud; shot; bin)."""
    delta = clouds.depolarization
    eta = low_cloud.multiple_scattering_factor(delta)
    top = ABOVE + rng.random((delta.size, _SHOTS, 1), np.float32)
    inside = np.maximum(np.arange(_BINS + 1, dtype=np.float32) - top, 0)
    decay = (2 * eta * clouds.extinction * BIN_KM).astype(np.float32)[:, None, None]
    shape = -np.diff(np.exp(-decay * inside), axis=2)
    smeared = ndimage.convolve1d(
        shape, DETECTOR_RESPONSE, origin=1 - DETECTOR_RESPONSE.size // 2, mode="constant"
    )
    green, infrared = np.exp(-2 * clouds.above) / (2 * eta * clouds.lidar_ratio * BIN_KM)
    green *= _GASES / (1 + delta)
    strength = np.array([green, green * delta, _DROPLETS.colour_ratio * infrared], np.float32)
    return np.array([smeared, smeared, shape]) * strength[..., None, None]
