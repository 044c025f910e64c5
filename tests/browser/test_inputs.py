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
