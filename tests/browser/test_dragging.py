import base64
import signal
import sys

import numpy as np
import pytest

from caliop import Thresholds, detect
from caliop.detection.stops import K_STOPS
from caliop.instrument import FRAME_SECONDS
from caliop.plot.charts.track_segment import TrackSegment

_FEATURES = """() => {
    const image = chart("mask").model.renderers[0].data_source.data.image[0]
    const bits = new Uint8Array(image.length / 8)
    for (let i = 0; i < image.length; i++) bits[i >> 3] |= (image[i] == 1) << (7 - i % 8)
    return btoa(Array.from(bits, byte => String.fromCharCode(byte)).join(""))
}"""


def features(tab):
    return base64.b64decode(tab.page.evaluate(_FEATURES))


def wait_for_frames(tab, periods="night"):
    tab.page.locator(f"[data-held='{periods}']").wait_for(state="attached")
    return tab.settle()


def drag_to(tab, k, name="k by night"):
    """With the mouse, whose button stays down."""
    slider = tab.page.get_by_role("slider", name=name)
    box, thumb = slider.bounding_box(), 16
    along = K_STOPS.index(k) / (len(K_STOPS) - 1)
    x = box["x"] + thumb / 2 + along * (box["width"] - thumb)
    tab.page.mouse.move(x, box["y"] + box["height"] / 2)
    if not slider.evaluate("slider => slider.matches(':active')"):
        tab.page.mouse.down()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot suspend a process by a signal")
def test_a_drag_shows_what_detect_gives_with_the_server_stopped(visit, demo_server, demo):
    tab, received = wait_for_frames(visit(demo_server, page="curtain")), []
    devtools = tab.page.context.new_cdp_session(tab.page)
    devtools.on("Network.webSocketFrameReceived", lambda frame: received.append(frame["response"]))
    devtools.send("Network.enable")
    profiles = demo.profiles(tab.query()["granule"]).sel(channel=["532"])
    window, paper = TrackSegment(profiles, {}).window, Thresholds.preset("wu2011")

    def detected(k):
        found = detect(profiles, paper.with_rule("532", "night", k=k))[0]
        return np.packbits(window.nearest(found, FRAME_SECONDS, 0)).tobytes()

    first, titles = (tab.title("mask"), tab.picture("mask")), {}
    demo_server.process.send_signal(signal.SIGSTOP)
    try:
        for k in K_STOPS:
            drag_to(tab, k)
            assert features(tab) == detected(k), k
            titles[k] = tab.title("mask")
        tab.until(lambda: tab.picture("mask") != first[1])
        assert "k.532.night" not in tab.query()
    finally:
        demo_server.process.send_signal(signal.SIGCONT)
    assert titles[paper.rule("532", "night").k] == first[0] != titles[120]

    tab.page.mouse.up()
    tab.until(lambda: tab.query().get("k.532.night") == "120")
    assert features(tab.settle()) == detected(120)
    assert 0 < sum(len(frame["payloadData"]) for frame in received) < 50_000

    # The server's models still have the first mask, which it must send all the same.
    tab.page.get_by_role("textbox", name="k by night, in σ, typed").fill("16.0001")
    tab.page.keyboard.press("Enter")
    tab.until(lambda: features(tab) == detected(16.0001) and tab.title("mask") == titles[16])


def test_a_follower_sees_the_drag_before_its_release(visit, demo_server):
    presenter, follower = visit(demo_server, page="review"), visit(demo_server, page="data")
    presenter.press("Present")
    follower.press("Follow")
    presenter.press("Show the controls")
    for tab in (presenter, follower):
        wait_for_frames(tab)
    before = features(follower)
    drag_to(presenter, 120)
    follower.until(lambda: features(follower) == features(presenter) != before)
    assert "k.532.night" not in follower.query()
    presenter.page.mouse.up()
    follower.until(lambda: follower.query().get("k.532.night") == "120")
    assert features(follower.settle()) == features(presenter)
