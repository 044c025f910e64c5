import pytest
from dashboard import Server

from caliop import Workspace

SCRIPT = "<script>window.ran = 1</script><img src=x onerror='window.ran = 1'>"


@pytest.fixture
def workspace(l1_sample, tmp_path):
    workspace = Workspace(tmp_path)
    workspace.ingest([l1_sample], jobs=1)
    return workspace


def values(tab, label):
    return (
        tab.page.get_by_label(label, exact=True)
        .locator("visible=true")
        .evaluate_all("fields => fields.map(field => field.value)")
    )


def save_view(tab, title, note=""):
    tab.press("Save view")
    dialog = tab.page.get_by_role("dialog")
    for label, text in {"Review": "Monday", "Title": title, "Note": note}.items():
        dialog.get_by_label(label).fill(text)
    dialog.get_by_role("button", name="Save").click()
    dialog.wait_for(state="hidden")


def test_a_copied_link_restores_a_zoomed_and_tuned_view_elsewhere(visit, sample_server):
    tab = visit(sample_server, colours="nasa")
    tab.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    tab.drag("curtain", (60, 2), (160, 16))
    tab.page.get_by_label("k by night, in σ, typed").fill("7,25")
    tab.page.keyboard.press("Enter")
    tab.until(lambda: tab.query().get("k.532.night") == "7.25")
    tab.press("Copy link")

    other = visit(sample_server, page="data")
    other.page.goto(tab.page.evaluate("navigator.clipboard.readText()") + "&mask=sideways")
    other.settle()
    assert other.query() == tab.query()
    assert other.title("mask") == tab.title("mask")
    for axis in "xy":
        assert other.limits("curtain", axis) == pytest.approx(tab.limits("curtain", axis), abs=0.01)
    assert "mask=sideways cannot be used" in other.notes()


def test_a_review_and_its_marks_survive_a_killed_server(visit, workspace):
    with Server("--workspace", workspace.folder) as server:
        tab = visit(server, thresholds="fixed")
        save_view(tab, "=1+1", SCRIPT)
        save_view(tab, "Second")
        tab.press("Mark").page.get_by_role("button", name="Mark", pressed=True).wait_for()
        tab.drag("curtain", (150, 10), (190, 15))
        tab.page.get_by_role("dialog").get_by_label("Comment").fill(f"Anvil {SCRIPT}")
        tab.press("Save")
        tab.page.get_by_role("dialog").wait_for(state="hidden")
        assert "zoom.track" not in tab.query()
        tab.page.close()

    (mark,) = workspace.marks.search().itertuples()
    assert f"{mark.start:%H:%M}" == "19:18"
    assert (mark.bottom, mark.top) == pytest.approx((10, 15), abs=0.2)
    assert "bound.532.night=0.003" in workspace.reviews.views("Monday")["query"].iloc[0]

    with Server("--workspace", workspace.folder) as server:
        tab = visit(server, page="review")
        assert values(tab, "Title") == ["=1+1", "Second"]
        assert values(tab, "Note") == [SCRIPT, ""]

        def button(name):
            return tab.page.get_by_role("button", name=name).first

        button("Later").click()
        tab.until(lambda: values(tab, "Title") == ["Second", "=1+1"])
        button("Delete").click()
        tab.until(lambda: values(tab, "Title") == ["=1+1"])
        for _ in range(2):
            button("Undo").click()
        tab.until(lambda: values(tab, "Title") == ["=1+1", "Second"])
        tab.page.get_by_role("textbox", name="Note").last.fill("Edited")
        tab.page.keyboard.press("Tab")
        tab.until(lambda: workspace.reviews.views("Monday").note.iloc[1] == "Edited")

        button("2023-06-30 19:18").click()
        tab.until(lambda: "curtain" in tab.panels())
        assert tab.settle().limits("curtain") == pytest.approx([110, 203], abs=2)
        tab.page.mouse.move(*tab.pixel("curtain", 170, 12))
        tab.page.get_by_text(f"Anvil {SCRIPT}").locator("visible=true").first.wait_for()
        assert tab.page.evaluate("window.ran") is None
        tab.page.close()


def test_a_follower_tracks_the_presenter_until_breaking_away(visit, demo_server, demo):
    views = demo.reviews.views(demo.reviews.names()[0])
    presenter, follower = visit(demo_server, page="review"), visit(demo_server, page="data")

    def caption(tab):
        return tab.page.get_by_label("Talk").locator("h2").inner_text()

    presenter.press("Present")
    presenter.until(lambda: caption(presenter) == views.title.iloc[0])
    assert presenter.page.evaluate("!!document.fullscreenElement")
    assert follower.query()["page"] == "data"

    follower.press("Follow")
    follower.until(lambda: follower.query() == presenter.query())
    presenter.page.keyboard.press("ArrowRight")
    follower.until(lambda: caption(follower) == views.title.iloc[1])
    presenter.page.keyboard.press("ArrowLeft")
    follower.until(lambda: caption(follower) == views.title.iloc[0])
    presenter.settle().drag("curtain", (50, 5), (180, 15))
    follower.until(lambda: follower.limits("curtain") == pytest.approx([50, 180], abs=1))

    follower.settle().press("Off")
    follower.page.get_by_role("button", name="Follow").wait_for()
    presenter.page.keyboard.press("ArrowRight")
    presenter.until(lambda: caption(presenter) == views.title.iloc[1])
    assert follower.settle().query()["mask"] == "off"
    assert "mask" not in presenter.query() or presenter.query()["mask"] != "off"
    presenter.press("End")
    follower.page.get_by_role("button", name="Follow").wait_for(state="detached")
