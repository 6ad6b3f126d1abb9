"""The report in headless Chromium, with the network off."""

import shutil
from dataclasses import dataclass, replace

import pytest

from cointel_bt import portfolio
from tests.portfolio.universes import WINDOW, ragged
from tests.research.handmade import HOSTILE, hostile_comparison

playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
RANGES = "[...document.querySelectorAll('.linked')].map(chart => chart.layout.xaxis.range.join())"


@dataclass
class Opened:
    page: object
    complaints: list
    requests: list


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    chromium = next(filter(None, map(shutil.which, names)), None)
    if chromium is None:
        pytest.skip("there is no chromium on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


def open_report(browser, path):
    # West of Greenwich, where a date read as local time would slip to the day before.
    page = browser.new_page(offline=True, timezone_id="America/Los_Angeles")
    page.set_default_timeout(120_000)
    opened = Opened(page, [], [])
    page.on("pageerror", opened.complaints.append)
    page.on("dialog", opened.complaints.append)
    page.on("console", lambda line: line.type == "error" and opened.complaints.append(line.text))
    page.on("request", lambda request: opened.requests.append(request.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-drawn]")
    return opened


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    return open_report(browser, hostile_comparison().save(tmp_path_factory.mktemp("report")))


def test_it_opens_with_no_error_and_asks_for_nothing(report):
    assert report.complaints == []
    assert [url.split(":")[0] for url in report.requests if not url.startswith("data:")] == ["file"]


def test_every_chart_is_drawn(report):
    marks = ".js-line, .bars .point, .hm image"
    drawn = [chart.locator(marks).count() for chart in report.page.locator(".chart").all()]
    assert len(drawn) == 9
    assert all(drawn)


def test_markup_in_symbols_and_labels_is_shown_as_text(report):
    page = report.page
    assert page.evaluate("window.hacked") is None
    assert page.inner_text("h1") == " / ".join(HOSTILE)
    assert set(HOSTILE) <= set(page.locator(".legendtext").all_text_contents())
    assert HOSTILE[0] in page.locator("td").all_inner_texts()


def test_dates_do_not_move_with_the_readers_time_zone(report):
    first = report.page.evaluate("document.querySelector('.linked').calcdata[0][0].x")
    assert first == hostile_comparison().equity.index[0].timestamp() * 1000


def test_dragging_one_chart_zooms_them_all_and_a_reset_goes_back(report):
    page = report.page
    (whole,) = set(page.evaluate(RANGES))
    height = "document.querySelector('.linked').layout.yaxis.range.reduce((a, b) => b - a)"
    full_height = page.evaluate(height)
    area = page.locator(".linked .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 500, box["y"] + 100, steps=3)
    page.mouse.up()
    page.wait_for_function(f"whole => {RANGES}.every(range => range !== whole)", arg=whole)
    assert len(set(page.evaluate(RANGES))) == 1
    assert page.evaluate(height) < full_height
    page.locator(".linked").first.locator("[data-title='Reset axes']").dispatch_event("click")
    page.wait_for_function(f"whole => {RANGES}.every(range => range === whole)", arg=whole)
    assert report.complaints == []


def test_the_menu_shows_another_strategys_weights(report):
    chart = report.page.locator(".chart:has(.updatemenu-header)")
    chart.locator(".updatemenu-header").click()
    chart.locator(".updatemenu-dropdown-button").last.click()
    shown = "chart => chart.data.filter(trace => trace.visible).map(trace => trace.meta).join()"
    report.page.wait_for_function(
        f"chart => ({shown})(chart) === '1,1,1,1'", arg=chart.element_handle()
    )
    assert chart.locator(".updatemenu-header").text_content().startswith("=1+1")


def test_nothing_spills_over_the_edge_of_a_phone(report):
    report.page.set_viewport_size({"width": 390, "height": 800})
    report.page.wait_for_function("document.documentElement.scrollWidth === 390")
    assert report.page.locator(".hint").first.is_visible()


def test_a_portfolios_page_draws_the_spread_of_the_pair_that_is_asked_for(browser, tmp_path):
    universe = ragged(opens=False)
    hostile = "<img/src=x/onerror=alert(1)>"
    universe = replace(universe, symbols=(hostile, *universe.symbols[1:]), members=None)
    result = portfolio(universe, window=WINDOW)
    opened = open_report(browser, result.save(tmp_path))
    page = opened.page
    page.select_option(".pairs select >> nth=1", "worst")
    page.fill(".pairs input", "onerror")

    pairs = result.pairs.query("strategy == 'peers' and x == @hostile").groupby("y")["profit"].sum()
    assert page.locator(".pairs .name").all_inner_texts() == [
        f"{hostile} / {y}" for y in pairs.sort_values().index
    ]
    page.click(".pairs li button >> nth=-1")
    drawn = page.evaluate("document.querySelector('.spread').data[0]")
    closes = universe.to_frame()
    expected = (closes[hostile] / closes[pairs.idxmax()]).dropna()
    assert drawn["x"][0] == f"{expected.index[0]:%Y-%m-%d}"
    assert drawn["y"] == pytest.approx(expected[drawn["x"]].tolist(), rel=1e-4)
    assert opened.complaints == []
    assert len(opened.requests) == 1
