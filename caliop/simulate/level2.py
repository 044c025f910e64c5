"""Simulated Level 2: the scene's truth, as far as each horizontal averaging would detect it.

This is no retrieval. A cell is found where the mean signal of its particles, free of noise,
exceeds a multiple of the noise at that averaging.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import SHOTS_PER_FRAME, off_nadir_angle
from caliop.io import coordinates, flags, level2_profiles, write_hdf4
from caliop.io.flags import FeatureType
from caliop.io.level2 import classification, extinction_qc, scores
from caliop.io.level2_layers import layer_variables
from caliop.io.level2_mask import BINS
from caliop.io.level2_names import PROFILE_PROPERTIES
from caliop.io.level2_profiles import on_levels
from caliop.io.packed_mask import FLAGS
from caliop.io.weak_shots import with_observed
from caliop.profiles import grid
from caliop.profiles.runs import Runs
from caliop.simulate import features, laser, lidar, orbit, photons, products
from caliop.simulate.features import Found
from caliop.simulate.scene import Scene

_SHOTS = {1: 1, 2: 3, 3: 15, 4: 60, 5: 240}  # by the code of `averaging`
_AT_5_KM = 3
_ALONE = {3: 1, 4: 1, 5: 1}  # the columns averaged, where one has to stand for its surroundings
_BLOCK_SHOTS = 1200
# By the shots averaged. Coarser searches look for thicker layers, which stand out of more noise.
_SIGMAS = {1: 2.5, 3: 2.5, 15: 1.5, 60: 1.0, 240: 0.8}
_LEAST_RATIO = 0.15  # of particles to air: the molecular model is not known better
_CLEARED_BELOW = 4.0  # km: broken cloud is taken out before averaging to 5 km
_LEAST_TRANSMITTANCE = 0.004  # two-way, for the ground to be seen
# The averagings, whether aerosol is reported, and the number of slots.
_LAYER_PRODUCTS = {"01kmCLay": ((2,), False, 10), "05kmMLay": ((3, 4, 5), True, 15)}
_SURROUNDINGS = ["surface_elevation", "tropopause_height"]
_ENERGY = "minimum_laser_energy"
_PROFILE_PRODUCTS = {"05kmAPro": FeatureType.AEROSOL, "05kmCPro": FeatureType.CLOUD}


class _Truth(NamedTuple):
    """The scene without noise. Arrays are on (shot, bin) unless their comment says otherwise."""

    signal: np.ndarray  # (channel, shot, bin)
    gases: np.ndarray  # (channel, shot, bin): their two-way transmittance
    particles: np.ndarray  # their share of the signal at 532 nm
    clear_air: np.ndarray
    extinction: np.ndarray
    kind: np.ndarray
    background: np.ndarray  # (shot): the variance a of `photons`
    transmittance: np.ndarray  # (shot): two-way, to the ground


def write_level2(
    folder: str | Path,
    start: orbit.Time,
    shots: int,
    *,
    version: str = products.VERSION,
    strictness: float = 1.0,
    **conditions: Any,
) -> dict[str, Path]:
    """Write the mask, layers and extinction of the whole frames of `write_granule`'s shots.

    Returns the paths by product. `strictness` multiplies the detection thresholds, so that two
    versions can differ. The other keywords are those of `level1`.
    """
    settings = products.Conditions(**conditions)
    whole = shots - shots % SHOTS_PER_FRAME
    if whole < 1:
        raise CaliopError(f"cannot simulate Level 2 for {shots} shots, less than a frame")
    origin, longest = orbit.frame_at(start) * SHOTS_PER_FRAME, max(_SHOTS.values())
    altitude = grid.bin_altitudes(off_nadir_angle(orbit.instant(start)))
    shot = origin + np.arange(whole + -whole % longest)
    blocks = [
        _block(part, altitude, settings, strictness)
        for part in np.split(shot, range(_BLOCK_SHOTS, shot.size, _BLOCK_SHOTS))
    ]
    made, paths = {}, {}
    for product in blocks[0]:
        name = products.granule_name(start, shots, settings, f"L2_{product}", version)
        joined = xr.concat([block[product] for block in blocks], "profile")
        profiles = slice(whole // joined.attrs["shots_per_profile"])
        made[product] = joined.isel(profile=profiles).assign_attrs(product=product, source=name)
        paths[product] = Path(folder) / name
    write_hdf4.write_mask(paths["VFM"], made["VFM"], bool(settings.bits))
    for product in _LAYER_PRODUCTS:
        write_hdf4.write_layers(paths[product], made[product], made["VFM"])
    for product in _PROFILE_PRODUCTS:
        write_hdf4.write_profiles(paths[product], made[product], bool(settings.bits))
    return paths


def merged_layers(times: np.ndarray, **conditions: Any) -> xr.Dataset:
    """The 05kmMLay of `profiles` at `times`, which may have any spacing.

    Each is found in its central column, as if the air were the same for 80 km around it.
    """
    settings, times = products.Conditions(**conditions), np.asarray(times, "datetime64[ns]")
    altitude = grid.bin_altitudes(off_nadir_angle(times[0]))
    edges = grid.edges(altitude, grid.bin_thickness(altitude))
    blocks = []
    for part in np.split(times, range(_BLOCK_SHOTS, times.size, _BLOCK_SHOTS)):
        scene = settings.scene(part)
        track = products.ancillary(scene, settings)
        truth = _truth(scene, lidar.clear_air(track, altitude), edges, settings)
        layers = _layers(truth, _detect(truth, altitude, _ALONE), _ALONE, edges, "05kmMLay")
        energies = laser.frame_energies(part, settings.seed, settings.as_of)
        layers |= with_observed({_ENERGY: xr.Variable("profile", energies.min(axis=1))})
        blocks.append(track[_SURROUNDINGS].assign(layers))
    return xr.concat(blocks, "profile").assign_attrs(
        product="05kmMLay", kind="layers", shots_per_profile=SHOTS_PER_FRAME
    )


def mask_and_aerosol(times: np.ndarray, **conditions: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """The packed VFM and the 05kmAPro at `times`, found as `merged_layers` are.

    The mask has one profile for each time, to be repeated for the shots of its frame.
    """
    settings, times = products.Conditions(**conditions), np.asarray(times, "datetime64[ns]")
    altitude = grid.bin_altitudes(off_nadir_angle(times[0]))
    edges, dims = grid.edges(altitude, grid.bin_thickness(altitude)), ("profile", "altitude")
    masks, profiles = [], []
    for part in np.split(times, range(_BLOCK_SHOTS, times.size, _BLOCK_SHOTS)):
        scene = settings.scene(part)
        track = products.ancillary(scene, settings)
        truth = _truth(scene, lidar.clear_air(track, altitude), edges, settings)
        ground = np.searchsorted(-edges, -scene.surface.elevation) - 1
        words = _mask(truth, _detect(truth, altitude, _ALONE), _ALONE, ground)
        energies = laser.frame_energies(part, settings.seed, settings.as_of)
        screening = with_observed({_ENERGY: xr.Variable("profile", energies.min(axis=1))})
        along = track[_SURROUNDINGS].assign(screening)
        masks.append(along.drop_vars(_SURROUNDINGS).assign({FLAGS: (dims, words)}))
        found = _extinction(truth, words, FeatureType.AEROSOL, 1)
        kind, extinction = found["feature_type"].values, found["extinction"]
        extinction.attrs = PROFILE_PROPERTIES["extinction"].attrs
        score = _score(kind == FeatureType.CLOUD, found["averaging"].values)
        found |= scores(dims, np.where(flags.is_feature(kind), score, np.nan))
        profiles.append(along.assign(found | extinction_qc(dims, 0 * extinction.values)))

    def joined(parts: list[xr.Dataset], own: np.ndarray, thickness: np.ndarray) -> xr.Dataset:
        return xr.concat(parts, "profile").assign_coords(
            altitude=coordinates.altitude(own), thickness=coordinates.thickness(thickness)
        )

    mask = joined(masks, altitude[BINS], grid.bin_thickness(altitude)[BINS])
    aerosol = joined(profiles, on_levels(altitude), level2_profiles.thickness(on_levels(altitude)))
    return (
        mask.assign_attrs(product="VFM", kind="mask", shots_per_profile=1),
        aerosol.assign_attrs(
            product="05kmAPro", kind="profiles", shots_per_profile=SHOTS_PER_FRAME
        ),
    )


def _block(
    shot: np.ndarray, altitude: np.ndarray, settings: products.Conditions, strictness: float
) -> dict[str, xr.Dataset]:
    scene = settings.scene(orbit.EPOCH + shot * orbit.SHOT)
    track = products.ancillary(scene, settings)
    edges = grid.edges(altitude, grid.bin_thickness(altitude))
    truth = _truth(scene, products.air_of_frames(track, altitude), edges, settings)
    found = _detect(truth, altitude, _SHOTS, strictness)
    words = _mask(truth, found, _SHOTS, np.searchsorted(-edges, -scene.surface.elevation) - 1)
    along = track.drop_dims(["met_altitude", "channel"])
    made = {"VFM": along.assign(classification(("profile", "altitude"), words, products.VERSION))}
    energy = laser.ENERGY * laser.relative_energy(scene.time, settings.seed, settings.as_of)
    made["VFM"][_ENERGY] = "profile", _least(energy, SHOTS_PER_FRAME).repeat(SHOTS_PER_FRAME)
    for product, (codes, *_) in _LAYER_PRODUCTS.items():
        step = _SHOTS[codes[0]]
        centres = along[_SURROUNDINGS].isel(profile=slice(step // 2, None, step))
        centres[_ENERGY] = "profile", _least(energy, step)
        variables = _layers(truth, found, _SHOTS, edges, product)
        made[product] = centres.assign(variables).assign_attrs(shots_per_profile=step)
    frames = made["05kmMLay"].drop_dims("layer").assign_coords(altitude=on_levels(altitude))
    for product, kind in _PROFILE_PRODUCTS.items():
        made[product] = frames.assign(_extinction(truth, words, kind, SHOTS_PER_FRAME))
    return made


def _extinction(
    truth: _Truth, words: np.ndarray, kind: FeatureType, columns: int
) -> dict[str, xr.Variable]:
    """The true extinction, where a frame's central column shows features of one type."""
    dims, bins = ("profile", "altitude"), on_levels(np.arange(grid.BINS)).astype(int) - BINS.start
    words = words[columns // 2 :: columns, bins]
    extinction = on_levels(_mean(truth.extinction, columns)).astype(np.float32)
    extinction[flags.decode(words, "feature_type") != kind] = np.nan
    flagged = classification(dims, words, products.VERSION)
    return flagged | {"extinction": xr.Variable(dims, extinction)}


def _truth(
    scene: Scene, air: np.ndarray, edges: np.ndarray, settings: products.Conditions
) -> _Truth:
    optics = scene.optics(edges)
    signal = lidar.attenuated_backscatter(optics, air, scene.surface, edges)
    signal *= edges[1:] > scene.surface.elevation[:, None]
    particles = signal[0] * lidar.particle_share(optics, air)
    return _Truth(
        signal,
        air[1, [0, 0, 1]],
        particles,
        signal[0] - particles,
        optics.extinction[0],
        optics.kind,
        products.background_of(scene, optics, edges, settings)[:2].sum(axis=0),
        np.exp(2 * optics.effective_extinction[0] @ np.diff(edges)),
    )


def _mean(values: np.ndarray, shots: int) -> np.ndarray:
    return values if shots == 1 else values.reshape(-1, shots, *values.shape[1:]).mean(axis=1)


def _least(values: np.ndarray, shots: int) -> np.ndarray:
    return values.reshape(-1, shots).min(axis=1)


def _detect(
    truth: _Truth, altitude: np.ndarray, columns: dict[int, int], strictness: float = 1.0
) -> dict[int, Found]:
    """The layers at each averaging. From 5 km on, they are taken out before the next one."""
    found, left = {}, truth.particles
    for code, averaged in columns.items():
        shots = _SHOTS[code]
        air, exposure = _mean(truth.clear_air, averaged), shots / SHOTS_PER_FRAME
        variance = _mean(truth.background, averaged)[:, None] + photons.PHOTON_NOISE * air
        noise = np.sqrt(variance / (exposure * grid.bin_thickness(altitude)))
        mean = _mean(left, averaged)
        seen = mean > strictness * (_SIGMAS[shots] * noise + _LEAST_RATIO * air)
        seen = features.closed(seen) & (mean > 0)
        kind = truth.kind if averaged == 1 else _prevailing(truth.kind, left, averaged)
        found[code] = features.find(kind, seen & (shots >= grid.SHOTS_AVERAGED))
        cells = found[code].cells(seen.shape).repeat(averaged, axis=0)
        if shots == 1:
            low = features.IS_CLOUD[cells] & (altitude < _CLEARED_BELOW)
            broken = _mean(low.any(axis=1), SHOTS_PER_FRAME).repeat(SHOTS_PER_FRAME) < 0.5
            left = left * ~(low & broken[:, None])
        elif shots >= SHOTS_PER_FRAME:
            left = left * (cells == 0)
    return found


def _prevailing(kind: np.ndarray, signal: np.ndarray, shots: int) -> np.ndarray:
    """The strongest cloud among some shots if clouds give most of the signal, else aerosol."""
    kind, signal = (values.reshape(-1, shots, grid.BINS) for values in (kind, signal))
    signed = np.where(features.IS_CLOUD[kind], signal, -signal)
    strongest = (signed * np.sign(signed.sum(axis=1, keepdims=True))).argmax(axis=1, keepdims=True)
    return np.take_along_axis(kind, strongest, axis=1)[:, 0]


def _is_opaque(truth: _Truth, shots: int) -> np.ndarray:
    return _mean(truth.transmittance, shots) < _LEAST_TRANSMITTANCE


def _mask(
    truth: _Truth, found: dict[int, Found], columns: dict[int, int], ground: np.ndarray
) -> np.ndarray:
    """The feature mask. Each cell has the flags of the finest averaging that found it."""
    shape, bins = truth.kind.shape, np.arange(grid.BINS)
    words = np.full(shape, FeatureType.CLEAR, np.uint16)
    for code, shots in reversed(columns.items()):
        kind = found[code].cells((shape[0] // shots, grid.BINS)).repeat(shots, axis=0)
        np.copyto(words, features.FLAGS[kind] | flags.encode(averaging=code), where=kind > 0)
    under_all = ~np.logical_or.accumulate(words[:, ::-1] != FeatureType.CLEAR, axis=1)[:, ::-1]
    opaque = _is_opaque(truth, columns[_AT_5_KM]).repeat(columns[_AT_5_KM])[:, None]
    words[(bins > ground[:, None]) & ~opaque] = FeatureType.SUBSURFACE
    words[(np.abs(bins - ground[:, None] - 1) <= 1) & ~opaque] = FeatureType.SURFACE
    words[under_all & opaque] = FeatureType.NO_SIGNAL
    return words[:, BINS]


def _score(is_cloud: np.ndarray, averaging: np.ndarray) -> np.ndarray:
    return np.where(is_cloud, 1.0, -1.0) * (100 - 10 * np.maximum(averaging - _AT_5_KM, 0))


def _layers(
    truth: _Truth, found: dict[int, Found], columns: dict[int, int], edges: np.ndarray, product: str
) -> dict[str, xr.Variable]:
    """A product's layers. One found at a coarser averaging is in each profile that it spans."""
    codes, with_aerosol, slots = _LAYER_PRODUCTS[product]
    step, parts = columns[codes[0]], []
    for code in codes:
        (runs, kind), spanned = found[code], columns[code] // step
        for offset in range(spanned):
            profile = runs.profile * spanned + offset
            parts.append([profile, runs.first, runs.stop, kind, np.full(kind.size, code)])
    table = np.hstack(parts)
    table = table[:, features.IS_CLOUD[table[3]] | with_aerosol]
    *bounds, kind, averaging = table[:, np.lexsort(table[1::-1])]
    runs, shape = Runs(*bounds), (truth.kind.shape[0] // step, slots)

    def integral(values: np.ndarray) -> np.ndarray:
        return runs.sums(_mean(values, step) * -np.diff(edges))

    total, perpendicular, infrared = map(integral, truth.signal / truth.gases)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = {
            "top": edges[runs.first],
            "base": edges[runs.stop],
            "integrated_backscatter": integral(truth.particles / truth.gases[0]),
            "depolarization": perpendicular / (total - perpendicular),
            "colour_ratio": infrared / total,
            "optical_depth": integral(truth.extinction),
        }
    opaque = _is_opaque(truth, step)[runs.profile] & features.is_lowest(runs, shape[0])
    words = features.FLAGS[kind] | flags.encode(averaging=averaging)
    score = _score(features.IS_CLOUD[kind], averaging)
    return layer_variables(
        runs.table(np.ones(kind.size, bool), shape, False),
        {name: runs.table(v, shape, np.nan) for name, v in values.items()},
        runs.table(words, shape, 0),
        runs.table(opaque, shape, False),
        runs.table(score, shape, np.nan),
    )
