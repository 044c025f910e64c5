"""The time in Chromium from a slider's input event until the changed chart has been painted."""

_WATCH = """name => {
    const view = chart(name), source = view.model.renderers[0].data_source
    window.paintedAt = new Promise(done => {
        const painted = () => {
            view.repainted.disconnect(painted)
            // The timer runs once the browser has drawn this frame.
            setTimeout(() => done(performance.timeOrigin + performance.now()))
        }
        const changed = () => {
            source.change.disconnect(changed)
            view.repainted.connect(painted)
        }
        source.change.connect(changed)
    })
}"""
_MOVE = """(slider, stop) => {
    const start = performance.timeOrigin + performance.now()
    slider.dispatchEvent(new Event("pointerdown"))
    slider.value = stop
    slider.dispatchEvent(new Event("input"))
    return start
}"""


def milliseconds_to_pixels(tab, slider, chart, stops, follower=None):
    """For each move of a drag but the first, which warms up. The pixels may be a follower's."""
    watched = follower or tab
    for each in {tab, watched}:
        each.wait_for_chart(chart)
        if each.page.locator("[data-held]").count():  # The release asks the server at each move.
            each.page.locator("[data-held]:not([data-held=''])").wait_for(state="attached")
    control = tab.page.get_by_role("slider", name=slider).first.element_handle()
    times = []
    for stop in stops:
        watched.page.evaluate(_WATCH, chart)
        start = control.evaluate(_MOVE, stop)
        times.append(watched.page.evaluate("paintedAt") - start)
        watched.settle()
    control.dispatch_event("pointerup")
    tab.settle()
    return times[1:]
