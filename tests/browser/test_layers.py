import pytest
from dashboard import Server


def test_products_are_chosen_compared_zoomed_and_hovered(visit, demo_server):
    tab = visit(demo_server, page="layers")
    tab.choose("Product", "5 km merged layers, V4.51")
    tab.drag("curtain", (20, 17), (50, 8))
    assert tab.limits("features") == pytest.approx([20, 50], abs=1)
    tab.page.mouse.move(*tab.pixel("features", 30, 13.5))
    tab.page.get_by_text("Phase: ice").first.wait_for()
    tab.choose("Colour by", "Cloud phase").choose("Compare with", "5 km merged layers, V3.41")
    assert tab.title("against") == "5 km merged layers, V3.41: cloud phase"
    assert tab.limits("difference") == pytest.approx([20, 50], abs=1)


def test_level_2_alone_opens_on_layers_and_steps_through_every_sample(visit, samples, tmp_path):
    files = [samples / "CLay_4.h5", *samples.glob("*_[Ll]2_*")]
    with Server(*files, "--workspace", tmp_path, "--jobs", "1") as server:
        tab = visit(server).choose("Granule (UTC)", "2012-01-20 17:28:33 night")
        titles = [tab.title("features")]
        for _ in range(6):
            tab.page.get_by_role("button", name="Next granule").click()
            titles.append(tab.settle().title("features").split(":")[0])
        assert titles[1:] == [
            "5 km cloud layers",
            "Feature mask, V4.20",
            "Feature mask, V4.51",
            "Feature mask, V4.51",
            "5 km aerosol profiles, V4.20",
            "333 m cloud layers, V3.40",
        ]
        before = tab.limits("features")
        assert tab.choose("Part (UTC)", "21:24:39").limits("features")[1] < before[0]
