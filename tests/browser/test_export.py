import io

import numpy as np
from dashboard import Server
from PIL import Image

from caliop import Workspace
from caliop_app.cli import main

SCRIPT = "<script>document.title = 'ran'</script><img src=x onerror=alert(1)>"
DOWNLOADS = ["figure.png", "figure.svg", "figure.pdf", "figure.nc", "figure.csv", "thumbnail.png"]


def test_a_review_opens_from_disk(browser, l1_sample, tmp_path):
    workspace, file = Workspace(tmp_path / "workspace"), tmp_path / "review.html"
    workspace.ingest(l1_sample, jobs=1)
    start = workspace.granules().start.iloc[0].to_datetime64()
    workspace.marks.add((start, start + np.timedelta64(9, "s")), (8, 12), f"Cirrus {SCRIPT}", "Bo")
    workspace.marks.add((start, start + np.timedelta64(9, "s")), (30, 35), "Out of view")
    workspace.reviews.add(SCRIPT, "page=curtain&granule=gone", "Lost")
    workspace.reviews.add(SCRIPT, "page=curtain&k.532.night=7.5", "=1+1", SCRIPT, "Ann")
    assert main(["export", "review", SCRIPT, f"--workspace={workspace.folder}", f"-o{file}"]) == 0

    page, asked = browser.new_page(offline=True), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(file.as_uri())
    assert [url for url in asked if not url.startswith("data:")] == [file.as_uri()]
    assert page.title() == SCRIPT and page.locator("script").count() == 0
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [2200]
    lost, drawn = page.locator("section").all_text_contents()
    assert "can no longer be drawn" in lost and "'gone'" in lost
    for text in ("2. =1+1", "Ann", SCRIPT, f"Cirrus {SCRIPT}", "k = 7.5", l1_sample.stem):
        assert text in drawn
    assert "Out of view" not in drawn
    page.close()


def test_the_server_gives_every_download(browser, demo_server):
    context = browser.new_context(base_url=f"{demo_server.url}export/")
    answers = [context.request.get(f"{name}?page=distributions") for name in DOWNLOADS]
    starts = [b"\x89PNG", b"<?xm", b"%PDF", b"\x89HDF", b"\xef\xbb\xbf#", b"\x89PNG"]
    assert [answer.body()[:4] for answer in answers] == starts
    assert 'filename="simulated-distributions-' in answers[0].headers["content-disposition"]
    whole, small = (Image.open(io.BytesIO(answers[i].body())) for i in (0, -1))
    assert (small.size, small.mode) == ((480, 300), "P")
    assert small.text.keys() == whole.text.keys() and small.text["Title"] == whole.text["Title"]
    for path in ("figure.png?granule=<b>gone", "review.html?review=<b>gone"):
        refusal = context.request.get(path)
        assert (refusal.status, refusal.text().count("\n")) == (400, 1)
        assert refusal.headers["content-type"].startswith("text/plain") and "gone" in refusal.text()
    context.close()


def test_a_view_is_copied_as_python_without_a_clipboard(visit, demo_server, demo):
    page = visit(demo_server, page="maps", channel="1064").page
    # As over plain HTTP, where only the older command copies.
    page.evaluate("""() => {
        Object.defineProperty(navigator, "clipboard", {value: undefined})
        document.oncopy = (event) => window.copied = event.composedPath()[0].value
    }""")
    page.get_by_role("button", name="Copy as Python").click()
    page.get_by_text("Copied.").wait_for()
    exec(page.evaluate("copied"), found := {})
    assert found["ws"].folder == demo.folder and found["maps"].channel == "1064"


def test_no_download_without_a_login(browser, demo):
    with Server("--workspace", demo.folder, CALIOP_PASSWORD="a long secret") as server:
        context = browser.new_context(base_url=f"{server.url}export/")
        for name in (*DOWNLOADS, "figure.py", "review.html", "review.pdf"):
            answer = context.request.get(name, max_redirects=0)
            assert answer.status == 302 and answer.headers["location"].startswith("/login")
        context.close()
