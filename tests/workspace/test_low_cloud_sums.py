"""The summed maps of low clouds, against the direct computation from every granule's table."""

import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr

from caliop import CaliopError, Workspace, simulate
from caliop.simulate.low_clouds import cloud_results
from caliop.workspace.check import check
from caliop.workspace.derive import studies
from caliop.workspace.intake.ingest import ingest_here, ingest_made
from caliop.workspace.queries.above_cloud import STORED_SUMS, TARGETS
from caliop.workspace.queries.water_clouds import CLOUD_TOPS
from caliop.workspace.store import results
from caliop_app import link
from caliop_app.pages import DashboardState, whole_figure

STARTS = "2008-08-11T00:46:50", "2008-08-27T00:46:50", "2008-08-31T23:59:00"
CLOUDS, AUGUST = 1200, ("2008-08", "2008-08")
SECOND = np.timedelta64(1, "s")


def add(workspace, number):
    """A granule without single shots, whose stored results crowd into a few cells."""
    start, rng = np.datetime64(STARTS[number], "ns"), np.random.default_rng(number)
    time = start + np.linspace(0, 120e9, CLOUDS).astype("timedelta64[ns]")
    maker = partial(simulate.profiles, start + np.arange(0, 121, 30) * SECOND, columns=1)
    layers = simulate.write_level2(workspace.folder.parent / "files", STARTS[number], 2430)
    assert not ingest_made(workspace._results, {f"L1-{number}": maker}, jobs=1).failed
    assert not ingest_here(workspace._results, [layers["05kmMLay"]])
    tops, targets = cloud_results(time, rng)
    if number == 1:  # Enough land for a response of August's own, and some clouds without δ.
        tops.attrs |= {"land_echo": 0.5 ** np.abs(np.arange(-1.0, 11)) ** 2, "land_echoes": 600}
        tops["depolarization"] = tops.depolarization.where(np.arange(CLOUDS) % 9 > 0)
    for study, name, table in (
        (CLOUD_TOPS, f"L1-{number}", tops),
        (TARGETS, layers["05kmMLay"].stem, targets),
    ):
        workspace._results.studies.plan(study, workspace._catalog.entry(name)).write(table)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("low") / "workspace")
    for number in range(len(STARTS)):
        add(workspace, number)
    shutil.rmtree(workspace.folder.parent / "files")
    workspace.above_cloud.store()
    workspace.water_clouds.store()
    return workspace


@pytest.fixture
def workspace(built, tmp_path):
    return Workspace(shutil.copytree(built.folder, tmp_path / "workspace"))


def assert_water_maps(workspace, **settings):
    water, months = workspace.water_clouds, ["2008-08", "2008-09"]
    summed = water.summed_maps(months=months, **settings)
    for month in months:
        direct = water.maps(water.clouds(month, month, **settings))
        assert direct.extinction.count()
        xr.testing.assert_allclose(summed.sel(month=month, drop=True), direct, rtol=1e-5)
    xr.testing.assert_equal(water.summed_maps(**settings).clouds, summed.clouds.sum("month"))


@pytest.mark.parametrize(
    "settings",
    [{}, {"multiple_scattering": 0.43}, {"multiple_scattering": 0.2, "droplet_radius": 17}],
)
def test_water_maps_are_those_of_each_months_clouds(built, settings):
    assert_water_maps(built, **settings)


def test_each_table_of_radii_has_its_own_sums(built):
    time = np.datetime64(STARTS[0], "ns") + np.arange(4) * 20 * SECOND
    for radii in ([6, 8, 10, 12.0], [6, 8, 10, 20.0]):
        assert_water_maps(built, droplet_radius=xr.DataArray(radii, {"time": time}))


@pytest.mark.parametrize("is_narrowed", [False, True])
def test_the_summed_constants_are_within_their_resolution(built, is_narrowed):
    study, options = built.above_cloud, {}
    if is_narrowed:
        targets = study.targets()
        middle = float(targets.latitude[targets.layers_above == 0].median())
        options = {"latitude": (middle, 90), "criteria": {"max_top": 2}}
    summed, direct = study.summed_calibration(**options), study.calibration(**options)
    assert direct.clouds_dr.max() > 200
    xr.testing.assert_allclose(summed, direct, rtol=1e-2)
    for name in ("mean_dr", "median_dr", "mean_cr", "median_cr", "limit_dr", "limit_cr"):
        np.testing.assert_allclose(summed[name], direct[name], rtol=1e-3)
    assert summed.attrs == direct.attrs


@pytest.mark.parametrize(("method", "angstrom", "months"), [("cr", 1.5, ()), ("dr", 2, AUGUST)])
def test_aerosol_means_are_exact_and_thresholds_within_a_bin(built, method, angstrom, months):
    study, criteria = built.above_cloud, {"min_snr": 3.0}
    options = {"calibration": study.calibration(), "angstrom": angstrom, "criteria": criteria}
    found = study.aerosol(*months, **options)
    direct, summed = study.maps(found, method), study.summed_maps(*months, method=method, **options)
    exact = ["clouds", "top", "optical_depth"]
    xr.testing.assert_allclose(summed[exact], direct[exact], atol=1e-5)
    assert direct.clouds.max() > 100
    assert 0 < direct.frequency.mean() < 1
    name = f"optical_depth_{method}"
    step = 0.02 / (1 - 2.0**-angstrom if method == "cr" else 1)
    low, high = (study.maps(found.assign({name: found[name] + d}), method) for d in (-step, step))
    assert not ((summed.frequency < low.frequency) | (summed.frequency > high.frequency)).any()
    assert abs(summed.thick_optical_depth - direct.thick_optical_depth).max() < step
    assert abs(summed.angstrom - direct.angstrom).median() < 0.02
    for key in ("calibration", "screening", "sources", "level2_profiles", "simulated"):
        assert summed.attrs[key] == found.attrs[key]


def test_no_table_is_opened_once_the_sums_are_stored(workspace, monkeypatch):
    monkeypatch.setattr(studies, "read_profiles", lambda file: pytest.fail(f"opened {file}"))
    for view in (
        "above-cloud&above_view=maps",
        "above-cloud&above_view=maps&above_map=frequency&above_method=dr&angstrom=1.1",
        "above-cloud&above_view=maps&constants=table&record=months&first=2008-09&last=2008-09",
        "water-clouds&water_view=maps&radius=14",
        "water-clouds&water_view=maps&water_map=methods_night",
    ):
        state = DashboardState(workspace)
        assert not link.from_query(f"page={view}", state)
        assert whole_figure(state).data["maps"].clouds.sum() > 100


@pytest.mark.slow
def test_sums_follow_granules_that_leave_and_come(workspace):
    def totals():
        studied = workspace.above_cloud, workspace.water_clouds
        direct = studied[0].maps(studied[0].aerosol()), studied[1].maps(studied[1].clouds(*AUGUST))
        summed = studied[0].summed_maps(), studied[1].summed_maps(*AUGUST)
        for own, other in zip(summed, direct, strict=True):
            xr.testing.assert_equal(own.clouds, other.clouds)
        return np.array([each.clouds.sum() for each in summed])

    before = totals()
    for name in workspace.granules().index[:2]:
        workspace.remove(name)
    stale = [each for each in check(workspace) if "cloud" in each.path.name]
    assert {each.problem for each in stale} == {"is out of date"}
    assert (totals() < before).all()
    add(workspace, 0)
    assert (totals() == before).all()
    assert not check(workspace)


@pytest.mark.slow
def test_a_granule_that_was_left_out_joins_when_its_original_returns(tmp_path):
    files = [simulate.write_granule(tmp_path, start, 300, seed=11) for start in STARTS[:2]]
    workspace = Workspace(tmp_path / "workspace")
    assert not ingest_here(workspace._results, files)
    away = files[0].rename(tmp_path / "away")
    without = workspace.water_clouds.summed_maps()
    assert "needs its original" in without.left_out[0]
    away.rename(files[0])
    for each in (Workspace(workspace.folder), workspace):
        maps = each.water_clouds.summed_maps()
        assert not maps.left_out
        assert maps.clouds.sum() > without.clouds.sum()


@pytest.mark.slow
def test_damaged_sums_are_found_and_made_again(workspace):
    before = workspace.above_cloud.summed_maps()
    files = sorted(workspace.folder.glob(f"summaries/*/{STORED_SUMS[2].label}.*"))
    for file in files:
        file.write_text("damaged")
    xr.testing.assert_identical(Workspace(workspace.folder).above_cloud.summed_maps(), before)
    files[0].write_text("damaged")
    findings = check(Workspace(workspace.folder), repair=True, jobs=1)
    assert [(each.path, each.outcome) for each in findings] == [(files[0], "rebuilt")]


def test_a_workspace_that_cannot_be_written_still_answers(workspace, monkeypatch):
    def refuse(totals, file):
        raise CaliopError(f"{file}: cannot be written")

    stored = workspace.water_clouds.summed_maps()
    shutil.rmtree(workspace.folder / "summaries")
    monkeypatch.setattr(results, "write_sums", refuse)
    xr.testing.assert_identical(Workspace(workspace.folder).water_clouds.summed_maps(), stored)


def test_bad_settings_are_named(built):
    with pytest.raises(CaliopError, match="method must be"):
        built.above_cloud.summed_maps(method="both")
    with pytest.raises(CaliopError, match="written 2008-01"):
        built.above_cloud.summed_maps(months=["August"])
    with pytest.raises(CaliopError, match="droplet_radius"):
        built.water_clouds.summed_maps(droplet_radius=-1)
