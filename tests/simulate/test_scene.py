import numpy as np
import pytest

from caliop.profiles import grid
from caliop.profiles.atmosphere import standard_atmosphere
from caliop.simulate import Scene, frame_times, lidar
from caliop.simulate.scene import Optics
from caliop.simulate.weather import ICE, Kind

ALTITUDE = grid.bin_altitudes()
THICKNESS = grid.bin_thickness(ALTITUDE)
EDGES = grid.edges(ALTITUDE, THICKNESS)


def slab(kind, top, base, extinction):
    """The particles' signal with no air, the signal in air over that of clear air, and the bins."""
    scene = Scene(frame_times("2008-01-01T03:05", 1), clear=True)
    air = lidar.clear_air(standard_atmosphere(scene.latitude, scene.time), ALTITUDE)
    optics, inside = (
        Optics.clear(1, grid.BINS),
        np.flatnonzero((base < ALTITUDE) & (top > ALTITUDE)),
    )
    optics.add(kind, inside, np.full(inside.size, extinction))
    vacuum = np.array([0 * air[0], 1 + 0 * air[1]])
    alone, in_air = (
        lidar.attenuated_backscatter(optics, a, scene.surface, EDGES)[:, 0] for a in (vacuum, air)
    )
    return alone, in_air[::2] / air[0, :, 0], inside


def test_a_cirrus_slab_obeys_platts_equation():
    alone, ratio, inside = slab(Kind.CIRRUS, 12, 10, 0.5)
    transmittance = np.exp(-2 * 0.65 * 0.5 * THICKNESS[inside].sum())
    total, perpendicular, _ = alone[:, inside] @ THICKNESS[inside]
    assert total == pytest.approx((1 - transmittance) / (2 * 0.65 * 28), rel=1e-4)
    assert perpendicular / (total - perpendicular) == pytest.approx(0.4, rel=1e-4)
    np.testing.assert_allclose(ratio[:, : inside[0]], 1, rtol=1e-5)
    np.testing.assert_allclose(ratio[:, inside[-1] + 1 : 550], transmittance, rtol=1e-4)


def test_an_opaque_water_cloud_returns_what_theory_says():
    alone, _, inside = slab(Kind.STRATOCUMULUS, 1.5, 1, 30)
    total, perpendicular, _ = alone[:, inside] @ THICKNESS[inside]
    depolarization = perpendicular / (total - perpendicular)
    single = ((1 - depolarization) / (1 + depolarization)) ** 2
    assert total * single == pytest.approx(0.026, rel=0.02)  # Chand et al. 2008


def test_smoke_attenuates_a_quarter_as_much_at_1064_nm():
    _, ratio, inside = slab(Kind.SMOKE, 4, 2, 0.2)
    green, infrared = np.log(ratio[:, inside[-1] + 1])
    assert infrared / green == pytest.approx(0.25, rel=1e-3)


def test_the_tail_follows_an_echo_downward_at_532_nm_only():
    signal = np.zeros((3, 1, grid.BINS), np.float32)
    signal[..., [200, 500]] = 1
    smeared = lidar.with_detector_response(signal)[:, 0]
    np.testing.assert_allclose(smeared[0, 498:503], [0, 0.267, 0.609, 0.0677, 0.0144], atol=1e-4)
    assert smeared[0, :288].argmax() == 200
    np.testing.assert_allclose(smeared.sum(axis=1), 2, rtol=1e-5)
    np.testing.assert_array_equal(smeared[2], signal[2, 0])


def test_the_truth_does_not_depend_on_the_sampling():
    time = frame_times("2008-01-01T03:03:27", 300)
    whole = Scene(time, seed=1047).optics(EDGES)
    thinned = Scene(time[5::7], seed=1047).optics(EDGES)
    np.testing.assert_array_equal(thinned.backscatter, whole.backscatter[:, 5::7])
    other_grid = Scene(time, seed=1047).optics(np.linspace(20, 0, 1001))
    depth = (whole.extinction[0] @ THICKNESS).mean()
    assert depth > 1
    assert other_grid.extinction[0].sum(axis=1).mean() * 0.02 == pytest.approx(depth, rel=0.01)


def test_the_january_climate_has_its_known_features():
    scene = Scene(frame_times("2008-01-01", 12000, 301))
    edges = np.linspace(20, 0, 101)
    kind, altitude = scene.optics(edges).kind, edges[1:] + 0.1
    east, north = scene.longitude, scene.latitude
    ice = np.isin(kind, ICE)
    tropics, subtropics, tracks = (np.abs(north - centre) < 6 for centre in (-2, 22, 50))
    assert ice[tropics].any(axis=1).mean() > 1.5 * ice[subtropics].any(axis=1).mean()
    assert ice[tracks].any(axis=1).mean() > 1.5 * ice[subtropics].any(axis=1).mean()
    assert 13 < altitude[ice[tropics].mean(axis=0).argmax()] < 17
    assert 6 < altitude[ice[tracks].mean(axis=0).argmax()] < 11
    peru, sahara = np.hypot(east + 87, north + 18) < 10, np.hypot(east - 10, north - 22) < 10
    deck, dust = ((kind == k).any(axis=1) for k in (Kind.STRATOCUMULUS, Kind.DUST))
    assert deck[peru].mean() > 0.5 > dust[peru].mean()
    assert dust[sahara].mean() > 0.35 > deck[sahara].mean()
