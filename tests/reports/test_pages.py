"""The pages and charts of a real server, and how they and Swagger UI look in Chromium."""

import base64
import json
import re
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import numpy as np
import pytest

from tests.reports.browser import chromium
from tests.support.data import as_series, backtest, fake_vix, finished, ok, refused, simulate, upload, upload_indicator
from tests.support.processes import environment, served, wait_until
from volcast.operations.forecasting.requests import ForecastRequest
from volcast.operations.reporting.chart import forecast_chart

ALIAS, SECTOR = "<script>alert(1)</script>", '_$\\x$ & "日本" <b>'
STOCKS = [simulate(800, seed, symbol=name)[["date", "symbol", "return", "rv"]] for seed, name in enumerate("ABCDE")]
MODELS = {"models": ["hist_12m", {"name": "har", "alias": ALIAS}], "combinations": [{"alias": "both"}]}
CSS = "css selector"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    with served(environment(folder), folder) as client:
        upload(client, *STOCKS)
        ok(client.put("/v1/universes/five", json={"members": [{"symbol": s, "sector": SECTOR} for s in "ABCDE"]}))
        client.path = backtest(client, universe="five", min_observations=300, **MODELS)
        yield client


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


def visit(browser, server, path):
    """Checks that the page is whole, asks for nothing else, and runs nothing."""
    browser.get_log("browser")
    browser.get(str(server.base_url.join(path)))
    assert browser.execute_script("return [...document.images].map(image => image.naturalWidth > 0)").count(False) == 0
    assert (
        browser.execute_script("return performance.getEntriesByType('resource').length + document.scripts.length") == 0
    )
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.get_log("browser") == []


def cells(browser, rows):
    return [[cell.text for cell in row.find_elements(CSS, "td")] for row in browser.find_elements(CSS, rows)]


def chart_texts(page):
    charts = map(base64.b64decode, re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page))
    return {text for chart in charts for text in ElementTree.fromstring(chart).itertext()}


def test_the_report_opens_with_the_verdict_and_agrees_with_the_api(browser, server):
    visit(browser, server, server.path + "/report?cost_bps=20&keep=0.6")
    league = sorted(ok(server.get(server.path + "/evaluation"))["results"], key=lambda row: row["rank"])
    headline = browser.find_element(CSS, "h1")
    assert headline.text.startswith(f"{league[0]['model']} forecast best")
    assert f"{1 - league[0]['loss_ratio']:.1%}" in headline.text
    assert headline.location["y"] < 100
    assert [row[1].split()[0] for row in cells(browser, "#league .marked")] == [
        r["model"] for r in league if r["in_mcs"]
    ]
    answer = ok(server.get(server.path + "/portfolios?cost_bps=20&keep=0.6"))
    portfolios = answer["results"] + answer["references"]
    shown = {row[0].split()[0]: row[1] for row in cells(browser, "#portfolios tbody tr")}
    assert shown == {row["model"]: f"{row['net_return']:.1%}" for row in portfolios}
    assert len(browser.find_elements(CSS, "img")) == 6
    assert {ALIAS, SECTOR} <= chart_texts(browser.page_source)


@pytest.mark.slow
def test_try_it_out_in_swagger_ui(browser, server):
    def run(operation, **fields):
        (header,) = wait_until(lambda: browser.find_elements(CSS, f"[id$={operation}] .opblock-summary-control"), 30)
        header.click()
        (execute,) = wait_until(lambda: browser.find_elements(CSS, ".is-open .execute"), 30)
        for name, value in fields.items():
            field = browser.find_element(CSS, f'.is-open tr[data-param-name="{name}"] input')
            field.clear()
            field.send_keys(value)
        # The form takes its values in after a pause, and until then refuses to send.
        (answer,) = wait_until(lambda: browser.find_elements(CSS, ".live-responses-table tbody") or execute.click(), 30)
        assert answer.find_element(CSS, ".response-col_status").text == "200", answer.text
        body = json.loads(answer.find_element(CSS, "pre").get_attribute("textContent"))
        header.click()
        return body

    browser.get(str(server.base_url.join("/docs")))
    assert run("evaluate_own_forecasts")["summaries"][0]["best"] == "mine"
    portfolios = run("read_backtest_portfolios", id=server.path.rpartition("/")[2])
    assert portfolios == ok(server.get(server.path + "/portfolios"))


def test_the_page_of_a_rebalance_shows_its_weights_and_what_changed(browser, server):
    ok(server.put("/v1/strategies/calm", json={"universe": "five", **MODELS, "rule": {"count": 2}}))
    refused(server.get("/v1/strategies/calm/report"), "no_rebalance", status=404)
    for day in ("2017-06-30", "2017-12-29"):
        finished(server, server.post("/v1/strategies/calm/rebalances", json={"as_of": day}))
    visit(browser, server, "/v1/strategies/calm/report")
    weights = ok(server.get("/v1/strategies/calm/weights"))["weights"]
    shown = [[row[1], row[2], row[4]] for row in cells(browser, "#holdings tbody tr")]
    assert shown == [[row["id"], SECTOR, f"{row['weight']:.2%}"] for row in weights]
    assert "Since 2017-06-30" in browser.find_element(CSS, "#verdict").text
    assert "first rebalance" in server.get("/v1/strategies/calm/report?as_of=2017-07-04").text


def test_the_chart_shows_the_forecasts_of_the_api(browser, server):
    visit(browser, server, "/v1/forecasts/chart/a?model=har&as_of=2017-06-30")
    request = {"tickers": ["A"], "models": ["har"], "as_of": "2017-06-30", "horizons": [1, 5, 10, 22, 44, 66]}
    expected = [f"{row['volatility']:.1%}" for row in ok(server.post("/v1/forecasts", json=request))["forecasts"]]
    assert [row[2] for row in cells(browser, "#forecasts tbody tr")] == expected


def test_the_history_and_the_long_term_component_end_at_the_origin(api):
    upload(api, STOCKS[0])
    upload_indicator(api, "VIX", fake_vix(STOCKS[0]))
    model = {"name": "garch_midas", "components": True, "covariates": [{"indicator": "VIX", "transform": "daily_vol"}]}
    request = {"tickers": ["A"], "models": [model], "proxy": "rv", "as_of": "2017-06-30"}
    chart = forecast_chart(api.service, ForecastRequest.model_validate(request), None, 100)
    known = STOCKS[0].query("date <= '2017-06-30'")
    np.testing.assert_allclose(chart.history.volatility, np.sqrt(252 * known.rv.rolling(22).mean()).iloc[-100:])
    components = ok(api.post("/v1/fits", json=request))["fits"][0]["details"]["components"]
    np.testing.assert_allclose(chart.long_term["garch_midas"].volatility ** 2 / 252, components["long_term"][-100:])
    assert "garch_midas, long term" in chart_texts(api.post("/v1/forecasts/chart", json=request).text)


def test_charts_drawn_at_once_are_the_same_image(server):
    undated = {"series": [as_series(STOCKS[0].drop(columns="date"))], "horizons": [5, [23, 44]], "models": ["garch"]}
    with ThreadPoolExecutor(3) as pool:
        calls = [pool.submit(server.post, "/v1/forecasts/chart?format=png", json=undated) for _ in range(3)]
    (image,) = {call.result().content for call in calls}
    assert image.startswith(b"\x89PNG")
    svg = server.post("/v1/forecasts/chart", json=undated, headers={"Accept": "image/svg+xml"})
    assert "Days to the origin" in ElementTree.fromstring(svg.content).itertext()


def test_a_chart_needs_one_asset_with_a_forecast(server):
    refused(server.post("/v1/forecasts/chart", json={"universe": "five"}), "ambiguous_asset", "?id=")
    refused(server.post("/v1/forecasts/chart?id=Q", json={"universe": "five"}), "unknown_ticker", "'Q'")
    refused(server.post("/v1/forecasts/chart?id=Q", json={"tickers": ["A", "Q"]}), "unknown_ticker", "Upload")
    refused(server.get("/v1/forecasts/chart/A?model=harr"), "unknown_model", "har")
