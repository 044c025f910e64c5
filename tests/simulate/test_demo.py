import tomllib
from functools import partial
from importlib import resources
from urllib.parse import parse_qs

import numpy as np
import pytest
import xarray as xr

from caliop import CaliopError
from caliop.geography import in_anomaly
from caliop.simulate import Scene, build, frame_times, laser, orbit, scenario
from caliop.simulate.demo import build_of, open_demo
from caliop.simulate.products import Conditions, granule_name
from caliop.simulate.station import passes, place_of, station_makers
from caliop.simulate.weather import Kind
from caliop.workspace.store.files import read_profiles, write_profiles

pytestmark = pytest.mark.slow

SCENARIO = tomllib.loads((resources.files("caliop_data") / "demo.toml").read_text("utf-8"))


@pytest.fixture(scope="module")
def makers():
    return scenario.makers(SCENARIO)


@pytest.fixture(scope="module")
def frames():
    """The frames of every item, without simulating them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(scenario, "_profiles", lambda _, frames, **options: frames)
        return {name: make() for name, make in scenario.makers(SCENARIO).items()}


def times(frames, kind):
    return orbit.frame_middle(np.concatenate([f for name, f in frames.items() if kind in name]))


def test_no_frame_is_held_twice_and_the_whole_is_small(frames):
    segments = [
        orbit.frame_at(s["start"]) + np.arange(s["shots"] // 15) for s in SCENARIO["segment"]
    ]
    everything = np.concatenate([*frames.values(), *segments])
    assert np.unique(everything).size == everything.size < 115_000
    assert all((np.diff(item) > 0).all() for item in frames.values())


def test_the_month_fills_the_maps_on_both_halves_of_the_orbit(frames):
    time = times(frames, "global")
    for half in (orbit.is_ascending(time), ~orbit.is_ascending(time)):
        cells = [np.arange(-180, 181, 2), np.arange(-80, 81, 2)]
        assert np.histogram2d(*orbit.position(time[half]), cells)[0].all()


def test_the_record_has_every_band_on_every_day(frames):
    time = times(frames, "Simulated")
    day = (time - np.datetime64("2006-06-13")) / np.timedelta64(1, "D")
    cells = [np.arange(1299), np.arange(-90, 91, 30)]
    counts = np.histogram2d(day, orbit.position(time)[1], cells)[0]
    assert counts.min() >= 4
    assert counts.sum() == time.size


def test_the_orbit_crosses_the_anomaly_by_night(frames):
    assert in_anomaly(*orbit.position(times(frames, "ZN"))).sum() > 500


@pytest.mark.parametrize(
    ("index", "kinds"),
    [
        (0, [Kind.CIRRUS, Kind.DEEP_CLOUD, Kind.STRATOCUMULUS, Kind.SMOKE]),
        (1, [Kind.DUST]),
        (2, [Kind.SMOKE, Kind.STRATOCUMULUS]),
        (3, [Kind.DEEP_CLOUD, Kind.ALTOCUMULUS]),
        (4, [Kind.SULFATE, Kind.ASH, Kind.CIRRUS]),
        (5, [Kind.SMOKE, Kind.CIRRUS]),
    ],
)
def test_the_segments_show_what_they_promise(index, kinds):
    segment = SCENARIO["segment"][index]
    time = frame_times(segment["start"], segment["shots"] // 15)
    scene = Scene(time, segment["seed"], as_of=segment.get("as_of"))
    found = scene.optics(np.linspace(25, 0, 251)).kind
    assert all((found == kind).any(axis=1).mean() > 0.1 for kind in kinds)


def test_the_anomalys_segment_has_sound_partly_weak_and_wholly_weak_frames():
    segment = SCENARIO["segment"][6]
    time = frame_times(segment["start"], segment["shots"] // 15)
    assert in_anomaly(*orbit.position(time)).all()
    weak = (laser.frame_energies(time, segment["seed"], segment["as_of"]) < 0.08).sum(axis=1)
    assert np.histogram(weak, [0, 1, 15, 16])[0].min() >= 4


def test_the_stations_passes_are_those_of_a_search_through_every_frame():
    place, (first, stop) = (
        place_of(SCENARIO["station"]),
        np.array(["2010-03-01", "2010-03-17"], "M8"),
    )
    frames = np.arange(orbit.frame_at(first), orbit.frame_at(stop))
    inside = frames[place.contains(*orbit.position(orbit.frame_middle(frames))[::-1])]
    assert inside.size > 100
    np.testing.assert_array_equal(np.concatenate(passes(place, first, stop)), inside)


def test_the_station_has_its_dust_in_summer():
    made = station_makers(SCENARIO["station"] | {"first": 2011, "last": 2011}, SCENARIO["seed"])

    def dusty(*months):
        chosen = [make() for n, make in made.items() if any(f"APro.2011-{m}" in n for m in months)]
        return np.mean([(each.subtype == 32).any("altitude").mean() for each in chosen])

    assert dusty("06", "07", "08") > 2 * dusty("12", "01", "02")


def test_the_tour_names_granules_that_the_demo_has():
    names = {
        granule_name(s["start"], s["shots"], Conditions()).removesuffix(".hdf")
        for s in SCENARIO["segment"]
    }
    linked = {name for v in SCENARIO["view"] for name in parse_qs(v["link"]).get("granule", [])}
    assert len(linked) >= 4
    assert linked <= names


def test_alpha_drops_by_day_from_the_planted_date():
    frames = orbit.frame_at("2008-10-05") + 997 * np.arange(230)
    sound = SCENARIO | {"planted": SCENARIO["planted"] | {"alpha_drop": 0}}
    made = scenario._profiles(SCENARIO, frames, SCENARIO["seed"])
    ratio = (made.backscatter / scenario._profiles(sound, frames, SCENARIO["seed"]).backscatter)[
        ..., 100
    ]
    dropped = ~made.is_night.values & (made.time.values >= np.datetime64("2008-10-06"))
    assert 40 < dropped.sum() < 80
    np.testing.assert_allclose(ratio, np.where(dropped, [[0.9], [0.9], [1]], 1), rtol=1e-6)


def test_the_1064_nm_noise_rises_and_a_quarter_of_the_record_is_clear(makers):
    months = [makers[f"Simulated-record.{month}"]() for month in ("2006-11", "2008-11")]
    before, after = (m.backscatter.values[2, m.is_night.values, 11:29].std() for m in months)
    assert after / before == pytest.approx(1.115, abs=0.03)
    for made in months:
        air = made.backscatter.sel(channel="532").where(
            made.altitude > made.surface_elevation + 0.4
        )
        assert (air.max("altitude") < 0.004).groupby(made.is_night).mean().min() > 0.25


def test_compact_profiles_are_small_plain_netcdf_and_nearly_unchanged(makers, tmp_path):
    make, file = makers["Simulated-record.2007-03"], tmp_path / "compact.nc"
    exact = make()
    write_profiles(scenario._compact(partial(exact.copy, deep=True)), file)
    stored = read_profiles(file)
    assert file.stat().st_size < 0.37 * exact.nbytes
    xr.testing.assert_allclose(stored.backscatter, exact.backscatter, rtol=2**-11, atol=1e-38)
    xr.testing.assert_allclose(stored.molecular, exact.molecular, rtol=2**-13, atol=0)
    xr.testing.assert_equal(xr.load_dataset(file, engine="netcdf4"), stored)


@pytest.fixture
def builds(monkeypatch):
    calls = []
    monkeypatch.setattr(build, "fill", lambda *args: calls.append(args) or [])
    return calls


def test_a_complete_demo_is_not_built_again_and_an_outdated_one_is(tmp_path, builds):
    open_demo(tmp_path)
    (tmp_path / "old").touch()
    open_demo(tmp_path)
    assert len(builds) == 1
    open_demo(tmp_path).reviews.add("mine", "page=maps", "kept")
    (tmp_path / "caliop-demo.txt").write_text("revision 0 complete\n")
    assert open_demo(tmp_path).reviews.views("mine").title.tolist() == ["kept"]
    assert len(builds) == 2
    assert not (tmp_path / "old").exists()


def test_an_interrupted_build_resumes(tmp_path, builds, monkeypatch):
    def interrupted(*args):
        (tmp_path / "half").touch()
        yield from [("opening", 1), ("scenes", 0.5)]
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(build, "fill", interrupted)
        open_demo(tmp_path)
    fraction, waiting, _ = build_of(tmp_path)
    assert 0.05 < fraction < 0.3
    assert "layers" in waiting and "curtain" not in waiting
    open_demo(tmp_path)
    assert [done for *_, done in builds] == [{"opening"}]
    assert build_of(tmp_path) is None
    assert (tmp_path / "half").exists()


def test_another_folder_is_left_alone(tmp_path, builds):
    (tmp_path / "thesis.tex").touch()
    with pytest.raises(CaliopError, match="holds other files"):
        open_demo(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
