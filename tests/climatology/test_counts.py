"""Climatologies against the counts of a real year, a plain script, and files made by hand."""

import tarfile

import nasa_files
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nasa_files import FLAGS, name, word, write_hdf4
from pyhdf.SD import SD

from caliop import CaliopError, Place, Workspace, pool_passes, simulate
from caliop.profiles.grid import bin_altitudes
from caliop.workspace.jobs import Pending

KOREA, BUSAN = Place.box(128, 33, 134, 39), Place.circle(35.18, 129.08, 50)
LOW = {"altitude": slice(8.2, None)}
DUST, CIRRUS = word(3, subtype=2), word(2, phase=1, subtype=6)
BINS = bin_altitudes()[33:578]


@pytest.fixture(scope="module")
def year(samples, tmp_path_factory):
    folder = tmp_path_factory.mktemp("year")
    with tarfile.open(samples.parent / "orders" / "vfm-korea-2017.tar.xz") as archive:
        archive.extractall(folder / "order", filter="data")
    workspace = Workspace(folder / "workspace")
    assert not workspace.ingest(folder / "order", jobs=1).failed
    return workspace


def totals(found, *kinds):
    return [int(found.observed.sum()), *(int(found.found.sel(kind=kind).sum()) for kind in kinds)]


@pytest.mark.slow
def test_the_real_year(year):
    """One test, so that the year is ingested once however the tests are shared out."""
    kinds = "cloud", "dust", "no_signal"
    found = year.climatology(KOREA, "2017-01", "2017-12")
    low, every = found.sel(LOW), year.climatology(KOREA, weak_shots=True).sel(LOW)
    assert totals(low, *kinds) == [70_885_864, 7_288_435, 1_762_386, 15_390_960]
    assert totals(every, *kinds) == [71_575_796, 7_329_902, 1_768_278, 15_585_629]
    assert (found.level2_profiles, found.unobserved_profiles) == (21_182, 215)
    monthly = low.sel(kind="dust")[["found", "observed"]].sum(["period", "altitude"])
    percent = [2.14, 1.23, 5.98, 6.27, 3.88, 1.80, 0.48, 0.29, 1.71, 1.54, 1.59, 1.50]
    assert (100 * monthly.found / monthly.observed).round(2).values.tolist() == percent
    assert year.climatology(BUSAN).passes.sum() == len(year.overpasses(BUSAN)) == 38

    # The parts of a kind add up to it.
    by_kind = found.found.sum(["month", "period", "altitude"]).to_series()
    assert by_kind[["ice", "water", "unknown_phase"]].sum() == by_kind["cloud"]
    assert by_kind["low_overcast_transparent":"deep_convective"].sum() == by_kind["cloud"]
    assert by_kind["undetermined_aerosol":"dusty_marine"].sum() == by_kind["aerosol"]

    # The same counts by pass, on the map and by granule.
    april, heights = (KOREA, "2017-04", "2017-04"), {"altitude": (-1, 8.2)}
    dust = int(monthly.found[3])
    passes = year.climatologies.passes("dust", *april)
    assert pool_passes(passes, **heights).found == dust
    assert year.climatologies.map("dust", *april, **heights).found.sum() == dust
    behind = year.climatologies.contributors("dust", *april, **heights)
    assert behind.found.sum() == dust
    assert behind.found.is_monotonic_decreasing
    night = pool_passes(passes.isel(overpass=passes.period == "night"))
    own = found.sel(month="2017-04-01", period="night", kind="dust")
    np.testing.assert_allclose(own.uncertainty, night.uncertainty, atol=1e-6)

    # A circle, with the bins above 8.2 km, against pyhdf.
    circle, cloud = Place.circle(36, 131, 150), 0
    for path in year.granules().path[lambda paths: paths.str.contains("2017-07")]:
        file = SD(path)
        inside = circle.contains(*(file.select(n)[:][:, 0] for n in ("Latitude", "Longitude")))
        is_cloud = file.select(FLAGS)[:][inside] & 7 == 2
        cloud += (is_cloud * np.repeat([5, 3, 1], [165, 1000, 4350])).sum()
        file.end()
    found = year.climatology(circle, "2017-07", "2017-07", weak_shots=True)
    assert totals(found, "cloud")[1] == cloud > 0


def later(arrays, days):
    return arrays | {
        "Profile_UTC_Time": arrays["Profile_UTC_Time"] + days,
        "Profile_Time": arrays["Profile_Time"] + 86400 * days,
    }


def mask(records, flag=DUST, shots=15):
    """`flag` in bins 100 to 109 of the 290 below 8.2 km, in the first `shots` of each record."""
    arrays = nasa_files.mask(records)
    arrays[FLAGS][:, 1165:].reshape(records, 15, 290)[:, :shots, 100:110] = flag
    return arrays


def layers(records, flag, first, last, opaque=0):
    """One layer in every record, given as NASA does by the centres of two bins."""
    arrays = nasa_files.layers(records)
    arrays["Number_Layers_Found"][:] = 1
    for sds, value in {
        "Layer_Top_Altitude": BINS[255 + first],
        "Layer_Base_Altitude": BINS[255 + last],
        FLAGS: flag,
        "Opacity_Flag": opaque,
    }.items():
        arrays[sds][:, 0] = value
    return arrays


@pytest.fixture
def holding(tmp_path):
    workspace = Workspace(tmp_path / "workspace")

    def ingest(product, arrays, version="4-51"):
        file = name(f"L2_{product}", version).replace("ZN", f"ZN_{workspace.revision}")
        assert workspace.ingest(write_hdf4(tmp_path / file, arrays), jobs=1).added
        return workspace

    return ingest


def test_shots_count_once_whichever_products_hold_them_and_versions_stay_apart(holding):
    workspace = holding("05kmMLay", layers(6, DUST, 100, 109))
    alone = workspace.climatology()
    assert totals(alone, "dust")[1] == 6 * 15 * 10
    holding("VFM", mask(4))
    both = workspace.climatology()
    xr.testing.assert_equal(both.found, alone.found)
    assert (both.passes.sum(), both.observed.max(), len(both.sources)) == (1, 90, 2)
    holding("VFM", mask(2, CIRRUS), "3-41")
    xr.testing.assert_equal(workspace.climatology(), both)
    early = workspace.climatology(version="3.41")
    assert totals(early, "dust", "cirrus", "ice", "smoke")[1:] == [0, 300, 300, 0]
    assert early.versions == ["3.41", "4.51"]


def test_cloud_layers_say_nothing_of_aerosol_until_the_aerosol_layers_join_them(holding):
    workspace = holding("05kmCLay", layers(4, CIRRUS, 50, 104, opaque=1))
    found = workspace.climatology().sel(period="night").squeeze("month")
    assert found.occurrence.sel(kind="dust").isnull().all()
    assert found.occurrence.sel(kind="cirrus")[304:306].values.tolist() == [0, 1]
    assert found.occurrence.sel(kind="no_signal")[359:361].values.tolist() == [0, 1]
    holding("05kmALay", layers(3, DUST, 40, 59))
    joined = workspace.climatology().sel(period="night").squeeze("month")
    xr.testing.assert_equal(joined.observed, found.observed)
    assert totals(joined, "cirrus", "dust")[1:] == [60 * 55, 45 * 10]
    assert joined.occurrence.sel(kind="dust").max() == 1


def test_the_error_is_over_passes_and_a_month_without_data_is_missing(holding):
    shots = [0, 3, 6, 15]
    for day, count in enumerate(shots):
        workspace = holding("VFM", later(mask(5, shots=count), day))
    found = workspace.climatology(None, "2010-02", "2010-04").sel(kind="dust").isel(altitude=360)
    assert found.passes.values.tolist() == [[0, 0], [0, 4], [0, 0]]
    assert found.occurrence.count() == found.uncertainty.count() == 1
    shares = pd.Series(shots) / 15
    assert found.occurrence[1, 1] == pytest.approx(shares.mean())
    assert found.uncertainty[1, 1] == pytest.approx(shares.sem())
    pooled = pool_passes(workspace.climatologies.passes("dust"), (BINS[364], BINS[355]))
    assert (pooled.uncertainty, pooled.passes) == (pytest.approx(shares.sem()), 4)
    behind = workspace.climatologies.contributors("dust", altitude=(BINS[360],) * 2)
    assert behind.found.tolist() == [75, 30, 15, 0]
    assert behind.time.dt.day.tolist() == [7, 6, 5, 4]
    assert not workspace.climatology(BUSAN, "2010-03", "2010-03").occurrence.count()


def test_pooled_heights_count_by_their_thickness(holding):
    """Cirrus fills the 1.2 km above 8.2 km, and the 1.2 km below are clear."""
    arrays = mask(2, shots=0)
    arrays[FLAGS][:, 165:1165].reshape(2, 5, 200)[:, :, -20:] = CIRRUS
    asked, heights = holding("VFM", arrays).climatologies, (BINS[255 + 39], BINS[255 - 20])
    assert pool_passes(asked.passes("cirrus"), heights).occurrence == 0.5
    assert asked.map("cirrus", altitude=heights).occurrence.max() == 0.5
    assert asked.contributors("cirrus", altitude=heights).occurrence.tolist() == [0.5]


def test_a_map_crosses_the_date_line(holding):
    arrays = mask(4)
    arrays["Longitude"][:, 0] = 179.7, 179.9, -179.9, -179.7
    workspace = holding("VFM", arrays)
    found = workspace.climatologies.map("dust", Place.box(179.8, 9, -179, 11), degrees=1)
    assert found.longitude.values.tolist() == [179.5, 180.5]
    assert found.found.sel(period="night", latitude=9.5).values.tolist() == [150, 300]
    world = workspace.climatologies.map("dust").sum(["period", "latitude"])
    assert world.found[[0, -1]].values.tolist() == [300, 300]


def test_a_damaged_granule_is_named_and_another_product_gives_its_shots(holding, monkeypatch):
    monkeypatch.setattr("caliop.workspace.queries.level2_records.QUICK_GRANULES", 0)
    holding("05kmMLay", layers(4, DUST, 100, 104))
    workspace = holding("VFM", mask(4))
    [file] = (entry.file for entry in workspace._catalog.entries("product = 'VFM'"))
    file.write_bytes(b"damaged")
    with pytest.raises(Pending) as pending:
        workspace.climatology(wait=False)
    pending.value.job.wait()
    found = workspace.climatology(wait=False)
    assert totals(found, "dust")[1] == 300
    assert [file.name in cause for cause in found.left_out] == [True]


def test_mistakes_are_named(holding, tmp_path):
    with pytest.raises(CaliopError, match="needs Level 2"):
        Workspace(tmp_path / "empty").climatology()
    asked = holding("VFM", mask(2)).climatologies
    for question, cause in (
        (lambda: asked.by_month(version="5.00"), r"only 4\.51"),
        (lambda: asked.by_month(source="own"), "ingest --layers"),
        (lambda: asked.by_month(None, "March"), "not a month"),
        (lambda: asked.by_month("Atlantis"), "no place is saved"),
        (lambda: asked.passes("sand"), "no kind here"),
        (lambda: asked.map("dust", altitude=(50, 60)), "no bins"),
        (lambda: asked.map("dust", degrees=0), "degrees"),
        (lambda: asked.contributors("dust", period="dusk"), "period"),
        (asked.extinction, "05kmAPro"),
        (lambda: pool_passes(asked.by_month().found), "needs a Dataset"),
    ):
        with pytest.raises(CaliopError, match=cause):
            question()


@pytest.mark.slow
def test_our_own_layers_are_counted_apart_from_nasas(tmp_path):
    start, folder = "2008-01-17T02:47", tmp_path / "granules"
    folder.mkdir()
    workspace = Workspace(tmp_path / "workspace")
    workspace.ingest(simulate.write_granule(folder, start, 480), jobs=1)
    workspace.own_layers.store(jobs=1)
    own = workspace.climatology()
    layers = workspace.product(own.sources[0])
    depth = (layers.top - layers.base).where(layers.feature_type == 2).sum()
    assert own.source == "own"
    cloud = (own.found.sel(kind="cloud") * own.thickness).sum() / 15
    assert float(cloud) == pytest.approx(float(depth), rel=0.1)
    assert depth > 0
