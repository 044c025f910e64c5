from dashboard import Server


def test_from_a_scene_to_the_constants(visit, demo_server):
    tab = visit(demo_server, page="above-cloud")
    tab.until(lambda: "self-calibrated" in str(tab.notes()))
    tab.press("Paper's Table 2")
    tab.until(lambda: "Table 2" in str(tab.notes()))
    tab.press("Maps")
    tab.choose("Show", "Monthly Ångström exponent")
    tab.until(lambda: "2008-08" in tab.panels())


def test_choosing_a_cloud_and_adding_radii(visit, l1_sample, tmp_path):
    good, bad = tmp_path / "modis.csv", tmp_path / "notes.csv"
    good.write_text("time,radius\n2023-06-30 19:16,9\n")
    bad.write_text("<b>no table</b>")
    with Server(l1_sample, "--workspace", tmp_path / "workspace") as server:
        tab = visit(server, page="water-clouds")
        tab.until(lambda: "profile" in tab.panels())
        before = tab.title("profile")
        tab.click("curtain", 30, 2)
        tab.until(lambda: tab.title("profile") != before)

        tab.page.locator("input[type=file]").set_input_files(bad)
        tab.page.get_by_text("notes.csv: has no column of times").wait_for()
        tab.page.locator("input[type=file]").set_input_files(good)
        tab.until(lambda: tab.query().get("radii") == "modis")
