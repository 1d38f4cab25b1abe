"""The page that `kith draw` writes, in a real browser."""

import shutil
from pathlib import Path

import kith
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin

NAMES = ["<script>", "A&B", "</script><img src=x onerror='document.title=1'>"]


@pytest.fixture
def browser():
    if not shutil.which("chromedriver"):
        pytest.skip("it needs Chromium and its driver")
    options = webdriver.ChromeOptions()
    for flag in [
        "--headless",
        "--no-sandbox",
        "--window-size=1000,900",
        "--disable-background-networking",
    ]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def test_the_page_hovers_pans_and_zooms(browser):
    kith.Graph.from_pandas(pd.DataFrame({"source": NAMES, "target": NAMES[1:] + NAMES[:1]})).draw(
        "g.html"
    )
    browser.get(Path("g.html").absolute().as_uri())
    nodes, mouse = browser.find_elements("css selector", ".node"), webdriver.ActionChains(browser)

    def hovered(node):
        mouse.move_to_element(node).perform()
        return browser.find_element("id", "tip").text

    def places():
        boxes = [
            browser.execute_script("return arguments[0].getBoundingClientRect()", it)
            for it in nodes
        ]
        return [complex(it["x"] + it["width"] / 2, it["y"] + it["height"] / 2) for it in boxes]

    assert sorted(map(hovered, nodes)) == sorted(NAMES)
    assert browser.title == "Graph" and not browser.find_elements("tag name", "img")
    before = places()
    mouse.drag_and_drop_by_offset(nodes[0], 12, 7).perform()
    assert places() == pytest.approx([it + 12 + 7j for it in before], abs=1)
    mouse.scroll_from_origin(ScrollOrigin.from_element(nodes[0]), 0, 100).pause(0.3).perform()
    after = places()
    assert abs(after[0] - after[1]) == pytest.approx(0.8 * abs(before[0] - before[1]), rel=0.01)
    assert sorted(map(hovered, nodes)) == sorted(NAMES)
    assert not browser.get_log("browser")
