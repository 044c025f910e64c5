"""The dashboard on the demo: once it is built, and while it is being built."""

import subprocess
import time

import pytest

from caliop import CaliopError, Workspace
from caliop.simulate import background
from caliop.simulate.demo import _scenario, begin, build_of, note_stop
from caliop_app import link
from caliop_app.cli import main
from caliop_app.pages import PAGES, DashboardState, figure_so_far
from caliop_app.shell.unfinished_demo import available_figure, revision_and_progress

VIEWS = {
    "climatology": "measure",
    "layers": "layers_view",
    "noise": "noise_view",
    "maps": "mapped",
    "thresholds": "tuning",
    "occurrence": "climatology",
    "above-cloud": "above_view",
    "water-clouds": "water_view",
}


def opened(workspace, query):
    state = DashboardState(workspace)
    assert link.from_query(query, state) == []
    return state


def test_no_page_computes_on_its_first_visit(demo):
    fresh = Workspace(demo.folder)
    queries = [f"page={page}" for page in PAGES] + [view["link"] for view in _scenario()["view"]]
    for page, key in VIEWS.items():
        queries += [f"page={page}&{key}={v}" for v in [*DashboardState.param[key].objects][1:]]
    queries = [*dict.fromkeys(queries)]
    assert [query for query in queries if figure_so_far(opened(fresh, query)).jobs] == []


def test_the_demo_is_small(demo):
    """Other tests add sums to it, so only what is older than its marker counts."""
    built = (demo.folder / "caliop-demo.txt").stat().st_mtime
    files = [file.stat() for file in demo.folder.rglob("*") if file.is_file()]
    assert sum(file.st_size for file in files if file.st_mtime <= built) < 320 * 2**20


def test_every_page_waits_for_one_step_and_the_steps_make_the_whole():
    steps = _scenario()["step"]
    assert sorted(page for step in steps for page in step.get("pages", [])) == sorted(PAGES)
    assert sum(step["share"] for step in steps) == 100


def test_an_unfinished_demo_says_so(tmp_path, capsys):
    begin(tmp_path)
    state = opened(workspace := Workspace(tmp_path), "page=maps")
    with pytest.raises(CaliopError, match="still being simulated"):
        available_figure(state)
    before = revision_and_progress(workspace)
    with workspace._catalog.database.transaction():  # as when a granule arrives
        pass
    assert revision_and_progress(workspace) == before
    note_stop(tmp_path)
    assert revision_and_progress(workspace)[0] != before[0]
    with pytest.raises(CaliopError, match="has stopped"):
        available_figure(state)
    assert main(["info", str(tmp_path)]) == 0
    assert "only 0% built" in capsys.readouterr().err


@pytest.mark.slow
def test_the_first_curtain_comes_first_and_the_build_ends_with_its_server(tmp_path, monkeypatch):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1]
    )
    with background.building(tmp_path):
        while "curtain" in build_of(tmp_path).waiting:
            assert started[0].poll() is None
            time.sleep(0.05)
    assert started[0].poll() is not None
    assert "maps" in build_of(tmp_path).waiting and not build_of(tmp_path).stopped
    assert "curtain" in available_figure(opened(Workspace(tmp_path), "")).panels
