"""The cookie opens pages and nothing else."""

import re
import time

import pytest

from tests.support.data import ok, refused
from tests.support.desk import PATH, closes, open_desk, rebalance
from tests.support.services import api_client

KEYS = "first-secret:label=desk,second-secret:read"
BROWSER = {"Accept": "text/html,*/*"}


def sign_in(client, key, then="/", **headers):
    return client.post("/sign-in", data={"key": key, "next": then}, headers=headers, follow_redirects=False)


@pytest.fixture
def keyed(tmp_path):
    with api_client(tmp_path, api_keys=KEYS) as client:
        yield client


def test_a_page_asks_for_a_key_and_shows_nothing_without_one(keyed):
    home, page = keyed.get("/", headers=BROWSER), keyed.get("/pages/assets?q=a%22b", headers=BROWSER)
    assert (home.status_code, page.status_code) == (200, 401)
    assert all('type="password"' in each.text and "Workers" not in each.text for each in (home, page))
    assert 'value="/pages/assets?q=a%22b"' in page.text
    refused(keyed.get("/pages/assets"), "unauthorized", status=401)
    assert "Workers" in keyed.get("/", headers={"X-API-Key": "second-secret"}).text
    wrong = sign_in(keyed, "third-secret")
    assert (wrong.status_code, "third-secret" in wrong.text, dict(keyed.cookies)) == (401, False, {})
    refused(keyed.post("/sign-in", content=b"key=" + b"x" * 20_000), "too_large", status=413)
    refused(sign_in(keyed, "first-secret", **{"Sec-Fetch-Site": "cross-site"}), "foreign_origin", status=403)


def test_the_cookie_opens_every_page_and_no_other_route(keyed):
    keyed.headers["X-API-Key"] = "first-secret"
    open_desk(keyed, closes().loc[:"2017-09-29"])
    rebalance(keyed, "2017-09-29")
    del keyed.headers["X-API-Key"]
    cookie = sign_in(keyed, "first-secret").headers["set-cookie"]
    assert all(word in cookie for word in ("HttpOnly", "SameSite=lax", "Max-Age=43200"))
    assert "first-secret" not in cookie
    assert "Secure" in sign_in(keyed, "first-secret", **{"X-Forwarded-Proto": "https"}).headers["set-cookie"]
    sign_in(keyed, "first-secret")
    page = keyed.get(f"{PATH}/report")
    assert (page.status_code, page.headers["cache-control"], "Sign out" in page.text) == (200, "no-store", True)

    opened = {
        (method, path)
        for path, item in ok(keyed.get("/openapi.json"))["paths"].items()
        for method in item
        if keyed.request(method, re.sub(r"\{\w+\}", "x", path)).status_code != 401
    }
    pages = ("/v1/backtests/{id}/report", "/v1/strategies/{name}/report", "/v1/forecasts/chart/{symbol}")
    assert opened == {("get", path) for path in ("/healthz", "/readyz", *pages)}
    for path in ("/v1/assets/x/report", "/v1/strategies/report", "/v1/jobs/x/report"):
        assert keyed.get(path).status_code == 401
    assert keyed.get("/v1/assets", headers={"X-API-Key": keyed.cookies["volcast_pages"]}).status_code == 401
    keyed.post("/sign-out")
    assert keyed.get(f"{PATH}/report").status_code == 401


def test_the_cookie_outlives_a_restart_but_not_its_key_or_its_time(keyed, tmp_path, monkeypatch):
    def status(client, value):
        return client.get("/pages/assets", headers={"Cookie": f"volcast_pages={value}"}).status_code

    first, second = (sign_in(keyed, key).cookies["volcast_pages"] for key in ("first-secret", "second-secret"))
    with api_client(tmp_path, api_keys="second-secret:read") as restarted:
        expires, signature = second.split(".")
        assert [status(restarted, each) for each in (first, second, f"{int(expires) + 1}.{signature}")] == [
            401,
            200,
            401,
        ]
        monkeypatch.setattr(time, "time", lambda: int(expires) + 1.0)
        assert status(restarted, second) == 401


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ("/pages/universes/u?sort=day", "/pages/universes/u?sort=day"),
        *(
            (other, "/")
            for other in ("//example.invalid/", "https://example.invalid/", "/v1/assets", "/pages/\r\nX: y")
        ),
    ],
)
def test_signing_in_leads_only_to_a_page(keyed, then, expected):
    assert sign_in(keyed, "second-secret", then).headers["location"] == expected
