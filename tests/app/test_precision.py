import zlib

import numpy as np

from caliop.plot.charts.figure import Axis, numbers
from caliop.plot.charts.quantities import SCALES
from caliop.plot.charts.shapes import Image, Scale
from caliop_app.render.live.precision import coordinates_to_send, pixels_to_send


def sent(values, scale=SCALES["backscatter"]):
    return pixels_to_send(Image(values, (0, 1), (0, 1), scale))


def test_a_tooltip_shows_the_same_three_digits():
    random = np.random.default_rng(0)
    values = random.normal(size=(100, 200)) * 10 ** random.uniform(-14, 9, (100, 200))
    values[0, :7] = 0, np.nan, np.inf, -np.inf, 1e-3, 9.996e-3, 1000
    values = values.astype(np.float32)
    assert [f"{v:.3g}" for v in sent(values).flat] == [f"{v:.3g}" for v in values.flat]


def test_rounded_noise_compresses_to_three_fifths():
    noise = np.random.default_rng(0).normal(0, 1e-3, (200, 500)).astype(np.float32)
    assert len(zlib.compress(sent(noise).tobytes(), 1)) < 0.6 * noise.nbytes


def test_classes_and_values_on_a_narrow_scale_stay_exact():
    values = np.random.default_rng(0).uniform(0.95, 1.05, (200, 200)).astype(np.float32)
    assert np.array_equal(sent(values, Scale("α", (0.95, 1.05), ("#000000", "#ffffff"))), values)
    codes = (200 * values).astype(np.uint8)
    assert sent(codes) is codes


def test_points_move_by_far_less_than_a_pixel_or_a_shot():
    random = np.random.default_rng(0)
    alpha, seconds = random.normal(1, 0.02, 5000), random.uniform(0, 3000, 5000)
    fixed = coordinates_to_send(alpha, Axis("α", (0.95, 1.05)))
    assert np.abs(fixed - alpha).max() < 0.1 / 4000
    assert len(zlib.compress(fixed.tobytes(), 1)) < 0.35 * alpha.nbytes
    zoomable = coordinates_to_send(seconds, Axis("Time", (0, 3000), link="track"))
    assert np.abs(zoomable - seconds).max() < 1e-3  # Shots are 0.05 s apart.
    days = np.datetime64("2008-01-01T00:00:00") + seconds.astype("m8[s]")
    assert np.array_equal(coordinates_to_send(days, Axis("", days[:2], "date")), numbers(days))
