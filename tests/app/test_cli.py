import json
import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import nullcontext
from importlib.metadata import version

import pytest
from granule_files import FRAMES, write

from caliop import Thresholds, Workspace
from caliop.simulate import background
from caliop_app.cli import main
from caliop_app.hosting import server

COMMAND = [sys.executable, "-m", "caliop_app"]
SERVE = ["serve", "--port", "0", "--no-browser"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("CALIOP_WORKSPACE", str(tmp_path / "workspace"))
    monkeypatch.chdir(tmp_path)
    return tmp_path / "workspace"


PROGRESS = re.compile(r" of \S+ \[[\d:]+\]$")


@pytest.fixture
def run(capsys):
    """The exit status, the output, and the lines of complaint without those of progress."""

    def run(*arguments):
        try:
            status = main(list(map(str, arguments)))
        except SystemExit as stop:
            status = stop.code
        out, err = capsys.readouterr()
        return (
            status,
            out,
            [line for line in err.splitlines() if line and not PROGRESS.search(line)],
        )

    return run


@pytest.fixture
def served(monkeypatch):
    """What the server was asked to show. The demo is left empty, for it takes a minute."""
    asked = {}
    monkeypatch.setattr(server, "serve", lambda shown, **rest: asked.update(rest, shown=shown))
    monkeypatch.setattr(background, "building", nullcontext)
    return asked


def test_version_is_told_without_loading_the_stack():
    command = [sys.executable, "-X", "importtime", "-m", "caliop_app", "--version"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stdout == f"caliop {version('caliop')}\n"
    assert "numpy" not in done.stderr


def test_ingest_counts_and_fails_if_any_file_does(run, tmp_path):
    write(tmp_path / "in é" / "good.hdf")
    assert run("ingest", "in é") == (0, "1 added, 0 skipped, 0 failed\n", [])
    (bad := tmp_path / "in é" / "bad.hdf").touch()
    complaint = f"caliop: {bad}: is empty"
    assert run("ingest", "in é", "--jobs", 1) == (1, "0 added, 1 skipped, 1 failed\n", [complaint])
    facts = json.loads(run("info", "--json")[1])
    assert (facts["granules"], facts["profiles"], facts["versions"]) == (1, FRAMES, ["4.51"])
    assert facts["failures"] == {str(bad): "is empty"}
    assert run("info", "workspace") == run("info")


def test_info_describes_the_real_sample(run, l1_sample, folder):
    facts = json.loads(run("info", l1_sample, "--json")[1])
    assert (facts["version"], facts["shots"], facts["channels"]) == ("4.51", 4090, ["532"])
    assert facts["latitude"] == pytest.approx([30.0, 42.2], abs=0.05)
    assert "period     night" in run("info", l1_sample)[1]
    assert not folder.exists()


def test_info_on_a_folder_goes_on_past_a_bad_file(run, tmp_path):
    write(tmp_path / "good.hdf")
    (tmp_path / "bad.hdf").touch()
    status, out, complaints = run("info", ".", "--json")
    assert (status, len(complaints)) == (1, 1)
    assert [facts["simulated"] for facts in json.loads(out)] == [True]


def test_results_are_the_same_in_any_time_zone(tmp_path):
    write(tmp_path / "a.hdf", start="2008-01-31T23:00:00")
    far = {"env": os.environ | {"TZ": "LINT-14"}, "capture_output": True, "check": True}
    subprocess.run([*COMMAND, "ingest", "a.hdf"], **far)
    facts = json.loads(subprocess.run([*COMMAND, "info", "--json"], **far).stdout)
    assert facts["end"].startswith("2008-01-31T23:00")
    assert Workspace("workspace").months() == ["2008-01"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "COMMAND"),
        (["ingest", "absent.hdf"], "absent.hdf: no such file"),
        (["ingest", "nothing"], "nothing: holds no"),
        (["ingest", "page.hdf"], "page.hdf: is a web page"),
        (["ingest", "page.hdf", "--jobs", "0"], "--jobs"),
        (["ingest", "page.hdf", "--workspace", "broken.toml"], "cannot be a workspace"),
        (["info"], "not a workspace"),
        (["info", "page.hdf"], "page.hdf: is a web page"),
        (["serve", "--port", "70000"], "--port"),
        ([*SERVE, "nothing"], "nothing: holds no"),
        ([*SERVE, "page.hdf"], "page.hdf: is a web page"),
        ([*SERVE, "--thresholds", "broken.toml"], "broken.toml"),
        ([*SERVE, "--demo", "page.hdf"], "--demo"),
    ],
)
def test_a_mistake_is_one_line(run, served, tmp_path, arguments, words):
    (tmp_path / "nothing").mkdir()
    (tmp_path / "page.hdf").write_text("<html>Log in</html>")
    (tmp_path / "broken.toml").write_text("k = = 3")
    status, _, [complaint] = run(*arguments)
    assert status != 0
    assert words in complaint
    assert not served


def test_a_busy_port_is_reported_before_any_work(run, served, folder):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        status, _, [complaint] = run("serve", "--port", port)
    assert status == 1
    assert str(port) in complaint
    assert not folder.exists()


def test_serve_opens_on_the_granule_given(run, served, tmp_path):
    run("ingest", write(tmp_path / "earlier.hdf", start="2007-01-01T00:00:00"))
    run("ingest", write(tmp_path / "whole.hdf"))
    Thresholds.preset("equal-false-alarm").save("mine.toml")
    assert run(*SERVE, write(tmp_path / "part.hdf", (3, 9)), "--thresholds", "mine.toml")[0] == 0
    assert served["shown"].granules().path[served["granule"]] == str(tmp_path / "whole.hdf")
    assert served["thresholds"] == Thresholds.preset("equal-false-alarm")
    assert (served["address"], served["open_browser"]) == ("127.0.0.1", False)


def test_the_demo_is_shown_until_there_are_granules_and_stays_apart(run, served, tmp_path, folder):
    assert "simulated demo" in run(*SERVE)[1]
    assert served["shown"].folder == folder / "demo"
    run("ingest", write(tmp_path / "a.hdf"))
    run(*SERVE)
    assert served["shown"].folder == folder
    run(*SERVE, "--demo")
    assert served["shown"].folder == folder / "demo"


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
def test_ctrl_c_ends_an_ingest_cleanly_and_it_resumes(run, tmp_path):
    for day in range(1, 5):
        write(tmp_path / "in" / f"{day}.hdf", start=f"2008-01-0{day}T00:00:00")
    with subprocess.Popen(
        [*COMMAND, "ingest", "in"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("Ingesting: 0 of 4")
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    [complaint] = [line for line in rest.splitlines() if line and not PROGRESS.search(line)]
    assert "interrupted" in complaint
    assert run("ingest", "in")[0] == 0
    assert Workspace("workspace").granules().profiles.tolist() == [FRAMES] * 4
