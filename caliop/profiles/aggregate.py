"""From single shots on 583 bins to 5 km profiles on 194 levels."""

import numpy as np
import xarray as xr

from caliop.errors import CaliopError
from caliop.instrument import BACKSCATTER_UNITS, SHOTS_PER_FRAME
from caliop.kernels import kernel, part_of_kernel
from caliop.profiles import grid
from caliop.profiles.atmosphere import standard_atmosphere
from caliop.profiles.cf import cf_variable
from caliop.profiles.frames import frame_starts
from caliop.profiles.molecular import molecular_backscatter
from caliop.profiles.track import frame_track

_CURTAIN = ("channel", "profile", "altitude")
_NO_GEOLOCATION = 1 << 3  # of the quality flags
_BLOCK_SHOTS = 2040  # read at a time: few enough to stay in the processor's cache
_ZONE_EDGES = np.flatnonzero(np.diff(grid.SHOTS_AVERAGED, prepend=0, append=0))


def aggregate(l1: xr.Dataset, *, min_laser_energy: float = 0.080) -> xr.Dataset:
    """Average Level 1B shots to 5 km profiles on 194 levels (Wu et al. 2011, section 2).

    A profile is one whole 15-shot frame of the on-board averaging. A level is Σβ̄ᵢΔzᵢ / ΣΔzᵢ over
    three bins, where β̄ᵢ is a bin's mean over the shots. Fill is left out, and so are shots with
    no position or with less than `min_laser_energy` (J) at 532 nm, together with the on-board
    averages that they are part of. Negative values are noise and stay in.

    Returns `backscatter` and `molecular` on (channel, profile, altitude), in km⁻¹ sr⁻¹. The
    attributes `atmosphere` and `surface` say whether the granule gave its own. `caliop.aggregate`
    adds the granule's noise as `granule_sigma` and the like, so that any selection keeps it.
    """
    name = l1.attrs.get("source", "the Dataset")
    _require_level1(l1, name)
    starts = frame_starts(l1)
    if starts.size == 0:
        raise CaliopError(
            f"{name}: its {l1.sizes['profile']} shots hold no whole frame of {SHOTS_PER_FRAME}"
            " consecutive ones, which a 5 km profile needs"
        )
    located, bad = screen_shots(l1, min_laser_energy)
    if not located.any():
        raise CaliopError(f"{name}: none of its shots has a position")
    backscatter = _mean_backscatter(l1, starts, bad)
    return profiles_dataset(backscatter, frame_track(l1, starts, located), l1.altitude.values)


def screen_shots(l1: xr.Dataset, min_laser_energy: float) -> tuple[np.ndarray, np.ndarray]:
    """Which shots have a position, and which are bad: they have none, or too little energy."""
    located = np.isfinite(l1.latitude.values) & np.isfinite(l1.longitude.values)
    if "quality_flags" in l1:
        located &= l1.quality_flags.values & _NO_GEOLOCATION == 0
    is_weak = l1.laser_energy.values < min_laser_energy if "laser_energy" in l1 else False
    return located, ~located | is_weak


def profiles_dataset(
    backscatter: np.ndarray, track: xr.Dataset, bin_altitude: np.ndarray
) -> xr.Dataset:
    """Make 5 km profiles, with their molecular model, of an array on (channel, profile, level).

    `track` has the coordinates along `profile` and `channel`, and whichever of the densities,
    cross-sections, `surface_elevation`, `tropopause_height` and `first_shot` are known.
    """
    altitude, thickness = grid.levels(bin_altitude)
    air, has_own_air = _atmosphere(track)
    has_surface = "surface_elevation" in track and bool(track.surface_elevation.notnull().any())
    surface = track.surface_elevation.values if has_surface else np.zeros(track.sizes["profile"])
    surface = np.nan_to_num(surface).astype(np.float32)
    curtain = cf_variable(_CURTAIN, backscatter, "attenuated backscatter", BACKSCATTER_UNITS)

    def along(name: str, long_name: str, units: str = "") -> dict[str, xr.Variable]:
        if name not in track.variables:
            return {}
        return {name: cf_variable("profile", track[name].values, long_name, units)}

    return xr.Dataset(
        {
            "backscatter": curtain,
            "molecular": molecular_backscatter(air, altitude).variable,
            "surface_elevation": cf_variable("profile", surface, "surface elevation", "km"),
            **along("tropopause_height", "tropopause height", "km"),
            **along("first_shot", "index of the first shot in the granule"),
        },
        {
            "channel": cf_variable("channel", track.channel.values, "channel"),
            "altitude": cf_variable("altitude", altitude, "altitude", "km"),
            "thickness": cf_variable("altitude", thickness, "level thickness", "km"),
            **along("time", "time (UTC)"),
            **along("latitude", "latitude", "degrees_north"),
            **along("longitude", "longitude", "degrees_east"),
            **along("is_night", "night"),
        },
        {
            **track.attrs,
            "shots_per_profile": SHOTS_PER_FRAME,
            "atmosphere": "granule" if has_own_air else "standard",
            "surface": "granule" if has_surface else "sea level",
        },
    )


def _require_level1(l1: xr.Dataset, name: str) -> None:
    if l1.attrs.get("product", "L1") != "L1" or "backscatter" not in l1:
        raise CaliopError(f"{name}: is not Level 1B, so it cannot be averaged to 5 km")
    if l1.sizes["altitude"] != grid.BINS or l1.altitude.values[0] < l1.altitude.values[-1]:
        raise CaliopError(
            f"{name}: averaging to 5 km needs all {grid.BINS} bins of Level 1B from the top down,"
            f" and this has {l1.sizes['altitude']} altitudes"
        )


def _atmosphere(track: xr.Dataset) -> tuple[xr.Dataset, bool]:
    """The track with both densities, and whether both are its own."""
    missing = [name for name in ("air_density", "ozone_density") if name not in track]
    if not missing:
        return track, True
    met_altitude = track.met_altitude.values if "met_altitude" in track else grid.MET_ALTITUDES
    standard = standard_atmosphere(track.latitude.values, track.time.values, met_altitude)
    return track.assign({name: standard[name] for name in missing}), False


def _mean_backscatter(l1: xr.Dataset, starts: np.ndarray, bad: np.ndarray) -> np.ndarray:
    curtains = l1.backscatter.variable.transpose(*_CURTAIN)
    stored_together = l1.backscatter.encoding.get("preferred_chunks", {}).get("profile", 0)
    step = -(-max(_BLOCK_SHOTS, stored_together) // SHOTS_PER_FRAME)
    usable = _usable(bad[starts[:, None] + np.arange(SHOTS_PER_FRAME)])
    thickness = grid.bin_thickness(l1.altitude.values).astype(np.float32)
    means = np.empty((curtains.shape[0], starts.size, grid.LEVELS), np.float32)
    room = np.empty(grid.BINS, np.float32), np.empty(grid.BINS, np.float32)
    for channel in range(curtains.shape[0]):
        for frames in (slice(i, i + step) for i in range(0, starts.size, step)):
            first = starts[frames]
            shots = curtains[channel, first[0] : first[-1] + SHOTS_PER_FRAME].values
            shots = np.ascontiguousarray(shots, np.float32).ravel()
            own = means[channel, frames]
            _average(shots, first - first[0], usable[frames], thickness, own, *room)
            del shots  # The next block then gets the same memory, which is in the cache.
    return means


def _usable(bad: np.ndarray) -> np.ndarray:
    """Whether each on-board average is free of bad shots, on (frame, shot, zone)."""
    zones = [
        ~bad.reshape(-1, shots).any(axis=1).repeat(shots).reshape(bad.shape)
        for shots in grid.SHOTS_AVERAGED[_ZONE_EDGES[:-1]]
    ]
    return np.stack(zones, axis=-1)


@kernel
def _average(
    shots: np.ndarray,
    starts: np.ndarray,
    usable: np.ndarray,
    thickness: np.ndarray,
    means: np.ndarray,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    """`shots` is flat. The plain sum of a zone stands unless it has met fill or a bad shot."""
    zero, one = np.float32(0), np.float32(1)
    for frame in range(starts.size):
        own = shots[starts[frame] * grid.BINS :]
        for i in range(grid.BINS):
            plain = zero
            for shot in range(SHOTS_PER_FRAME):
                plain += own[shot * grid.BINS + i]
            total[i], count[i] = plain, SHOTS_PER_FRAME
        for zone in range(_ZONE_EDGES.size - 1):
            # Unsigned indices need no check for wrapping, so the loops are vectorized.
            first, stop = np.uint64(_ZONE_EDGES[zone]), np.uint64(_ZONE_EDGES[zone + 1])
            is_whole = True
            for shot in range(SHOTS_PER_FRAME):
                is_whole &= usable[frame, shot, zone]
            for i in range(first, stop):
                is_whole &= abs(total[i]) < np.inf
            if not is_whole:
                _sum_known(own, usable[frame, :, zone], first, stop, total, count)
        for i in range(grid.BINS):
            total[i] *= thickness[i] / max(count[i], one)
            count[i] = thickness[i] * min(count[i], one)
        for level in range(grid.LEVELS):
            weighted = weight = zero
            for i in range(grid.BINS_PER_LEVEL):
                weighted += total[grid.BINS_PER_LEVEL * level + i]
                weight += count[grid.BINS_PER_LEVEL * level + i]
            means[frame, level] = weighted / weight


@part_of_kernel
def _sum_known(
    shots: np.ndarray,
    usable: np.ndarray,
    first: int,
    stop: int,
    total: np.ndarray,
    count: np.ndarray,
) -> None:
    zero, one = np.float32(0), np.float32(1)
    for i in range(first, stop):
        total[i] = count[i] = zero
    for shot in range(SHOTS_PER_FRAME):
        if usable[shot]:
            own = shots[shot * grid.BINS :]
            for i in range(first, stop):
                value = own[i]
                known = abs(value) < np.inf
                total[i] += value if known else zero
                count[i] += one if known else zero
