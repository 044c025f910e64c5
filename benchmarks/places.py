"""The cost of a place in a workspace, and in one with ten times the granules elsewhere.

python benchmarks/places.py

Both have the same 10 passes through the place. Times are CPU times of a first answer.
"""

import tempfile
import time
import tracemalloc

import numpy as np

from caliop import Place, Workspace, simulate
from caliop.instrument import FRAME_SECONDS
from caliop.workspace.derive.granules import write_granule
from caliop.workspace.intake.admission import admit

PASSES, PROFILES = 10, 300
QUESTIONS = {
    "overpasses": lambda ws, place: ws.overpasses(place),
    "σ and α": lambda ws, place: ws.statistics.monthly_sigma(place=place, anomaly=True),
    "PDF": lambda ws, place: ws.statistics.pdf(altitude=15, place=place, anomaly=True),
    "occurrence": lambda ws, place: ws.occurrence("wu2011", place=place),
}


def add(workspace, model, numbers):
    """Copies of a granule, two hours apart. All but the first `PASSES` lie 20° or more east."""
    for number in numbers:
        east = 0 if number < PASSES else 20 + number * 7 % 320
        moved = model.assign_coords(
            time=model.time + np.timedelta64(2 * number, "h"),
            longitude=(model.longitude + east + 180) % 360 - 180,
        )
        draft = write_granule(moved, f"Simulated.{number}", None, workspace.folder)
        admit(workspace._catalog, draft, None)


def costs(folder, model, radius):
    """For each question its ms and peak MB, in places so far unseen that hold the same profiles."""
    found, centre = {}, (float(model.latitude[150]), float(model.longitude[150]))
    for name, ask in QUESTIONS.items():
        seconds = []
        for trial in range(3):
            start = time.process_time()
            ask(Workspace(folder), Place.circle(*centre, radius + trial / 1000))
            seconds.append(time.process_time() - start)
        tracemalloc.start()
        ask(Workspace(folder), Place.circle(*centre, radius + 0.005))
        found[name] = 1000 * min(seconds), tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return found


def main():
    steps = (np.arange(PROFILES) * FRAME_SECONDS * 1e9).astype("timedelta64[ns]")
    model = simulate.profiles(np.datetime64("2008-08-11T00:46") + steps, columns=1)
    with tempfile.TemporaryDirectory() as folder:
        add(Workspace(folder), model, range(2 * PASSES))
        small = costs(folder, model, 52)
        add(Workspace(folder), model, range(2 * PASSES, 20 * PASSES))
        large = costs(folder, model, 52.01)
    for name in QUESTIONS:
        (ms, mb), (large_ms, large_mb) = small[name], large[name]
        print(
            f"{name}: {ms:.0f} ms and {mb:.1f} MB with 20 granules,"
            f" {large_ms / ms:.2f}× and {large_mb / mb:.2f}× that with 200"
        )


if __name__ == "__main__":
    main()
