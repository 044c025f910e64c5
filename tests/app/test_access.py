import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from caliop import CaliopError
from caliop_app.cli import main
from caliop_app.hosting.access import Access, Login, origin_hosts, url_prefix
from caliop_app.hosting.intake import safe_name

OAUTH = {"PANEL_OAUTH_PROVIDER": "github", "PANEL_OAUTH_KEY": "k", "PANEL_OAUTH_SECRET": "s"}


@pytest.mark.parametrize(
    ("arguments", "environment", "words"),
    [
        (["--address", "0.0.0.0"], {}, "Set CALIOP_PASSWORD"),
        (["--address", ""], {"CALIOP_PASSWORD": " "}, "without a login"),
        (["--address", "::", "--read-only"], {}, "without a login"),
        ([], OAUTH, "needs CALIOP_USERS"),
        ([], OAUTH | {"CALIOP_PASSWORD": "p"}, "choose one"),
        (["--allow-origin", "*"], {}, "name one host in full"),
        (["--prefix", "/a/../b"], {}, "--prefix"),
        (["--folder", "nowhere"], {}, "is not a folder"),
        (["--folder", ".", "--demo"], {}, "kept apart"),
    ],
)
def test_serve_is_refused_before_any_work(
    arguments, environment, words, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(os, "environ", environment)
    assert main(["serve", "--workspace", str(tmp_path / "new"), *arguments]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert words in line and not (tmp_path / "new").exists()


def test_a_login_opens_every_address():
    Access(Login("secret")).check_address("0.0.0.0")
    for address in ("127.0.0.1", "::1", "localhost"):
        Access().check_address(address)
    with pytest.raises(CaliopError):
        Access().check_address("localhost.example")


def test_only_the_servers_own_pages_are_trusted():
    access = Access(origins=origin_hosts(["https://Lidar.example:443/"]))
    assert access.trusts("http://localhost:8080", host="localhost:8080")  # a tunnel, a mapped port
    assert access.trusts("https://lidar.example", host="127.0.0.1:5006")  # a proxy
    for origin in ("http://localhost:8888", "https://lidar.example:444", "null"):
        assert not access.trusts(origin, host="localhost:8080")
    assert access.answers_to("[::1]:5006") and access.answers_to("lidar.example")
    assert not access.answers_to("other.example:5006")
    assert Access(Login("secret")).answers_to("other.example:5006")


def test_a_visitor_is_named_by_the_login_or_else_by_the_system(monkeypatch):
    monkeypatch.setenv("LOGNAME", "dong")
    assert Access().visitor(None).name == "dong"
    guest = Access(Login("secret"), read_only=True).visitor("Zoë")
    assert (guest.name, guest.may_write) == ("Zoë", False)


def test_a_prefix_is_taken_however_it_is_slashed():
    assert [url_prefix(text) for text in ("", "/", "a", "/a/b/")] == ["", "", "/a", "/a/b"]


@given(st.text() | st.text("./\\:aCON\0"))
def test_any_name_of_an_upload_becomes_a_plain_one(name):
    safe = safe_name(name)
    assert safe.isascii() and safe.isprintable() and 0 < len(safe) < 200
    assert not {*"/\\:*? "} & {*safe} and safe[0] != "." and safe.split(".")[0] != "CON"
