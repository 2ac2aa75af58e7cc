"""Every page that the home page leads to, in Chromium, with keys on and off, on a desktop and on a phone."""

from urllib.parse import urlsplit

import pytest

from tests.reports.browser import chromium, resize
from tests.support.data import backtest, finished, ok, upload
from tests.support.desk import PATH, act, closes, open_desk, rebalance, rows
from tests.support.processes import environment, served, wait_until

KEY, CSS = "a-long-secret", "css selector"
ODD = "<B>A&B/C?#"
PRICES = closes(["KO", ODD]).loc[:"2019-02-08"]
PRICES.loc["2019-01-15", "KO"] *= 10


def fill(client):
    open_desk(client, PRICES, risk_levels=[0.95], schedule={"start": "2019-03-01", "daily_forecasts": True})
    upload(client, rows(PRICES[["KO"]].tail(3).set_axis(["SHORT"], axis=1)))
    act(client, "KO", "accept", "2019-01-03", reason="<i>It is real.</i>")
    for day in ("2018-12-31", "2019-01-31"):
        rebalance(client, day)
    finished(client, client.post(f"{PATH}/daily-runs"))
    backtest(client, universe="u", models=["hist_12m", "hist_1m"], min_observations=0, start="2018-06-01")


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as session:
        yield session


def check(browser):
    """The page is whole, fits the screen, asks for nothing else, runs nothing, and shows names as text."""
    facts = browser.execute_script("""return [
        performance.getEntriesByType('navigation')[0].responseStatus,
        [...document.images].every(image => image.naturalWidth > 0),
        document.documentElement.scrollWidth <= innerWidth,
        performance.getEntriesByType('resource').length + document.scripts.length,
        document.querySelectorAll('main i, td b:not(:only-child), h1 b, input[type=password]').length]""")
    assert (facts, browser.get_log("browser")) == ([200, True, True, 0, 0], []), browser.current_url


def follow_every_link(browser, home):
    """Gives the paths that it reached. Each page is checked at both widths."""
    seen, waiting = {home}, [home]
    while waiting:
        browser.get(waiting.pop())
        if urlsplit(browser.current_url).path == "/docs":
            wait_until(lambda: browser.find_elements(CSS, ".opblock"), 60)
            browser.get_log("browser")
            continue
        for width in (360, 1280):
            resize(browser, width)
            wait_until(lambda: browser.execute_script("return [...document.images].every(image => image.complete)"))
            check(browser)
        for link in browser.execute_script("return [...document.links].map(link => link.href)"):
            address, _, anchor = link.partition("#")
            assert link.startswith(home)
            assert KEY not in link
            assert not anchor or browser.find_elements(CSS, f"#{anchor}")
            waiting += [address] * (address not in seen)
            seen.add(address)
    return {urlsplit(address).path for address in seen}


def submit(browser, field, text):
    before = browser.find_element(CSS, "html").id
    browser.find_element(CSS, field).send_keys(text + "\n")
    wait_until(lambda: browser.find_element(CSS, "html").id != before, 60)


def column(browser, table, number):
    return [cell.text for cell in browser.find_elements(CSS, f"{table} tbody td:nth-child({number})")]


@pytest.mark.slow
@pytest.mark.parametrize("keys", ["", KEY], ids=["open", "with a key"])
def test_every_link_leads_to_a_sound_page(browser, tmp_path, keys):
    with served(environment(tmp_path, api_keys=keys), tmp_path) as client:
        client.headers["X-API-Key"], home = KEY, str(client.base_url.join("/"))
        fill(client)
        resize(browser, 360)
        browser.get(f"{home}v1/strategies/calm/report")
        if keys:
            submit(browser, "#key", "wrong")
            assert "not valid" in browser.find_element(CSS, "[role=alert]").text
            submit(browser, "#key", KEY)
            browser.get_log("browser")
        risk = ok(client.get(f"{PATH}/risk"))["risk"]["horizons"]
        expected = [risk[1]["volatility"], *(row["value_at_risk"][0] for row in risk)]
        assert [tile.text for tile in browser.find_elements(CSS, "#figures b")][:3] == [f"{x:.1%}" for x in expected]

        paths = follow_every_link(browser, home)
        assert {
            "/docs",
            "/pages/universes/u",
            "/pages/assets/SHORT",
            "/v1/forecasts/chart/KO",
            f"{PATH}/report",
        } < paths
        assert any(path.startswith("/v1/backtests/") for path in paths)

        resize(browser, 1280)
        browser.get(home)
        assert column(browser, "#findings", 1) == ["KO"]
        assert "2019-03-29" in column(browser, "#strategies", 5)[0]
        submit(browser, "[role=search] input", ODD.lower())
        assert browser.find_element(CSS, "h1").text == ODD
        browser.get(f"{home}pages/universes/u?sort=month&order=asc")
        live = sorted(
            ok(client.post("/v1/forecasts", json={"universe": "u"}))["forecasts"], key=lambda r: r["volatility"]
        )
        assert [column(browser, "#forecasts", 1), column(browser, "#forecasts", 2)] == [
            [row["id"] for row in live],
            [f"{row['volatility']:.1%}" for row in live],
        ]
        if keys:
            browser.get(f"{home}v1/assets")
            assert "unauthorized" in browser.page_source
            browser.get(home)
            browser.find_element(CSS, "nav button").click()
            wait_until(lambda: browser.find_elements(CSS, "#key"), 60)
            assert KEY not in client.log.read_text()
        browser.get_log("browser")


def test_an_empty_service_and_a_wrong_address_have_pages_too(api):
    assert "nothing is stored yet" in api.get("/").text
    assert "0 assets" in api.get("/pages/assets").text
    page = api.get("/pages/assets/<b>", headers={"Accept": "text/html"})
    assert (page.status_code, "&lt;B&gt; has no stored data" in page.text) == (404, True)
