import pytest


def test_from_one_leg_to_the_scores_of_the_campaign(visit, demo_server):
    tab = visit(demo_server, page="validation")
    heading = tab.page.locator("h1")
    assert heading.inner_text().endswith("(V4.51), 2008-01-01")

    tab.drag("cpl", (5, 9), (20, 17))
    tab.press("Our mask")
    tab.until(lambda: "our mask" in heading.inner_text())
    assert tab.limits("agreement") == pytest.approx([5, 20], abs=0.5)

    tab.choose("Flight", "2008-06-24 14:38:15, day")
    tab.page.get_by_text("k by day").wait_for()
    tab.press("Scores")
    tab.until(lambda: "2 overpasses" in heading.inner_text())
    tab.page.get_by_text("against CALIPSO").wait_for()
