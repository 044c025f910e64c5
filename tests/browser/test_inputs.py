def test_dates_folded_controls_and_the_theme_act_on_the_link(visit, demo_server):
    tab = visit(demo_server, page="curtain")
    date = tab.page.get_by_role("textbox", name="Date", exact=True)
    date.fill("24.6.2008")
    date.press("Enter")
    assert date.get_attribute("aria-invalid") == "true"
    date.fill("2008-06-24")
    date.press("Enter")
    tab.until(lambda: "2008-06-24" in tab.query()["granule"])
    tab.page.get_by_label("Calendar for “Date”").fill("2009-02-12")
    tab.until(lambda: date.input_value() == "2009-02-11")  # The nearest scene is of that day.

    tab.press("More").press("5 km").press("Dark theme")
    assert tab.query().items() >= {"theme": "dark"}.items() and "resolution" in tab.query()
    assert tab.page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(20, 24, 31)"
    tab.press("Hide the controls")
    assert not date.is_visible()


def test_menus_close_and_a_slider_writes_round_values(visit, sample_server):
    tab = visit(sample_server, page="distributions")
    method, png = tab.page.locator("article"), tab.page.get_by_role("link", name="PNG")
    tab.page.get_by_text("Method", exact=True).click()
    assert method.is_visible()
    tab.page.get_by_text("Download", exact=True).click()
    assert png.is_visible() and not method.is_visible()
    tab.page.keyboard.press("Escape")
    assert not png.is_visible()
    for _ in range(2):
        tab.page.get_by_role("slider").first.press("ArrowRight")
    assert tab.settle().query()["altitude"] == "15.2"
