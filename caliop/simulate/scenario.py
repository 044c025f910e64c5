"""What the demo holds: a few segments of single shots, an orbit, a month, a record, a station."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from caliop.instrument import FRAME_SECONDS, SHOTS_PER_FRAME
from caliop.noise.maps import CELL_DEGREES
from caliop.noise.record import BAND_DEGREES
from caliop.profiles import sun
from caliop.simulate import orbit, photons
from caliop.simulate.flight import write_flight
from caliop.simulate.level2 import merged_layers, write_level2
from caliop.simulate.products import profiles, rounded, write_granule
from caliop.simulate.scene import Scene

Scenario = dict[str, Any]
Makers = dict[str, Callable[[], xr.Dataset]]
Make = Callable[..., xr.Dataset]  # of frames, and optionally a seed and a number of columns

_CANDIDATES = 4  # looked at for each profile that is kept
_SHOT_BITS, _PROFILE_BITS = 4, 5  # of mantissa, as simulated: far finer than the noise
_MANTISSA_BITS = {"backscatter": 10, "molecular": 12}
_DEFLATE_LEVELS = {"backscatter": 1, "molecular": 6}  # Only the latter repeats.


def makers(scenario: Scenario) -> Makers:
    """The items that are made directly at 5 km, by name. No two hold the same frame."""
    make = partial(_profiles, scenario, seed=scenario["seed"])
    return _orbit(scenario, make) | _global_month(scenario, make) | _record(scenario, make)


def month_makers(scenario: Scenario) -> Makers:
    """The orbit and the month of maps."""
    make = partial(_arguments, seed=scenario["seed"])
    return _with_layers(scenario, _orbit(scenario, make) | _global_month(scenario, make))


def record_makers(scenario: Scenario) -> Makers:
    return _with_layers(scenario, _record(scenario, partial(_arguments, seed=scenario["seed"])))


def _with_layers(scenario: Scenario, items: dict[str, Callable[[], Any]]) -> Makers:
    """Each item's profiles, made to compress well, and its 5 km merged layers."""
    found: Makers = {}
    for name, choose in items.items():
        frames, options = choose()
        found[name] = partial(_compact, partial(_profiles, scenario, frames, **options))
        found[name.replace(".", "-05kmMLay.", 1)] = partial(_layers, frames, **options)
    return found


def _arguments(frames: np.ndarray, **options: int) -> Any:
    """In place of a `Make`, so that frames are chosen once for both products."""
    return frames, options


def _compact(make: Callable[[], xr.Dataset]) -> xr.Dataset:
    """Profiles rounded far below their noise, which then compress to a third."""
    made = make()
    for name, kept in _MANTISSA_BITS.items():
        made[name].values[...] = rounded(made[name].values, kept)
        made[name].encoding |= {"zlib": True, "complevel": _DEFLATE_LEVELS[name]}
    return made


def write_shots(folder: Path, scenario: Scenario, segment: dict[str, Any]) -> Path:
    dark_sigma = _dark_sigma_1064(scenario, segment["start"])
    where = folder, segment["start"], segment["shots"]
    return write_granule(*where, **_conditions(segment), dark_sigma_1064=dark_sigma)


def write_companions(folder: Path, segment: dict[str, Any]) -> None:
    """Write a segment's Level 2, and its flight if it has one."""
    versions: list[dict[str, Any]] = [{}, *segment.get("other_level2", [])]
    for settings in versions:
        write_level2(folder, segment["start"], segment["shots"], **_conditions(segment) | settings)
    if "flight" in segment:
        write_flight(folder, **_conditions(segment), **segment["flight"])


def _conditions(segment: dict[str, Any]) -> dict[str, Any]:
    return {"seed": segment["seed"], "as_of": segment.get("as_of"), "bits": _SHOT_BITS}


def _orbit(scenario: Scenario, make: Make) -> Makers:
    """The rest of the first segment's orbit, cut where day and night change."""
    segment = scenario["segment"][0]
    frames = np.setdiff1d(_orbit_frames(segment), _segment_frames(segment))
    is_night = _is_night(orbit.frame_middle(frames))
    cuts = np.flatnonzero((np.diff(frames) > 1) | np.diff(is_night)) + 1
    found: Makers = {}
    for run, night in zip(np.split(frames, cuts), np.split(is_night, cuts), strict=True):
        stamp = str(orbit.frame_middle(run[0]).astype("datetime64[s]")).replace(":", "-")
        name = f"Simulated-orbit.{stamp}Z{'N' if night[0] else 'D'}"
        found[name] = partial(make, run, seed=segment["seed"], columns=5)
    return found


def _global_month(scenario: Scenario, make: Make) -> Makers:
    """A profile or two in every cell of the maps, on both halves of the orbit, by day of month."""
    settings = scenario["month"]
    month = np.datetime64(settings["month"])
    frames = _free_frames(scenario, month, month + 1, step=5)
    time = orbit.frame_middle(frames)
    longitude, latitude = orbit.position(time)
    cell = (latitude + 90) // CELL_DEGREES * 360 + (longitude + 180) // CELL_DEGREES
    group = 4 * cell + 2 * orbit.is_ascending(time) + _is_night(time)
    count = np.where(np.abs(latitude) < settings["doubled_within"], 2, 1)
    frames = _representatives(frames, group, count, scenario["seed"])
    days = orbit.frame_middle(frames).astype("datetime64[D]")
    return {
        f"Simulated-global.{day}": partial(make, frames[days == day]) for day in np.unique(days)
    }


def _record(scenario: Scenario, make: Make) -> Makers:
    first, last = (np.datetime64(scenario["record"][end], "M") for end in ("first", "last"))
    return {
        f"Simulated-record.{month}": partial(_record_month, scenario, month, make)
        for month in np.arange(first, last + 1)
        if month != np.datetime64(scenario["month"]["month"])
    }


def _record_month(scenario: Scenario, month: np.datetime64, make: Make) -> xr.Dataset:
    """A few profiles for every day, latitude band and period."""
    record = scenario["record"]
    start = max(month, np.datetime64(record["first"]))
    frames = _free_frames(scenario, start, min(month + 1, np.datetime64(record["last"]) + 1), 61)
    time = orbit.frame_middle(frames)
    band = (orbit.position(time)[1] + 90) // BAND_DEGREES
    group = (time.astype("datetime64[D]").astype(int) * 180 + band) * 2 + _is_night(time)
    count = np.full(frames.size, record["profiles"])
    return make(_representatives(frames, group, count, scenario["seed"]))


def _profiles(scenario: Scenario, frames: np.ndarray, seed: int, columns: int = 1) -> xr.Dataset:
    """5 km profiles with the scenario's planted faults."""
    time = orbit.frame_middle(frames)
    dark_sigma = _dark_sigma_1064(scenario, time[time.size // 2])
    small = {"bits": _PROFILE_BITS, "banded_air": True}
    made = profiles(time, columns=columns, seed=seed, dark_sigma_1064=dark_sigma, **small)
    planted = scenario["planted"]
    dropped = ~made.is_night.values & (time >= np.datetime64(planted["alpha_drop_date"]))
    made.backscatter.values[:2, dropped] *= 1 - planted["alpha_drop"]
    return made


def _layers(frames: np.ndarray, seed: int, **_: int) -> xr.Dataset:
    made = merged_layers(orbit.frame_middle(frames), seed=seed)
    for name in ("integrated_backscatter", "depolarization", "colour_ratio", "optical_depth"):
        made[name].values[...] = rounded(made[name].values, _MANTISSA_BITS["backscatter"])
    return made


def _dark_sigma_1064(scenario: Scenario, time: orbit.Time) -> float:
    first = np.datetime64(scenario["record"]["first"])
    days = (np.datetime64(time) - first) / np.timedelta64(1, "D")
    return photons.DARK_SIGMA_1064 * (1 + scenario["planted"]["noise_1064_rise"] * days / 365.25)


def _representatives(
    frames: np.ndarray, group: np.ndarray, count: np.ndarray, seed: int
) -> np.ndarray:
    """`count` frames of each group, spread from its clearest to its cloudiest.

    Such a sample has no bias, scatters less than a random one and seldom lacks clear air.
    """
    rng = np.random.default_rng([seed, int(frames[0])])
    candidates = np.where(count > 1, _CANDIDATES * count, 1)
    few = _evenly_chosen(group, rng.random(group.size), candidates, rng)
    layers = Scene(orbit.frame_middle(frames[few]), seed).layers
    cloudiness = np.sum([layer.cover * layer.extinction for layer in layers], axis=0)
    return frames[few][_evenly_chosen(group[few], cloudiness, count[few], rng)]


def _evenly_chosen(
    group: np.ndarray, rank: np.ndarray, count: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Choose `count` members of each group at even steps of rank, all with the same chance."""
    order = np.lexsort((rank, group))
    _, first, sizes = np.unique(group[order], return_index=True, return_counts=True)
    place = np.arange(group.size) + np.repeat(rng.integers(sizes) - first, sizes)
    wanted, size = count[order], np.repeat(sizes, sizes)
    return np.sort(order[place * wanted % size < wanted])


def _free_frames(
    scenario: Scenario, start: np.datetime64, stop: np.datetime64, step: int
) -> np.ndarray:
    """Every `step`-th frame of a period, except those that the segments and the orbit hold."""
    frames = np.arange(orbit.frame_at(start) + 1, orbit.frame_at(stop), step)
    held = [_orbit_frames(scenario["segment"][0]), *map(_segment_frames, scenario["segment"])]
    for run in held:
        frames = frames[(frames < run[0]) | (frames > run[-1])]
    return frames


def _segment_frames(segment: dict[str, Any]) -> np.ndarray:
    return orbit.frame_at(segment["start"]) + np.arange(-(-segment["shots"] // SHOTS_PER_FRAME))


def _orbit_frames(segment: dict[str, Any]) -> np.ndarray:
    half = int(orbit.PERIOD / FRAME_SECONDS / 2)
    return int(np.median(_segment_frames(segment))) + np.arange(-half, half)


def _is_night(time: np.ndarray) -> np.ndarray:
    return sun.solar_zenith_angle(time, *orbit.position(time)) > sun.NIGHT_ZENITH
