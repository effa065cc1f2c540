import json

import pytest

import robust
from tests.helpers import command, free_port, is_listening, wait_until
from tests.report.conftest import TITLE

pytestmark = pytest.mark.slow

# Where on the page the first figure with this title draws a point
PIXEL = """([title, x, y]) => {
    const view = [...Bokeh.index.query(v => v.model.type == "Figure" && v.model.title?.text == title)][0]
    const box = view.el.getBoundingClientRect()
    return [box.left + view.frame.x_scale.compute(x), box.top + view.frame.y_scale.compute(y)]
}"""
COLOURS = """() => [...Bokeh.index.query(v => v.model.type == "Figure")].map(view => {
    const canvas = view.export("png").canvas
    const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    return new Set(new Uint32Array(image.data.buffer)).size
})"""


def test_the_report_works_offline_and_users_text_stays_text(store, browse):
    path = json.loads(command("report", store, "--json").stdout)["output"]
    assert path == str(store.with_suffix(".html"))
    with browse(f"file://{path}") as page:
        assert page.locator("h1").inner_text() == TITLE
        assert (
            page.locator(".verdict")
            .first.inner_text()
            .startswith("gentle passed 1,024 of 2,048 scenarios (50%). 128 diverged.")
        )
        assert page.locator("h2").all_inner_texts() == [
            "Why it fails",
            "Where it passes",
            "All responses",
            "In numbers",
            "Metrics",
            "Distributions",
            "Chattering against error",
            "The worst runs",
            "The study",
        ]
        assert page.locator("nav a").all_inner_texts() == page.locator("h2").all_inner_texts()
        page.locator("nav a", has_text="Where it passes").click()
        assert page.evaluate("window.scrollY") > 100
        colours = page.evaluate(COLOURS)
        assert len(colours) >= 16
        assert min(colours) > 20

        page.mouse.move(*page.evaluate(PIXEL, ["harsh", 1, 2]))
        assert "0 of 128" in page.locator(".bk-tooltip-content:visible").inner_text()
        assert page.evaluate("window.injected") is None


def test_a_replay_as_a_page(store, browse, tmp_path):
    at = [word for pair in ("controller=harsh", "a=100", "b=4", "sample=3") for word in ("--at", pair)]
    command("replay", store, *at, "-o", tmp_path / "run.html")
    with browse(f"file://{tmp_path}/run.html") as page:
        assert "diverged at t = 0: " in page.locator(".verdict").inner_text()
        assert len(page.evaluate(COLOURS)) == 3


def test_a_click_in_the_explorer_replays_the_cells_worst_scenario(store, browse):
    import panel

    port = free_port()
    origin = f"127.0.0.1:{port}"
    server = panel.serve(
        lambda: robust.plot.explorer(store),
        address="127.0.0.1",
        port=port,
        websocket_origin=origin,
        threaded=True,
        show=False,
    )
    try:
        wait_until(lambda: is_listening(port))
        with browse(f"http://{origin}/") as page:
            worst = int(robust.open(store).c.argmax("sample"))
            page.mouse.click(*page.evaluate(PIXEL, ["harsh", 10, 3]))
            caption = page.get_by_text("controller = harsh").inner_text()
            assert caption.startswith(f"controller = harsh, a = 10, b = 3, sample = {worst},")
            page.wait_for_function(f"({COLOURS})().length == 5")

            page.get_by_label("x", exact=True).select_option("b")  # the axes swap
            page.wait_for_function(
                """[...Bokeh.index.query(v => v.model.axis_label == "a (kg)" && v.panel?.is_vertical)].length == 2"""
            )
            page.wait_for_timeout(1000)
            page.mouse.click(*page.evaluate(PIXEL, ["gentle", 2, 0.1]))
            assert page.get_by_text("controller = gentle, a = 0.1, b = 2").inner_text().endswith("passed.")
    finally:
        server.stop()
