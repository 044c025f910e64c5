import pytest
from dashboard import Server, Tab, launch_chromium
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="session")
def browser(unavailable):
    with sync_playwright() as playwright:
        chromium = launch_chromium(playwright)
        if chromium is None:
            unavailable("no Chromium: install it, or name it in CALIOP_CHROMIUM")
        yield chromium
        chromium.close()


@pytest.fixture
def visit(browser):
    """Opens a tab. The test fails on a console error, an outside request or a server error."""
    tabs = []

    def open_tab(server, size=(1440, 900), **query):
        tabs.append((tab := Tab(browser, server.url, size), server))
        return tab.open(**query)

    yield open_tab
    for tab, _ in tabs:
        tab.page.close()
    assert [problem for tab, _ in tabs for problem in tab.problems] == []
    for _, server in tabs:
        assert "Traceback" not in server.log(), server.log()


@pytest.fixture(scope="session")
def demo_server(browser, demo):
    with Server("--workspace", demo.folder) as server:
        yield server


@pytest.fixture(scope="session")
def sample_server(browser, l1_sample, tmp_path_factory):
    with Server(l1_sample, "--workspace", tmp_path_factory.mktemp("sample")) as server:
        yield server
